"""Linear and mixed-integer programs, solved by HiGHS.

Each model gets a fresh HiGHS, so only the basis carries over. Limits are counts, never seconds, so
that runs are reproducible. A point is accepted on its residuals, not on HiGHS's status, and a
failure is retried once, from a cold start and without presolve.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import highspy
import numpy as np
from highspy import _Highs as Highs  # The public wrapper's set-up adds 4% to a lossless solve.

from controllers.solvers.model import ACCEPTED_VIOLATION, Block, Model, Program, Solution
from simulator.data.arrays import Array
from simulator.errors import InfeasibleError, SolveError

LOWER, BASIC, UPPER = 0, 1, 2
PIVOTS_PER_SOLVE = 40
"""A solve that needs no pivot takes about as long as this many."""
_STATUSES = np.array([highspy.HighsBasisStatus(code) for code in (LOWER, BASIC, UPPER)], object)
_NO_PRESOLVE = {"presolve": "off"}
_NODE_LIMIT = highspy.HighsModelStatus.kSolutionLimit
_CUT_OFF = (highspy.HighsModelStatus.kInfeasible, highspy.HighsModelStatus.kObjectiveBound)
_SOLVED = (highspy.HighsModelStatus.kOptimal, _NODE_LIMIT)


@dataclass
class Basis:
    """A simplex basis for warm starts: the last status of each entry of each named block."""

    columns: dict[str, Array] = field(default_factory=dict)
    rows: dict[str, Array] = field(default_factory=dict)
    is_feasible: bool = False
    """Whether the basis is likely primal feasible, as after adding columns: use primal simplex."""
    has_ties: bool = False
    """Whether many columns cost the same, as they do with no losses to tell buses apart."""
    presolves: bool = True
    """Whether a cold start is presolved."""

    def advance(self) -> None:
        """Drop the first step, for a window that starts one step later."""
        for statuses in (self.columns, self.rows):
            statuses.update({name: later(values) for name, values in statuses.items()})


def later(values: Array, steps: int | None = None, by: int = 1) -> Array:
    """Shift an array `by` steps ahead in time, then cut it to `steps` or pad with its last step."""
    known = values.shape[-1]
    if not by and steps == known:
        return values
    return values.take(np.arange(by, by + (steps or known)), axis=-1, mode="clip")


def solve_linear(model: Model, basis: Basis | None = None) -> Solution:
    """Solve with integrality relaxed. `basis` is the warm start, and is updated in place."""
    program = model.program()
    program.is_integer[:] = False
    if not model.columns:
        if program.violation(np.empty(0)) > ACCEPTED_VIOLATION:
            raise InfeasibleError("nothing in the model can move, and it does not balance")
        return Solution(model, np.empty(0), np.zeros(model.rows), program.offset, program.offset)
    try:
        highs = _load(program, _NO_PRESOLVE if basis and not basis.presolves else {})
        if basis and basis.columns:
            _warm_start(highs, model, basis)
        solution = _run(highs, model, program)
    except SolveError:
        highs = _load(program, _NO_PRESOLVE)
        solution = _run(highs, model, program)
    if basis:
        _save_basis(highs, solution, program, basis)
    return solution


def solve_integer(
    model: Model,
    gap: float,
    max_nodes: int,
    start: Array | None = None,
    on_gap: Callable[[float], None] | None = None,
    **options: Any,
) -> Solution:
    """The best point found within a relative gap or a number of nodes. `on_gap` is called with
    the gap so far, many times."""
    program = model.program()
    if not program.is_integer.any():
        return solve_linear(model)
    options |= {"mip_rel_gap": gap, "mip_max_nodes": max_nodes}
    try:
        highs = _load(program, options)
        if start is not None:
            highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
        if on_gap:
            highs.setCallback(lambda _kind, _text, state, *_: on_gap(state.mip_gap), None)
            highs.startCallback(highspy.cb.HighsCallbackType.kCallbackMipInterrupt)
        return _run(highs, model, program)
    except SolveError:
        return _run(_load(program, options | _NO_PRESOLVE), model, program)


class PersistentLp:
    """An LP relaxation that stays loaded in HiGHS, to be re-solved under changing bounds."""

    def __init__(self, model: Model, basis: Basis) -> None:
        self._model, self._program = model, model.program()
        self._program.is_integer[:] = False
        self._highs = _load(replace(self._program, offset=0), _NO_PRESOLVE)
        if basis.columns:
            _warm_start(self._highs, model, replace(basis, has_ties=True))
        # Over many solves, exact edge weights pay for their set-up: they halve the pivots.
        self._highs.setOptionValue("simplex_dual_edge_weight_strategy", 2)
        self.work = 0
        """A measure of the time spent so far that repeats exactly: pivots times rows."""

    def solve(self, columns: Array, low: Array, high: Array, cutoff: float) -> Solution | None:
        """Solve with new bounds on some columns. None if no point costs less than `cutoff`."""
        highs, program = self._highs, self._program
        program.low[columns], program.high[columns] = low, high
        highs.changeColsBounds(len(columns), columns, low, high)
        highs.setOptionValue("objective_bound", cutoff - program.offset)
        try:
            solution = _run(highs, self._model, program)
        except SolveError:
            if highs.getModelStatus() in _CUT_OFF:
                return None
            raise
        finally:
            pivots = highs.getInfo().simplex_iteration_count
            self.work += (pivots + PIVOTS_PER_SOLVE) * self._model.rows
        return solution if solution.objective < cutoff else None


def _load(program: Program, options: dict[str, Any]) -> Highs:
    highs = Highs()
    for name, value in ({"output_flag": False, "threads": 1} | options).items():
        if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise ValueError(f"HiGHS has no option {name} = {value!r}")
    matrix = program.matrix
    status = highs.passModel(
        *matrix.shape[::-1],
        matrix.nnz,
        int(highspy.MatrixFormat.kColwise),
        int(highspy.ObjSense.kMinimize),
        program.offset,
        *(program.cost, program.low, program.high, program.row_low, program.row_high),
        *(matrix.indptr, matrix.indices, matrix.data),
        program.is_integer.astype(np.int32),
    )
    if status == highspy.HighsStatus.kError:
        raise SolveError("HiGHS refuses the model: it holds a number that is NaN or too large")
    return highs


def _run(highs: Highs, model: Model, program: Program) -> Solution:
    highs.setOptionValue("simplex_iteration_limit", 10_000 + 20 * (model.rows + model.columns))
    # HiGHS keeps the threads of its first run, and refuses a later run that asks for another
    # number. Resetting its scheduler keeps our runs and a user's own independent.
    Highs.resetGlobalScheduler(True)
    try:
        highs.run()
    finally:
        Highs.resetGlobalScheduler(True)
    status, found = highs.getModelStatus(), highs.getSolution()
    if status == highspy.HighsModelStatus.kInfeasible:
        raise InfeasibleError("HiGHS finds the model infeasible")
    if not found.value_valid or not (status in _SOLVED or _is_nearly_optimal(highs, program)):
        raise SolveError(f"HiGHS ends with '{highs.modelStatusToString(status)}' and no solution")
    x = program.checked_point(np.fromiter(found.col_value, float, model.columns), "HiGHS")
    objective = program.value(x)
    if program.is_integer.any():
        bound, duals = highs.getInfo().mip_dual_bound, np.full(model.rows, np.nan)
        return Solution(model, x, duals, objective, bound, status != _NODE_LIMIT)
    return Solution(model, x, np.fromiter(found.row_dual, float, model.rows), objective, objective)


def _is_nearly_optimal(highs: Highs, program: Program) -> bool:
    """Whether the status "unknown" is an optimum that just misses the tolerances once unscaled."""
    is_unknown = highs.getModelStatus() == highspy.HighsModelStatus.kUnknown
    has_duals = highs.getSolution().dual_valid and not program.is_integer.any()
    return bool(is_unknown and has_duals and highs.getInfo().max_dual_infeasibility < 1e-4)


def _warm_start(highs: Highs, model: Model, basis: Basis) -> None:
    start = highspy.HighsBasis()
    columns = _saved_statuses(model.variables, basis.columns, LOWER)
    rows = _saved_statuses(model.constraints, basis.rows, BASIC)
    start.col_status, start.row_status = _STATUSES[columns].tolist(), _STATUSES[rows].tolist()
    # HiGHS completes an "alien" basis that is short or long, at the cost of one more factorisation.
    start.alien = bool((columns == BASIC).sum() != (rows != BASIC).sum())
    highs.setBasis(start)
    # Devex pricing: exact edge weights take longer to set up than a warm solve takes.
    highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)
    # Perturbed costs break ties, but make a basis that is nearly optimal less so.
    highs.setOptionValue("dual_simplex_cost_perturbation_multiplier", float(basis.has_ties))
    if basis.is_feasible:
        highs.setOptionValue("simplex_strategy", 0)  # HiGHS chooses.


def _saved_statuses(blocks: dict[str, Block], known: dict[str, Array], default: int) -> Array:
    parts = [np.empty(0, dtype=int)]
    for name, block in blocks.items():
        shape = block.present.shape
        if len(block.low) and name in known and known[name].shape[:-1] == shape[:-1]:
            parts.append(later(known[name], shape[-1], by=0)[block.present])
        else:
            status = LOWER + BASIC - default if block.is_definition else default
            parts.append(np.full(len(block.low), status))
    return np.concatenate(parts)


def _save_basis(highs: Highs, solution: Solution, program: Program, basis: Basis) -> None:
    x, model = solution.x, solution.model
    columns = np.where(x >= program.high - 1e-9, UPPER, LOWER)
    rows = np.where(program.matrix @ x >= program.row_high - 1e-6, UPPER, LOWER)
    if not program.matrix.nnz:
        return
    _, basic = highs.getBasicVariables()  # A column's index, or -1 - a row's.
    columns[basic[basic >= 0]] = BASIC
    rows[-1 - basic[basic < 0]] = BASIC
    basis.columns = _statuses_by_block(model.variables, columns, LOWER)
    basis.rows = _statuses_by_block(model.constraints, rows, BASIC)


def _statuses_by_block(blocks: dict[str, Block], statuses: Array, default: int) -> dict[str, Array]:
    filled = ((name, block) for name, block in blocks.items() if len(block.low))
    return {name: x.to_full_shape(statuses[x.place], np.int8(default)) for name, x in filled}
