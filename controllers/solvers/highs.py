"""Linear and mixed-integer programs, solved by HiGHS.

Each model gets a fresh HiGHS, so no clock or option carries over; only the basis does. Limits
are counts, never seconds, so that runs repeat. A point is accepted on its residuals, whatever
HiGHS says of it, and a failure is retried once, cold and without presolve.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import highspy
import numpy as np
from highspy import _Highs as Highs  # Its wrapper's callbacks take 4% of a lossless window to make.

from controllers.solvers.model import ACCEPTED_VIOLATION, Block, Model, Program, Solution
from simulator.data.arrays import Array
from simulator.errors import InfeasibleError, SolveError

LOWER, BASIC, UPPER = 0, 1, 2
_STATUSES = np.array([highspy.HighsBasisStatus(code) for code in (LOWER, BASIC, UPPER)], object)
_NO_PRESOLVE = {"presolve": "off"}
_NODE_LIMIT = highspy.HighsModelStatus.kSolutionLimit
_NOTHING_CHEAPER = (highspy.HighsModelStatus.kInfeasible, highspy.HighsModelStatus.kObjectiveBound)
_SOLVED = (highspy.HighsModelStatus.kOptimal, _NODE_LIMIT)


@dataclass
class Basis:
    """The status of each entry of each block in the last solve."""

    columns: dict[str, Array] = field(default_factory=dict)
    rows: dict[str, Array] = field(default_factory=dict)
    is_feasible: bool = False
    """Whether the start may well be feasible, as when columns have joined; primal simplex then
    serves best."""
    has_ties: bool = False
    """Whether many columns cost the same, as they do with no losses to tell buses apart."""

    def advance(self) -> None:
        """Drop the first step, for a window that starts one step later."""
        for statuses in (self.columns, self.rows):
            statuses.update({name: later(values) for name, values in statuses.items()})


def later(values: Array, steps: int | None = None, by: int = 1) -> Array:
    """An array by step, moved `by` steps on and cut or padded with its last step."""
    known = values.shape[-1]
    if not by and steps == known:
        return values
    return values.take(np.arange(by, by + (steps or known)), axis=-1, mode="clip")


def solve_linear(model: Model, basis: Basis | None = None) -> Solution:
    """The optimum with integrality relaxed. `basis` gives the start, and receives the end."""
    program = model.program()
    program.is_integer[:] = False
    if not model.columns:
        return _without_variables(model, program)
    try:
        highs = _load(program, {})
        if basis and basis.columns:
            _start_from(highs, model, basis)
        solution = _run(highs, model, program)
    except SolveError:
        highs = _load(program, _NO_PRESOLVE)
        solution = _run(highs, model, program)
    if basis:
        _remember(highs, solution, program, basis)
    return solution


def solve_integer(
    model: Model, gap: float, max_nodes: int, start: Array | None = None, **options: Any
) -> Solution:
    """The best point found within a relative gap or a number of nodes."""
    program = model.program()
    if not program.is_integer.any():
        return solve_linear(model)
    options |= {"mip_rel_gap": gap, "mip_max_nodes": max_nodes}
    try:
        highs = _load(program, options)
        if start is not None:
            highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
        return _run(highs, model, program)
    except SolveError:
        return _run(_load(program, options | _NO_PRESOLVE), model, program)


class Relaxation:
    """A linear program that stays loaded, to be solved under one set of bounds after another."""

    def __init__(self, model: Model, basis: Basis) -> None:
        self._model, self._program = model, model.program()
        self._program.is_integer[:] = False
        self._highs = _load(replace(self._program, offset=0), _NO_PRESOLVE)
        if basis.columns:
            _start_from(self._highs, model, basis)

    def solve(self, name: str, low: Array, high: Array, cutoff: float) -> Solution | None:
        """With these bounds on a block's variables. None if no point costs under `cutoff`."""
        highs, program, place = self._highs, self._program, self._model.variables[name].place
        program.low[place], program.high[place] = low, high
        highs.changeColsBounds(len(low), np.arange(place.start, place.stop), low, high)
        highs.setOptionValue("objective_bound", cutoff - program.offset)
        try:
            solution = _run(highs, self._model, program)
        except SolveError:
            if highs.getModelStatus() in _NOTHING_CHEAPER:
                return None
            raise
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


