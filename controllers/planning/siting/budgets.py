"""The smallest budget that serves the load, the largest that helps, and the best use of one."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from controllers.blocks.storage import TIE_BREAK, is_lossless
from controllers.dispatch.dc.binaries import make_physical
from controllers.dispatch.dc.model import OPTIMAL_GAP, DcSolution
from controllers.planning.siting.model import SitingModel, shadow_price, stated_by
from controllers.problem import DispatchResult, scenario_terminal
from controllers.solvers.highs import Basis
from controllers.solvers.model import relative_gap
from simulator.data.arrays import Array
from simulator.data.operating_point import OperatingPoint, Status
from simulator.devices.generators import marginal_cost
from simulator.errors import InfeasibleError, SolveError

SLACK_PRICE = 1e5
"""In the search for the smallest budget, the MWh of storage that are worth a MW of slack."""
WORTHLESS, WORTHLESS_IF_CURVED = 1e-4, 1e-6
"""A MWh of storage that saves less than this share of a MW's marginal cost is not built. With
linear costs the saving ends abruptly, and with curved ones it fades."""
TOLL = 3e-3
"""On charging, as a share of that least saving."""
SLOPES = (0.3, 0.7, 1.2, 1.7, 3)
"""The curve of cost against budget is sampled where its slope is these multiples of its mean."""
STAGES = 3 + len(SLOPES)


class Unservable(InfeasibleError):
    """No budget is enough. `point` is the closest that any storage comes."""

    def __init__(self, point: OperatingPoint) -> None:
        super().__init__("no storage makes the problem feasible")
        self.point = point


@dataclass(frozen=True, eq=False)
class Siting:
    answer: DispatchResult
    size_mwh: Array
    """By row of the storage table, as is `start_mwh`."""
    start_mwh: Array
    marginal_value: float
    """Dollars that a further MWh saves over the span."""
    saturating_mwh: float
    curve: dict[float, float]
    """Dollars by MWh of budget."""


def least_budget(model: SitingModel) -> DcSolution:
    """The optimum at the smallest budget that is feasible."""
    with suppress(SolveError):
        if (bare := model.solve()).is_physical():
            return bare
    basis = Basis()
    found, _ = make_physical(_counting_storage_alone(model).solve_everywhere(basis), basis)
    point, terminal = found.point(), model.problem.terminal.level_mwh
    missed = np.abs(np.nan_to_num(point.storage_mwh[:, -1] - terminal))
    overloads = found.solution.values("overload") + found.solution.values("underload")
    if max(x.max(initial=0) for x in (point.shed_mw, point.surplus_mw, missed, overloads)) > 1e-6:
        raise Unservable(point)
    opened = replace(model, is_open=stated_by(found).is_open, budget_mwh=_built(found) * (1 + 1e-9))
    return opened.solve_everywhere(Basis())


def spend(least: DcSolution, budget_mwh: float, on_stage: Callable[[], None]) -> Siting:
    """The best use of a budget, at least that of `least`. No more is built than saves money."""
    hours, smallest = least.model.problem.window.step_hours, stated_by(least).budget_mwh
    ample, basis = _ample(least)
    fullest = ample if ample.solution.model.is_linear else _trimmed(ample)
    saturating, budget_mwh = max(_built(fullest), smallest), max(budget_mwh, smallest)
    on_stage()
    ends = {saturating: _physical_cost(fullest), smallest: _physical_cost(least)}
    curve = _between(ample, basis, ends, on_stage)
    chosen, value, basis = fullest, 0.0, Basis()
    if budget_mwh < saturating * (1 - 1e-9):
        chosen = replace(stated_by(least), budget_mwh=budget_mwh).solve_everywhere(basis)
        value = hours * _next_value(chosen, saturating, replace(basis))
    others = {at: cost for at, cost in curve.items() if not np.isclose(at, budget_mwh, 1e-6, 0)}
    physical = _physical(chosen, budget_mwh, basis)
    others[budget_mwh] = _cost(physical)
    curve = {at: hours * cost for at, cost in sorted(others.items())}
    on_stage()
    gap = relative_gap(_cost(physical), _cost(chosen))
    status = Status.OPTIMAL if gap <= OPTIMAL_GAP else Status.FEASIBLE
    answer = DispatchResult(physical.point(), physical.prices, status, gap)
    return Siting(answer, *_sizes(physical), value, saturating, curve)


def _counting_storage_alone(model: SitingModel) -> SitingModel:
    """The model in which storage and slack are all that costs."""
    window = model.problem.window
    free = np.zeros(len(window.grid.storage))
    costs = {"holding_cost": free, "terminal_cost": free, "discharge_cost": free}
    storage = replace(window.grid.storage, **costs)
    plants = replace(window.grid.renewables, cost_linear=np.zeros(len(window.grid.renewables)))
    slack_prices = {"lost_load": SLACK_PRICE, "surplus": SLACK_PRICE}
    prices = window.settings.costs.model_copy(update=slack_prices)
    window = replace(
        window,
        grid=replace(window.grid, storage=storage, renewables=plants),
        settings=window.settings.model_copy(update={"costs": prices}),
        cost_factor=0 * window.cost_factor,
    )
    problem = replace(model.problem, window=window, terminal=scenario_terminal(window))
    network = replace(model.network, overload_price=problem.overload_price)
    return replace(
        model, problem=problem, network=network, budget_mwh=np.inf, size_price=1, has_slack=True
    )


def _ample(least: DcSolution) -> tuple[DcSolution, Basis]:
    """The optimum with no budget, and a price on size that only settles ties."""
    window, output = least.model.problem.window, least.solution[least.devices.generation]
    units, basis = window.grid.generators, Basis()
    marginal = marginal_cost(units, output + 1e-3)
    typical = np.average(np.abs(marginal * window.cost_factor), weights=np.abs(output) + 1e-9)
    share = WORTHLESS if least.solution.model.is_linear else WORTHLESS_IF_CURVED
    price = share * max(float(typical), 1)
    model = replace(stated_by(least), budget_mwh=np.inf, size_price=price, toll=TOLL * price)
    return model.solve_everywhere(basis), basis


def _trimmed(ample: DcSolution) -> DcSolution:
    """An interior point leaves so cheap a size loose, but not the outputs with curved costs.
    With those pinned, the least size is a linear program."""
    model, output = stated_by(ample), ample.solution[ample.devices.generation]
    window, costlier = model.problem.window, WORTHLESS / WORTHLESS_IF_CURVED
    is_curved = window.grid.generators.cost_quadratic[:, None] * window.cost_factor > 0
    play = np.where(is_curved, 1e-7 * (1 + np.abs(output)), np.inf)
    reach = window.output_range(model.problem.state)
    exact = replace(
        model,
        output_range=(np.clip(output - play, *reach), np.clip(output + play, *reach)),
        size_price=costlier * model.size_price,
        toll=costlier * model.toll,
    ).solve_everywhere(Basis())
    budgeted = replace(stated_by(exact), output_range=None, budget_mwh=_built(exact) * (1 + 1e-9))
    return replace(budgeted, is_open=_in_use(exact), size_price=model.size_price, toll=0).solve()


def _between(
    solved: DcSolution, basis: Basis, ends: dict[float, float], on_stage: Callable[[], None]
) -> dict[float, float]:
    """Cost by size as size gets dearer, which simplex follows faster than a changing budget."""
    low, high, found = min(ends), max(ends), dict(ends)
    for multiple in SLOPES:
        if high - low > 1e-6 * (1 + high) and ends[low] > ends[high]:
            price = multiple * (ends[low] - ends[high]) / (high - low)
            costlier = replace(stated_by(solved), is_open=_in_use(solved), size_price=price)
            solved = costlier.solve_everywhere(basis)
            if min(abs(_built(solved) - size) for size in found) > 1e-3 * (high - low):
                found[_built(solved)] = _physical_cost(solved)
        on_stage()
    return found


def _next_value(solved: DcSolution, saturating_mwh: float, basis: Basis) -> float:
    """The slope just above the budget, since at a kink the dual may be that from below."""
    model = stated_by(solved)
    further = model.budget_mwh + min(1e-2, 1e-5 * saturating_mwh)
    return shadow_price(replace(model, budget_mwh=further).solve_everywhere(basis))


def _physical(solved: DcSolution, budget_mwh: float, basis: Basis) -> DcSolution:
    """With no store that charges and discharges at once."""
    if solved.is_physical():
        return solved
    tidy = replace(stated_by(solved), budget_mwh=budget_mwh, breaks_ties=True).solve(basis)
    return make_physical(tidy, basis)[0]


def _physical_cost(solved: DcSolution) -> float:
    """The cost with as much storage as `solved` builds, if none charges and discharges at once."""
    if not solved.is_physical():
        size, basis = _built(solved) * (1 + 1e-9), Basis()
        budgeted = replace(stated_by(solved), budget_mwh=size, size_price=0, toll=0)
        solved = _physical(budgeted.solve(basis), size, basis)
    return _cost(solved)


def _in_use(solved: DcSolution) -> Array:
    return np.asarray(solved.solution.values("size")[:, 0] > 0)


def _built(solved: DcSolution) -> float:
    return float(solved.solution.values("size").sum())


def _cost(solved: DcSolution) -> float:
    """The objective without what only settles ties."""
    model, solution, stores = stated_by(solved), solved.solution, solved.devices.batteries
    throughput = solution[stores.charge + stores.discharge][~is_lossless(stores.table)].sum()
    ties = model.size_price * _built(solved) + model.toll * solution[stores.charge].sum()
    return float(solution.objective - ties - TIE_BREAK * throughput * model.breaks_ties)


def _sizes(solved: DcSolution) -> tuple[Array, Array]:
    """The capacity that each new store uses, and its starting level."""
    model, stores = stated_by(solved), solved.devices.batteries
    rates = model.technology.rates(model.problem.window.step_hours)
    level = solved.solution[stores.level]
    powers = [mw / rate for mw, rate in zip(stores.flows(solved.solution), rates, strict=True)]
    size = np.max([level, *powers], axis=(0, 2)) * model.is_open
    return size, level[:, -1] * model.is_open * model.technology.free_start
