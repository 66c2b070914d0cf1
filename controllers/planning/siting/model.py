"""Storage siting on a lossless DC network, with candidate sites added by column generation.

A candidate opens only when, at the prices of the last solution, a store there would earn more than
the budget's shadow price. When none would, the solution is optimal among all candidates.
"""

from dataclasses import dataclass, replace
from typing import Any, Self, cast

import numpy as np

from controllers.blocks.build import BuiltModel, build_model
from controllers.blocks.cost_segments import cost_segments
from controllers.blocks.limits import LIMIT_SLACKS
from controllers.blocks.shift_factors import ShiftFactorNetwork
from controllers.blocks.storage import (
    Batteries,
    add_batteries,
    add_cycling_tie_break,
    add_terminal_target,
    is_lossless,
)
from controllers.blocks.units import add_units
from controllers.dispatch.dc.model import MILP_COST_SEGMENTS, DcModel, DcSolution
from controllers.problem import DispatchProblem
from controllers.solvers.expression import Operand
from controllers.solvers.highs import Basis
from controllers.solvers.model import Model
from controllers.solvers.solve import solve
from simulator.data.arrays import Array
from simulator.data.series import SERIES
from simulator.devices.storage import Storage
from simulator.operation.window import Window

SLACKS = ("shed", "surplus", "overload", "underload", "shortfall", "excess", *LIMIT_SLACKS)
MIN_SITES_PER_ROUND = 3


@dataclass(frozen=True)
class Technology:
    charge_efficiency: float
    discharge_efficiency: float
    mw_per_mwh: float | None
    """The power rating per MWh of capacity; None for no limit."""
    free_start: bool

    def rates(self, step_hours: float) -> tuple[float, float]:
        """The most MW of charge and of discharge per MWh of capacity: at most all in one step."""
        limit = self.mw_per_mwh or np.inf
        fills, drains = 1 / self.charge_efficiency, self.discharge_efficiency
        return min(limit, fills / step_hours), min(limit, drains / step_hours)

    def table(self, bus: Array, energy_mwh: Array, step_hours: float) -> Storage:
        """A storage table of new stores at `bus`, whose power is limited only by their energy."""
        charge, discharge = replace(self, mw_per_mwh=None).rates(step_hours)
        return Storage.build(
            bus.astype(str),
            bus=bus,
            energy_mwh=energy_mwh,
            charge_mw=charge * energy_mwh,
            discharge_mw=discharge * energy_mwh,
            charge_efficiency=self.charge_efficiency,
            discharge_efficiency=self.discharge_efficiency,
        )


def add_sized_storage(
    model: Model, window: Window, technology: Technology, is_new: Array, size_mwh: Operand
) -> Batteries:
    """Add the window's batteries. New and cyclic ones end where they began, and for new ones

    level <= size,    charge / highest rate + discharge / highest rate <= size    [MWh]
    """
    is_new, is_cyclic = is_new[:, None], window.grid.storage.cyclic[:, None]
    known = np.where(is_cyclic, 0, window.grid.storage.initial_mwh[:, None])
    is_free = is_cyclic | is_new & technology.free_start
    start = model.variable("start", known, np.where(is_free, np.inf, known))
    stores = add_batteries(model, window, start[:, 0])
    model.constrain("cycle", stores.level[:, -1:] - start, 0, 0, is_new | is_cyclic)
    always = is_new & np.ones(window.steps, dtype=bool)
    model.constrain("capacity", stores.level - size_mwh, high=0, where=always)
    charge, discharge = technology.rates(window.step_hours)
    used = stores.charge * (1 / charge) + stores.discharge * (1 / discharge)
    is_limited = technology.mw_per_mwh or not is_lossless(stores.table)[is_new[:, 0]].all()
    if is_limited or not model.is_linear:  # Otherwise the levels imply it, and simplex is slowed.
        model.constrain("rate", used - size_mwh, high=0, where=always)
    return stores


def arbitrage_earnings(window: Window, technology: Technology, price: Array, toll: float) -> Array:
    """The most that 1 MWh of storage can earn at each row of `price`, in $/h summed over steps.

    `price` is by site and step. `toll` is an extra cost per MWh charged.
    """
    count = len(price)
    table = technology.table(np.zeros(count, dtype=int), np.ones(count), window.step_hours)
    model = Model(window.settings.solver.name)
    of_stores: Any = {name: None for name, spec in SERIES.items() if spec.table == "storage"}
    window = replace(window, grid=replace(window.grid, storage=table), **of_stores)
    stores = add_sized_storage(model, window, technology, np.ones(count, dtype=bool), 1.0)
    income = (stores.discharge * price - stores.charge * (price + toll)).sum(axis=1)
    model.minimise(-income)
    return solve(model)[income]


