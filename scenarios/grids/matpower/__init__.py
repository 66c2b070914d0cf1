"""MATPOWER case files, versions 1 and 2. They are parsed, never executed."""

from scenarios.grids.matpower.reader import read_matpower

__all__ = ["read_matpower"]
