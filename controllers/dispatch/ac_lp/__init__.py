"""`ac-lp`: linear programs iterated with AC power flows; Felder and Hiskens, method 2."""

from controllers.dispatch.ac_lp.controller import AcLp

__all__ = ["AcLp"]