@dataclass(frozen=True, eq=False, kw_only=True)
class SitingModel(DcModel):
    """A DC optimal power flow that also sizes storage. The storage table ends with a row for each
    candidate site. An `output_range`, if given, also makes the units' costs piecewise linear."""

    technology: Technology
    is_candidate: Array
    is_open: Array
    budget_mwh: float = 0.0
    size_price: float = 0.0
    """The cost in the objective of each MWh that is built."""
    toll: float = 0.0
    """The cost in the objective of each MW charged. Without it, large stores cycle energy for
    nothing, and each solution violates limits that the last one kept."""
    has_slack: bool = False
    breaks_ties: bool = False

    @classmethod
    def from_problem(
        cls, problem: DispatchProblem, technology: Technology, candidates: int
    ) -> Self:
        window, rows = problem.window, len(problem.window.grid.storage)
        monitored = np.zeros_like(window.in_service)
        return cls(
            problem,
            ShiftFactorNetwork(window, problem.overload_price, monitored),
            technology=technology,
            is_candidate=np.arange(rows) >= rows - candidates,
            is_open=np.zeros(rows, dtype=bool),
        )

    def build(self, *, is_linear: bool = False) -> BuiltModel:
        problem, window = self.problem, self._window_with_sites()
        model = Model(window.settings.solver.name)
        is_linear = is_linear or self.output_range is not None
        pieces = cost_segments(window, self.near_mw, MILP_COST_SEGMENTS) if is_linear else None
        generation = add_units(model, problem, self.output_range, pieces)
        size = model.variable("size", 0, np.where(self.is_open, np.inf, 0)[:, None])
        model.constrain("budget", size.sum(axis=0), high=self.budget_mwh)
        stores = add_sized_storage(model, window, self.technology, self.is_open, size)
        model.minimise(size.sum(axis=1) * self.size_price + stores.charge.sum(axis=1) * self.toll)
        add_terminal_target(model, stores, problem.terminal, window.step_hours)
        directions: dict[str, Any] = {"direction": self.direction, "is_chosen": self.is_chosen}
        built = build_model(
            model, problem, generation, self.network, batteries=stores, **directions
        )
        if not self.has_slack:
            for name in model.variables.keys() & SLACKS:
                model.tighten(name, 0, 0)
            model.tighten("spill", 0, np.inf)
        if self.breaks_ties:
            add_cycling_tie_break(model, stores, ~is_lossless(stores.table))
        return built

    def solve_all_sites(self, basis: Basis) -> DcSolution:
        """The optimum over all candidate sites, opening more of them until none would pay."""
        basis.is_feasible = True
        solved = self.solve(basis)
        stated = siting_model(solved)
        if not self.budget_mwh or not len(better := stated._sites_worth_opening(solved)):
            return solved
        is_open = self.is_open.copy()
        is_open[better[: MIN_SITES_PER_ROUND + is_open.sum() // 4]] = True
        return replace(stated, is_open=is_open).solve_all_sites(basis)

    def _sites_worth_opening(self, solved: DcSolution) -> Array:
        """Closed candidates worth opening, best first. Of equally priced buses, the most loaded."""
        window, closed = self.problem.window, np.flatnonzero(self.is_candidate & ~self.is_open)
        if not len(closed):
            return closed
        bus, price = window.grid.storage.bus, solved.prices
        closed = closed[np.argsort(-window.demand_mw.sum(axis=1)[bus[closed]], kind="stable")]
        scale = np.median(np.abs(price)) or 1
        alike = np.round(price[bus[closed]] / scale, 10) + 0.0
        closed = closed[np.sort(np.unique(alike, axis=0, return_index=True)[1])]
        earned = arbitrage_earnings(window, self.technology, price[bus[closed]], self.toll)
        hurdle = (self.size_price + budget_shadow_price(solved)) * (1 + 1e-6) + 1e-9 * scale
        return closed[np.argsort(-earned, kind="stable")[: (earned > hurdle).sum()]]

    def _window_with_sites(self) -> Window:
        """The window with closed candidates at zero size, and open ones at non-binding bounds."""
        window, grid = self.problem.window, self.problem.window.grid
        supply_mw = np.abs(window.demand_mw).sum() + (window.ceiling_mw.clip(0)).sum()
        supply_mwh = (supply_mw + window.renewable_mw.sum()) * window.step_hours
        most = 2 * min(self.budget_mwh, supply_mwh + grid.storage.energy_mwh.sum()) + 1
        new = self.technology.table(grid.storage.bus, most * self.is_open, window.step_hours)
        if self.is_chosen is None:
            unlimited = np.where(self.is_open, np.inf, 0)
            new = replace(new, charge_mw=unlimited, discharge_mw=unlimited)
        limits = {
            name: np.where(self.is_candidate, getattr(new, name), getattr(grid.storage, name))
            for name in ("energy_mwh", "charge_mw", "discharge_mw")
        }
        storage = replace(grid.storage, **limits)
        return replace(window, grid=replace(grid, storage=storage))


def siting_model(solved: DcSolution) -> SitingModel:
    return cast(SitingModel, solved.model)


def budget_shadow_price(solved: DcSolution) -> float:
    """The fall in the objective for one more MWh of storage budget."""
    return max(0.0, -float(solved.solution.dual("budget")[0]))
