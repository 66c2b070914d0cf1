"""Storage budgets: the smallest that is feasible, the largest that helps, and their best
use."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from controllers.blocks.limits import LIMIT_SLACKS
from controllers.blocks.storage import TIE_BREAK, is_lossless
from controllers.dispatch.dc.binaries import remove_fictitious_losses
from controllers.dispatch.dc.model import OPTIMAL_GAP, DcSolution
from controllers.planning.siting.model import SitingModel, budget_shadow_price, siting_model
from controllers.problem import DispatchResult, final_storage_target
from controllers.solvers.highs import Basis
from controllers.solvers.model import relative_gap
from simulator.data.arrays import Array
from simulator.data.operating_point import OperatingPoint, Status
from simulator.devices.unit_costs import marginal_cost
from simulator.errors import InfeasibleError, SolveError

SLACK_PRICE = 1e5
"""In the search for the smallest budget, the MWh of storage that are worth a MW of slack."""
MIN_SAVING, MIN_SAVING_QUADRATIC = 1e-4, 1e-6
"""A MWh of storage that saves less than this share of a MW's marginal cost is not built. With
linear costs the saving ends abruptly, and with quadratic ones it fades."""
TOLL_SHARE = 3e-3
"""The tie-breaking cost of charging, as a share of that minimum saving."""
CURVE_SLOPES = (0.3, 0.7, 1.2, 1.7, 3)
"""The curve of cost against budget is sampled where its slope is these multiples of its mean."""
PROGRESS_STAGES = 3 + len(CURVE_SLOPES)


class UnservableLoad(InfeasibleError):
    """No storage budget can serve the load. `point` is the dispatch that comes closest."""

    def __init__(self, point: OperatingPoint) -> None:
        super().__init__("no storage makes the problem feasible")
        self.point = point


@dataclass(frozen=True, eq=False)
class Siting:
    answer: DispatchResult
    size_mwh: Array
    """Capacity built, by row of the storage table. `start_mwh` is its initial level."""
    start_mwh: Array
    marginal_value: float
    """Dollars that a further MWh saves over the span."""
    saturating_mwh: float
    curve: dict[float, float]
    """Total cost in dollars, by budget in MWh."""


def least_budget(model: SitingModel) -> DcSolution:
    """The optimal siting at the smallest storage budget that makes the problem feasible."""
    with suppress(SolveError):
        if (bare := model.solve()).is_physical():
            return bare
    basis = Basis()
    found, _ = remove_fictitious_losses(_size_minimising_model(model).solve_all_sites(basis), basis)
    point, terminal = found.point(), model.problem.terminal.level_mwh
    missed = np.abs(np.nan_to_num(point.storage_mwh[:, -1] - terminal))
    slacks = found.solution.model.variables.keys() & {"overload", "underload", *LIMIT_SLACKS}
    unmet = point.shed_mw, point.surplus_mw, point.unmet_draw_mw, missed
    if max(x.max(initial=0) for x in (*unmet, *map(found.solution.values, slacks))) > 1e-6:
        raise UnservableLoad(point)
    is_open, budget = siting_model(found).is_open, _built_mwh(found) * (1 + 1e-9)
    return replace(model, is_open=is_open, budget_mwh=budget).solve_all_sites(Basis())


def allocate_budget(least: DcSolution, budget_mwh: float, on_stage: Callable[[], None]) -> Siting:
    """The optimal siting for a budget, no less than `least`'s. Only storage that saves is built."""
    hours, smallest = least.model.problem.window.step_hours, siting_model(least).budget_mwh
    ample, basis = _solve_without_budget(least)
    fullest = ample if ample.solution.model.is_linear else _minimise_storage_sizes(ample)
    saturating, budget_mwh = max(_built_mwh(fullest), smallest), max(budget_mwh, smallest)
    on_stage()
    ends = {
        saturating: _cost_with_complementarity(fullest),
        smallest: _cost_with_complementarity(least),
    }
    curve = _cost_by_storage_size(ample, basis, ends, on_stage)
    chosen, value, basis = fullest, 0.0, Basis()
    if budget_mwh < saturating * (1 - 1e-9):
        chosen = replace(siting_model(least), budget_mwh=budget_mwh).solve_all_sites(basis)
        value = hours * _marginal_value(chosen, saturating, replace(basis))
    others = {at: cost for at, cost in curve.items() if not np.isclose(at, budget_mwh, 1e-6, 0)}
    physical = _without_simultaneous_use(chosen, budget_mwh, basis)
    others[budget_mwh] = _cost_without_tie_breaks(physical)
    curve = {at: hours * cost for at, cost in sorted(others.items())}
    on_stage()
    gap = relative_gap(_cost_without_tie_breaks(physical), _cost_without_tie_breaks(chosen))
    status = Status.OPTIMAL if gap <= OPTIMAL_GAP else Status.FEASIBLE
    answer = DispatchResult(physical.point(), physical.prices, status, gap)
    return Siting(answer, *_sizes_and_start_levels(physical), value, saturating, curve)


