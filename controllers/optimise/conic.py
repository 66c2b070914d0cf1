"""Models with quadratic costs, solved by Clarabel."""

import clarabel
import numpy as np
from scipy import sparse

from controllers.optimise.model import Model, Solution
from simulator.errors import InfeasibleError, SolveError

ACCEPTED_VIOLATION = 1e-5
TOLERANCE = 1e-10


def solve_conic(model: Model) -> Solution:
    """The optimum with integrality relaxed.

    Clarabel takes A x + s = b with s in a cone, and the optimum falls by z for a unit rise of b.
    """
    program = model.program()
    program.is_integer[:] = False
    matrix = sparse.vstack([program.matrix, sparse.eye_array(model.columns)], format="csr")
    low = np.concatenate([program.row_low, program.low])
    high = np.concatenate([program.row_high, program.high])
    equal = np.flatnonzero(low == high)
    above, below = (np.flatnonzero(np.isfinite(side) & (low != high)) for side in (low, high))
    rows = np.concatenate([equal, below, above])
    sign = np.repeat([1.0, -1.0], [len(equal) + len(below), len(above)])
    hessian = program.hessian if program.hessian is not None else (model.columns,) * 2
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = TOLERANCE
    found = clarabel.DefaultSolver(
        sparse.triu(sparse.csc_array(hessian), format="csc"),
        program.cost,
        sparse.csc_array(matrix[rows] * sign[:, None]),
        np.where(sign > 0, high[rows], -low[rows]),
        [clarabel.ZeroConeT(len(equal)), clarabel.NonnegativeConeT(len(below) + len(above))],
        settings,
    ).solve()
    if found.status == clarabel.SolverStatus.PrimalInfeasible:
        raise InfeasibleError("Clarabel finds the model infeasible")
    x = np.clip(found.x, program.low, program.high)
    objective, bound = program.value(x), program.offset + found.obj_val_dual
    is_close = abs(objective - bound) <= 1e-6 * max(1, abs(objective))
    if not is_close or found.r_dual > 1e-6 or program.violation(x) > ACCEPTED_VIOLATION:
        raise SolveError(f"Clarabel ends with '{found.status}' and no accurate solution")
    duals = np.bincount(rows, -sign * np.array(found.z), len(low))[: model.rows]
    return Solution(model, x, duals, objective, bound)
