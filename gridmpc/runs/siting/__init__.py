"""Where to put storage, and how much of it is worth having."""

from gridmpc.runs.siting.placement import site

__all__ = ["site"]
