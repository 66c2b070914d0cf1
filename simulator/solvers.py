"""Checks that a solver is installed. cvxpy is slow to import, so it is imported on demand."""

from simulator.errors import InputError
from simulator.settings import DIRECT_SOLVER


def installed_solver_name(name: str) -> str:
    """cvxpy's name for a solver, in whatever letter case it is given."""
    from cvxpy import installed_solvers

    if str(name).upper() not in (names := sorted(installed_solvers())):
        remedy = "; pip install pyscipopt adds it" * (str(name).upper() == "SCIP")
        raise InputError(
            f"the solver {name!r} is not installed{remedy}. Besides {DIRECT_SOLVER!r}, "
            f"those that are installed are {', '.join(names)}"
        )
    return name.upper()