def _run_on_one_thread(highs: Highs) -> None:
    """HiGHS keeps the threads of its first run for all later ones, and refuses a run that asks for
    another number. So we neither inherit a user's threads nor leave ours behind."""
    Highs.resetGlobalScheduler(True)
    try:
        highs.run()
    finally:
        Highs.resetGlobalScheduler(True)


def _run(highs: Highs, model: Model, program: Program) -> Solution:
    highs.setOptionValue("simplex_iteration_limit", 10_000 + 20 * (model.rows + model.columns))
    _run_on_one_thread(highs)
    status, found = highs.getModelStatus(), highs.getSolution()
    if status == highspy.HighsModelStatus.kInfeasible:
        raise InfeasibleError("HiGHS finds the model infeasible")
    if not found.value_valid or not (status in _SOLVED or _is_nearly_optimal(highs, program)):
        raise SolveError(f"HiGHS ends with '{highs.modelStatusToString(status)}' and no solution")
    x = program.accepted(np.fromiter(found.col_value, float, model.columns), "HiGHS")
    objective = program.value(x)
    if program.is_integer.any():
        bound, duals = highs.getInfo().mip_dual_bound, np.full(model.rows, np.nan)
        return Solution(model, x, duals, objective, bound, status != _NODE_LIMIT)
    return Solution(model, x, np.fromiter(found.row_dual, float, model.rows), objective, objective)


def _is_nearly_optimal(highs: Highs, program: Program) -> bool:
    """HiGHS says "unknown" when its scaled optimum just misses its tolerances once unscaled."""
    is_unknown = highs.getModelStatus() == highspy.HighsModelStatus.kUnknown
    has_duals = highs.getSolution().dual_valid and not program.is_integer.any()
    return bool(is_unknown and has_duals and highs.getInfo().max_dual_infeasibility < 1e-4)


def _without_variables(model: Model, program: Program) -> Solution:
    if program.violation(np.empty(0)) > ACCEPTED_VIOLATION:
        raise InfeasibleError("nothing in the model can move, and it does not balance")
    return Solution(model, np.empty(0), np.zeros(model.rows), program.offset, program.offset)


def _start_from(highs: Highs, model: Model, basis: Basis) -> None:
    start = highspy.HighsBasis()
    start.col_status = _recalled(model.variables, basis.columns, LOWER)
    start.row_status = _recalled(model.constraints, basis.rows, BASIC)
    start.alien = True  # HiGHS completes a basis that is short, long or singular.
    highs.setBasis(start)
    # Devex pricing: exact edge weights take longer to set up than a warm solve takes.
    highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)
    # Perturbed costs break ties, but make a basis that is nearly optimal less so.
    highs.setOptionValue("dual_simplex_cost_perturbation_multiplier", float(basis.has_ties))
    if basis.is_feasible:
        highs.setOptionValue("simplex_strategy", 0)  # HiGHS chooses.


def _recalled(blocks: dict[str, Block], known: dict[str, Array], default: int) -> list[Any]:
    parts = [np.empty(0, dtype=int)]
    for name, block in _filled(blocks):
        shape = block.present.shape
        if name in known and known[name].shape[:-1] == shape[:-1]:
            parts.append(later(known[name], shape[-1], by=0)[block.present])
        else:
            status = LOWER + BASIC - default if block.is_definition else default
            parts.append(np.full(len(block.low), status))
    return _STATUSES[np.concatenate(parts)].tolist()  # type: ignore[no-any-return]


def _remember(highs: Highs, solution: Solution, program: Program, basis: Basis) -> None:
    x, model = solution.x, solution.model
    columns = np.where(x >= program.high - 1e-9, UPPER, LOWER)
    rows = np.where(program.matrix @ x >= program.row_high - 1e-6, UPPER, LOWER)
    if not program.matrix.nnz:
        return
    _, basic = highs.getBasicVariables()  # A column's index, or -1 - a row's.
    columns[basic[basic >= 0]] = BASIC
    rows[-1 - basic[basic < 0]] = BASIC
    basis.columns = _by_block(model.variables, columns, LOWER)
    basis.rows = _by_block(model.constraints, rows, BASIC)


def _by_block(blocks: dict[str, Block], statuses: Array, default: int) -> dict[str, Array]:
    named = {}
    for name, block in _filled(blocks):
        named[name] = np.full(block.present.shape, default, dtype=np.int8)
        named[name][block.present] = statuses[block.place]
    return named


def _filled(blocks: dict[str, Block]) -> list[tuple[str, Block]]:
    return [(name, block) for name, block in blocks.items() if len(block.low)]