def _size_minimising_model(model: SitingModel) -> SitingModel:
    """The model whose only costs are the storage built and the slack used."""
    window = model.problem.window
    free = np.zeros(len(window.grid.storage))
    costs = {"holding_cost": free, "terminal_cost": free, "discharge_cost": free}
    storage = replace(window.grid.storage, **costs)
    grid = window.grid
    plants = replace(grid.renewables, cost_linear=0 * grid.renewables.cost_linear)
    links = replace(grid.links, cost_linear=0 * grid.links.cost_linear)
    units = replace(grid.generators, co2_price=0 * grid.generators.co2_price)
    slack_prices = {"lost_load": SLACK_PRICE, "surplus": SLACK_PRICE}
    prices = window.settings.costs.model_copy(update=slack_prices)
    window = replace(
        window,
        grid=replace(grid, generators=units, storage=storage, renewables=plants, links=links),
        settings=window.settings.model_copy(update={"costs": prices}),
        cost_factor=0 * window.cost_factor,
    )
    problem = replace(model.problem, window=window, terminal=final_storage_target(window))
    network = replace(model.network, overload_price=problem.overload_price)
    return replace(
        model, problem=problem, network=network, budget_mwh=np.inf, size_price=1, has_slack=True
    )


def _solve_without_budget(least: DcSolution) -> tuple[DcSolution, Basis]:
    """The optimum with an unlimited budget, and a price on size that only breaks ties."""
    window, output = least.model.problem.window, least.solution[least.devices.generation]
    units, basis = window.grid.generators, Basis()
    marginal = marginal_cost(units, window, output + 1e-3)
    typical = np.average(np.abs(marginal), weights=np.abs(output) + 1e-9)
    share = MIN_SAVING if least.solution.model.is_linear else MIN_SAVING_QUADRATIC
    price = share * max(float(typical), 1)
    model = replace(
        siting_model(least), budget_mwh=np.inf, size_price=price, toll=TOLL_SHARE * price
    )
    return model.solve_all_sites(basis), basis


def _minimise_storage_sizes(ample: DcSolution) -> DcSolution:
    """The same dispatch with the least storage. An interior-point solver leaves nearly free sizes
    loose, so outputs with quadratic costs are pinned and a linear program finds the sizes."""
    model, output = siting_model(ample), ample.solution[ample.devices.generation]
    window, costlier = model.problem.window, MIN_SAVING / MIN_SAVING_QUADRATIC
    is_curved = window.grid.generators.cost_quadratic[:, None] * window.cost_factor > 0
    play = np.where(is_curved, 1e-7 * (1 + np.abs(output)), np.inf)
    reach = window.output_range(model.problem.state)
    exact = replace(
        model,
        output_range=(np.clip(output - play, *reach), np.clip(output + play, *reach)),
        size_price=costlier * model.size_price,
        toll=costlier * model.toll,
    ).solve_all_sites(Basis())
    budget = _built_mwh(exact) * (1 + 1e-9)
    budgeted = replace(siting_model(exact), output_range=None, budget_mwh=budget)
    return replace(budgeted, is_open=_is_built(exact), size_price=model.size_price, toll=0).solve()


