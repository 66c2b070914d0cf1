"""Models with quadratic costs or cones, solved by Clarabel. Integrality is relaxed."""

from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from controllers.solvers.model import ACCEPTED_VIOLATION, Model, Solution, relative_gap
from simulator.data.arrays import Array
from simulator.errors import InfeasibleError, SolveError

TOLERANCE = 1e-10
CONIC_OPTIMAL_GAP, MAX_USABLE_GAP = 1e-5, 1e-2
COST_SCALES = (1, 1e-3, 1e2)
"""Where Clarabel stalls depends on the cost's scale, so an inaccurate solve tries the next."""


class ConicForm:
    """A model in Clarabel's form:  matrix x + s = side, s in the cones, with multipliers z."""

    def __init__(self, model: Model) -> None:
        self.model, self.program = model, (program := model.program())
        program.is_integer[:] = False
        linear = sparse.vstack([program.matrix, sparse.eye_array(model.columns)], format="csr")
        low = np.concatenate([program.row_low, program.low])
        high = np.concatenate([program.row_high, program.high])
        equal = np.flatnonzero(low == high)
        above, below = (np.flatnonzero(np.isfinite(side) & (low != high)) for side in (low, high))
        # The model row, or after those the column, that each linear row of the form comes from.
        self.origin = origin = np.concatenate([equal, below, above])
        self.sign = sign = np.repeat([1.0, -1.0], [len(equal) + len(below), len(above)])
        cones = [clarabel.ZeroConeT(len(equal)), clarabel.NonnegativeConeT(len(below) + len(above))]
        bodies = list(model.second_order)
        for body in model.second_order:
            cones += [clarabel.SecondOrderConeT(body.shape[1])] * body.shape[0]
        for body in model.semidefinite:
            row, column = np.tril_indices(body.shape[1])
            bodies.append(body[:, row, column] * np.where(row == column, 1, np.sqrt(2)))
            cones += [clarabel.PSDTriangleConeT(body.shape[1])] * body.shape[0]
        blocks = [linear[origin] * sign[:, None], *(-body.matrix(model.columns) for body in bodies)]
        self.matrix = sparse.vstack(blocks, format="csc")
        self.matrix.eliminate_zeros()
        sides = [np.where(sign > 0, high[origin], -low[origin]), *(x.constant for x in bodies)]
        self.side, self.cones = np.concatenate(sides, axis=None), cones
        hessian = (model.columns,) * 2 if program.hessian is None else program.hessian
        self.hessian = sparse.csc_array(hessian)

    def run(self, tolerance: float, cost_scale: float = 1) -> Any:
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads = False, 1
        settings.chordal_decomposition_enable = False
        # Without dense blocks, the plain factorisation is the faster one.
        settings.direct_solve_method = "auto" if self.model.semidefinite else "qdldl"
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
        cost = sparse.triu(self.hessian * cost_scale, format="csc"), self.program.cost * cost_scale
        return clarabel.DefaultSolver(*cost, self.matrix, self.side, self.cones, settings).solve()

    def duals(self, z: Array) -> Array:
        size = self.model.rows + self.model.columns
        return np.bincount(self.origin, -self.sign * z[: len(self.sign)], size)[: self.model.rows]

    def norm_duals(self, z: Array) -> tuple[Array, ...]:
        """The multiplier on the limit of each second-order cone, which is its first entry."""
        bodies = self.model.second_order
        ends = len(self.sign) + np.cumsum([0, *(body.constant.size for body in bodies)])
        return tuple(z[ends[k] : ends[k + 1] : body.shape[1]] for k, body in enumerate(bodies))

    def dual_bound_correction(self, gradient: Array, x: Array, z: Array) -> float:
        """The minimum of  gradient (y - x) + z (matrix y - side)  over y within its bounds.

        The second term is at most 0 for every feasible y, if z is in the dual cones, as each
        iterate of an interior-point method is. So this holds however inaccurate x and z are.
        An open bound is taken to lie no further from x than |x| + 1.
        """
        z = z.copy()
        z[np.flatnonzero(self.origin >= self.model.rows)] = 0
        slope = gradient + self.matrix.T @ z
        move = np.where(slope > 0, self.program.low, self.program.high) - x
        move = np.where(np.isfinite(move), move, -np.sign(slope) * (np.abs(x) + 1))
        return float(z @ (self.matrix @ x - self.side) + slope @ move)


def solve_conic(model: Model) -> Solution:
    """The optimum of a quadratic program, to full accuracy."""
    form = ConicForm(model)
    program = form.program
    for cost_scale in COST_SCALES:
        found = form.run(TOLERANCE, cost_scale)
        if found.status == clarabel.SolverStatus.PrimalInfeasible:
            raise InfeasibleError("Clarabel finds the model infeasible")
        x = np.clip(found.x, program.low, program.high)
        objective, bound = program.value(x), program.offset + found.obj_val_dual / cost_scale
        is_close = abs(objective - bound) <= 1e-6 * max(1, abs(objective))
        if is_close and found.r_dual <= 1e-6 and program.violation(x) <= ACCEPTED_VIOLATION:
            return Solution(model, x, form.duals(np.array(found.z) / cost_scale), objective, bound)
    raise SolveError(f"Clarabel ends with '{found.status}' and no accurate solution")


def solve_relaxation(model: Model) -> Solution:
    """Solve a conic relaxation to near optimality, with a lower bound verified independently.

    `InfeasibleError` is raised only on multipliers that prove it.
    """
    form, solutions = ConicForm(model), []
    program = form.program
    for cost_scale in COST_SCALES:
        found = form.run(1e-9, cost_scale)
        x, z = np.clip(found.x, program.low, program.high), np.array(found.z) / cost_scale
        if form.dual_bound_correction(0 * x, x, z) > 1e-9 * np.abs(z).max(initial=0):
            raise InfeasibleError("the relaxation is infeasible")
        objective = program.value(x)
        bound = objective + form.dual_bound_correction(program.cost + form.hessian @ x, x, z)
        gap = max(relative_gap(objective, bound), relative_gap(bound, objective))
        if found.r_prim <= ACCEPTED_VIOLATION and gap <= MAX_USABLE_GAP:
            is_optimal, norms = gap <= CONIC_OPTIMAL_GAP, form.norm_duals(z)
            solution = Solution(model, x, form.duals(z), objective, bound, is_optimal, norms)
            if solution.is_optimal:
                return solution
            solutions.append(solution)
    if not solutions:
        raise SolveError(f"Clarabel ends with '{found.status}' and no usable solution")
    return max(solutions, key=lambda solution: solution.bound)
