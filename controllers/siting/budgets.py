"""The smallest budget that serves the load, the largest that helps, and the best use of one."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from controllers.blocks.storage import TIE_BREAK, is_lossless
from controllers.dc.binaries import OPTIMAL_GAP, make_physical
from controllers.dc.model import Solved
from controllers.optimise.highs import Basis
from controllers.optimise.model import relative_gap
from controllers.problem import Answer, scenario_terminal
from controllers.siting.model import TOLL, SitingModel, shadow_price, stated_by
from simulator.costs import cost_rate
from simulator.devices import output_range
from simulator.errors import InfeasibleError, SolveError
from simulator.grid import Array
from simulator.protocol import OperatingPoint, Status

SLACK_PRICE = 1e5
"""In the search for the smallest budget, the MWh of storage that are worth a MW of slack."""
WORTHLESS, WORTHLESS_IF_CURVED = 1e-4, 1e-6
"""A MWh of storage that saves less than this share of a MW's marginal cost is not built. With
linear costs the saving ends abruptly, and with curved ones it fades."""
CURVE = (np.arange(1, 5) / 5) ** 2
"""Where cost is sampled between the smallest and the saturating budget: most where it bends."""
STAGES = 3 + len(CURVE)


class Unservable(InfeasibleError):
    """No budget is enough. `point` is the closest that any storage comes."""

    def __init__(self, point: OperatingPoint) -> None:
        super().__init__("no storage makes the problem feasible")
        self.point = point


@dataclass(frozen=True, eq=False)
class Siting:
    answer: Answer
    size_mwh: Array
    """By row of the storage table, as is `start_mwh`."""
    start_mwh: Array
    marginal_value: float
    """Dollars that a further MWh saves over the span."""
    saturating_mwh: float
    curve: dict[float, float]
    """Dollars by MWh of budget, where a lossy store may charge and discharge at once."""


def least_budget(model: SitingModel) -> Solved:
    """The optimum at the smallest budget that is feasible."""
    try:
        if (bare := model.solve()).is_physical():
            return bare
    except SolveError:
        pass
    basis = Basis()
    found, _ = make_physical(_counting_storage_alone(model).solve_everywhere(basis), basis)
    point, terminal = found.point(), model.problem.terminal.level_mwh
    missed = np.abs(np.nan_to_num(point.storage_mwh[:, -1] - terminal))
    overloads = found.solution.values("overload") + found.solution.values("underload")
    if max(x.max(initial=0) for x in (point.shed_mw, point.surplus_mw, missed, overloads)) > 1e-6:
        raise Unservable(point)
    least = float(found.solution.values("size").sum())
    opened = replace(model, is_open=stated_by(found).is_open, budget_mwh=least * (1 + 1e-9))
    return opened.solve_everywhere(Basis())


def spend(least: Solved, budget_mwh: float, on_stage: Callable[[], None]) -> Siting:
    """The best use of a budget, at least that of `least`. No more is built than saves money."""
    hours, smallest = least.model.problem.window.step_hours, stated_by(least).budget_mwh
    fullest = _saturated(least)
    saturating = max(float(fullest.solution.values("size").sum()), smallest)
    on_stage()
    used = min(max(budget_mwh, smallest), saturating)
    solved, basis, by_budget = least, Basis(), {smallest: least}
    for budget in sorted([used, *(smallest + CURVE * (saturating - smallest))]):
        if budget not in by_budget:
            solved = replace(stated_by(solved), budget_mwh=float(budget)).solve_everywhere(basis)
            by_budget[float(budget)] = solved
        if budget == used:
            chosen, start = by_budget[used], replace(basis)
        on_stage()
    curve = {budget: hours * _cost(solved) for budget, solved in by_budget.items()}
    curve.setdefault(saturating, hours * _cost(fullest))
    if budget_mwh > saturating:
        curve[budget_mwh] = curve[saturating]
    value = hours * _next_value(chosen, saturating, replace(start)) if used < saturating else 0.0
    physical = _physical(chosen, max(budget_mwh, smallest), start)
    gap = relative_gap(_cost(physical), _cost(chosen))
    status = Status.OPTIMAL if gap <= OPTIMAL_GAP else Status.FEASIBLE
    answer = Answer(physical.point(), physical.prices(), status, gap)
    return Siting(answer, *_sizes(physical), value, saturating, dict(sorted(curve.items())))


def _counting_storage_alone(model: SitingModel) -> SitingModel:
    """The model in which storage and slack are all that costs."""
    window = model.problem.window
    free = np.zeros(len(window.grid.storage))
    storage = replace(window.grid.storage, holding_cost=free, terminal_cost=free)
    prices = window.settings.costs.model_copy(
        update={"lost_load": SLACK_PRICE, "surplus": SLACK_PRICE}
    )
    window = replace(
        window,
        grid=replace(window.grid, storage=storage),
        settings=window.settings.model_copy(update={"costs": prices}),
        cost_factor=0 * window.cost_factor,
    )
    problem = replace(model.problem, window=window, terminal=scenario_terminal(window))
    network = replace(model.network, overload_price=problem.overload_price)
    return replace(
        model, problem=problem, network=network, budget_mwh=np.inf, size_price=1, has_slack=True
    )


def _saturated(least: Solved) -> Solved:
    """The least storage with which cost is as low as any storage makes it."""
    window, output = least.model.problem.window, least.solution[least.devices.generation]
    units = window.grid.generators
    marginal = (cost_rate(units, output + 1e-3) - cost_rate(units, output)) / 1e-3
    typical = np.average(np.abs(marginal * window.cost_factor), weights=np.abs(output) + 1e-9)
    price = max(float(typical), 1)
    model = replace(stated_by(least), budget_mwh=np.inf, size_price=WORTHLESS * price)
    if least.solution.model.is_linear:
        return model.solve_everywhere(Basis())
    solved = replace(model, size_price=WORTHLESS_IF_CURVED * price).solve_everywhere(Basis())
    # An interior point leaves so cheap a size loose, but not the outputs with curved costs.
    output = solved.solution[solved.devices.generation]
    is_curved = units.cost_quadratic[:, None] * window.cost_factor > 0
    play = np.where(is_curved, 1e-7 * (1 + np.abs(output)), np.inf)
    reach = output_range(window, model.problem.state)
    pinned = np.clip(output - play, *reach), np.clip(output + play, *reach)
    model = replace(stated_by(solved), output_range=pinned, size_price=model.size_price)
    exact = model.solve_everywhere(Basis())
    size = float(exact.solution.values("size").sum())
    return replace(stated_by(exact), output_range=None, size_price=0, budget_mwh=size).solve()


def _next_value(solved: Solved, saturating_mwh: float, basis: Basis) -> float:
    """The slope just above the budget, since at a kink the dual may be that from below."""
    model = stated_by(solved)
    further = model.budget_mwh + min(1e-2, 1e-5 * saturating_mwh)
    return shadow_price(replace(model, budget_mwh=further).solve_everywhere(basis))


def _physical(solved: Solved, budget_mwh: float, basis: Basis) -> Solved:
    """With no store that charges and discharges at once."""
    if solved.is_physical():
        return solved
    tidy = replace(stated_by(solved), breaks_ties=True).solve(basis)
    if not tidy.is_physical():
        tidy = replace(stated_by(tidy), budget_mwh=budget_mwh).solve(basis)
    return make_physical(tidy, basis)[0]


def _cost(solved: Solved) -> float:
    """The objective without what only settles ties."""
    model, solution, stores = stated_by(solved), solved.solution, solved.devices.batteries
    throughput = solution[stores.charge + stores.discharge][~is_lossless(stores.table)].sum()
    ties = model.size_price * (solution.values("size").sum() + TOLL * solution[stores.charge].sum())
    return float(solution.objective - ties - TIE_BREAK * throughput * model.breaks_ties)


def _sizes(solved: Solved) -> tuple[Array, Array]:
    """The capacity that each new store uses, and its starting level."""
    model, stores = stated_by(solved), solved.devices.batteries
    rates = model.technology.rates(model.problem.window.step_hours)
    level = solved.solution[stores.level]
    powers = [mw / rate for mw, rate in zip(stores.flows(solved.solution), rates, strict=True)]
    size = np.max([level, *powers], axis=(0, 2)) * model.is_open
    return size, level[:, -1] * model.is_open * model.technology.free_start