def _cost_by_storage_size(
    solved: DcSolution, basis: Basis, ends: dict[float, float], on_stage: Callable[[], None]
) -> dict[float, float]:
    """The optimal cost by total MWh of storage, between the two such points in `ends`.

    It is traced by raising the price of storage capacity, which the simplex method follows fastest.
    """
    low, high, found = min(ends), max(ends), dict(ends)
    for multiple in CURVE_SLOPES:
        if high - low > 1e-6 * (1 + high) and ends[low] > ends[high]:
            price = multiple * (ends[low] - ends[high]) / (high - low)
            costlier = replace(siting_model(solved), is_open=_is_built(solved), size_price=price)
            solved = costlier.solve_all_sites(basis)
            if min(abs(_built_mwh(solved) - size) for size in found) > 1e-3 * (high - low):
                found[_built_mwh(solved)] = _cost_with_complementarity(solved)
        on_stage()
    return found


def _marginal_value(solved: DcSolution, saturating_mwh: float, basis: Basis) -> float:
    """The saving per extra MWh of storage budget. It is measured just above the budget, because at
    a kink of the cost curve the dual may give the slope from below.
    """
    model = siting_model(solved)
    further = model.budget_mwh + min(1e-2, 1e-5 * saturating_mwh)
    return budget_shadow_price(replace(model, budget_mwh=further).solve_all_sites(basis))


def _without_simultaneous_use(solved: DcSolution, budget_mwh: float, basis: Basis) -> DcSolution:
    """The solution, re-solved if needed so that no store charges and discharges at once."""
    if solved.is_physical():
        return solved
    tidy = replace(siting_model(solved), budget_mwh=budget_mwh, breaks_ties=True).solve(basis)
    return remove_fictitious_losses(tidy, basis)[0]


def _cost_with_complementarity(solved: DcSolution) -> float:
    """The cost with as much storage as `solved` builds, if none charges and discharges at once."""
    if not solved.is_physical():
        size, basis = _built_mwh(solved) * (1 + 1e-9), Basis()
        budgeted = replace(siting_model(solved), budget_mwh=size, size_price=0, toll=0)
        solved = _without_simultaneous_use(budgeted.solve(basis), size, basis)
    return _cost_without_tie_breaks(solved)


def _is_built(solved: DcSolution) -> Array:
    return np.asarray(solved.solution.values("size")[:, 0] > 0)


def _built_mwh(solved: DcSolution) -> float:
    return float(solved.solution.values("size").sum())


def _cost_without_tie_breaks(solved: DcSolution) -> float:
    """The objective without its tie-breaking terms."""
    model, solution, stores = siting_model(solved), solved.solution, solved.devices.batteries
    throughput = solution[stores.charge + stores.discharge][~is_lossless(stores.table)].sum()
    ties = model.size_price * _built_mwh(solved) + model.toll * solution[stores.charge].sum()
    return float(solution.objective - ties - TIE_BREAK * throughput * model.breaks_ties)


def _sizes_and_start_levels(solved: DcSolution) -> tuple[Array, Array]:
    """The MWh of capacity that each new battery needs for this dispatch, and its initial MWh."""
    model, stores = siting_model(solved), solved.devices.batteries
    rates = model.technology.rates(model.problem.window.step_hours)
    level = solved.solution[stores.level]
    powers = [mw / rate for mw, rate in zip(stores.flows(solved.solution), rates, strict=True)]
    size = np.max([level, *powers], axis=(0, 2)) * model.is_open
    return size, level[:, -1] * model.is_open * model.technology.free_start
