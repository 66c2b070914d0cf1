"""The inputs and the result of an optimal power flow."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from controllers.risk.headroom import Headroom, headroom_for
from controllers.useful_range import with_reachable_limits
from simulator.data.arrays import Array
from simulator.data.operating_point import OperatingPoint, Plan, Setpoints, State, Status
from simulator.data.series import stated_or
from simulator.devices.unit_costs import marginal_cost
from simulator.network.dc import dc_network
from simulator.operation import reserves
from simulator.operation.window import Observation, Window

CURTAILED_MW = 1e-4
VALUE_BANDS = np.array([0.1, 0.25, 0.65])
"""The widths of the bands on each side of a battery's planned level, as shares of its capacity."""
ONE_BAND = np.array([[np.inf]])
EARLY_PRICE = 0.004
UNFORESEEN_VALUE = 0.05
"""A token $/MWh for energy above the last level, at which a store keeps only what is free."""
SHORTFALL_SHARE = 0.25
"""The price of stored energy that is short of a required level, as a share of that of lost load."""
HARD_PENALTY = 100
"""The penalty on a limit that must hold, as a multiple of the price of lost load."""


@dataclass(frozen=True, eq=False)
class TerminalTarget:
    """Each battery's target level at the window's end (NaN for none), and the $/MWh for missing it.

    Prices are by band and battery. The bands are `band_mwh` wide, nearest to the target first.
    """

    level_mwh: Array
    shortfall_price: Array
    excess_price: Array
    """Negative where more energy is worth something."""
    band_mwh: Array
    has_cost: bool
    """Whether the batteries' own terminal costs apply."""
    early_price: float = 0
    """A token $/MWh for energy that is held after the first step. Among equal plans, a battery then
    stores a surplus now, and not later, when it may be gone."""
    first_mwh: Array | float = 0.0
    """The least level after the first step. Each MWh short of it costs `first_price`."""
    first_price: Array | float = 0.0

    def penalty(self, level_mwh: Array) -> float:
        """The dollars for these levels by step. They steer a model, and are no real cost."""
        above, before = np.nan_to_num(level_mwh[:, -1] - self.level_mwh), 0.0
        first = level_mwh[:, 0]
        total = (
            self.first_price * (self.first_mwh - first).clip(0) - self.early_price * first
        ).sum()
        for band, short, excess in zip(
            self.band_mwh, self.shortfall_price, self.excess_price, strict=True
        ):
            total += excess @ (above - before).clip(0, band) + short @ (-above - before).clip(
                0, band
            )
            before += band
        return float(total)


@dataclass(frozen=True, eq=False)
class DispatchProblem:
    window: Window
    state: State
    terminal: TerminalTarget
    headroom: Headroom | None = None
    spinning_mw: Array | None = None
    """Spinning reserve by interconnection and step, in place of `commitment.reserve_fraction`."""
    slack_steps: int | None = None
    """If given, only this many first steps have variables for shed load and surplus. Those are two
    fifths of all variables and seldom used, so the rest are added only when needed."""
    limits_simultaneous_use: bool = False
    """Whether to add cuts against charging and discharging at once, after a solution did both."""

    @property
    def is_exact(self) -> bool:
        return self.window.method.is_exact

    def with_slack_in_all_steps(self) -> "DispatchProblem":
        return replace(self, slack_steps=None)

    def would_shed_or_spill(self, price: Array) -> bool:
        """Whether shedding load or spilling a surplus would lower the cost at these bus prices."""
        costs = self.window.settings.costs
        return bool(((price > costs.lost_load) | (price < -costs.surplus)).any())

    @cached_property
    def reserve_mw(self) -> Array:
        """The reserve requirement, by product, interconnection and step."""
        return reserves.needed_mw(self.window, self.spinning_mw)

    @property
    def overload_price(self) -> float:
        prices = self.window.settings.costs
        return HARD_PENALTY * prices.lost_load if self.is_exact else prices.overload

    def capped(self, price: Array) -> Array:
        """Bus prices capped at the price of lost load, since extra demand can always be shed."""
        return np.asarray(np.minimum(price, self.window.settings.costs.lost_load))


@dataclass(frozen=True, eq=False)
class DispatchResult:
    point: OperatingPoint
    price: Array
    status: Status = Status.OPTIMAL
    gap: float = np.nan
    lower_bound: float = np.nan
    """A lower bound in dollars on the cost of any dispatch, without start-up costs."""
    tolerance: float = np.nan
    """Dollars by which the relaxation's true value may lie above `lower_bound`."""
    rank_ratio: Array | float = np.nan
    exact: Array | float = np.nan
    """Whether a relaxation is exact, by step, as judged from its eigenvalue `rank_ratio`."""
    reserve_price: Array | None = None
    """Reserve prices by product, bus and step."""
    storage_value: Array | None = None
    """The $/MWh of stored energy at the end of the first step, by battery."""
    branch_price: Array | None = None
    """What one more MW of each rating would save, in $/MWh; branch by step."""
    limit_price: Array | None = None
    """What one more MW of each limit would save, in $/MWh; limit by step."""

    def setpoints(self, window: Window, *, with_voltages: bool = False) -> Setpoints:
        return first_step_setpoints(
            window,
            vars(self.point),
            self.price,
            self.reserve_price,
            voltage_pu=self.point.voltage_pu[:, 0] if with_voltages else None,
            losses_mw=float(self.point.losses_mw[0]),
            storage_value=self.storage_value,
            branch_price=None if self.branch_price is None else self.branch_price[:, 0],
            limit_price=None if self.limit_price is None else self.limit_price[:, 0],
            status=self.status,
            gap=self.gap,
            rank_ratio=float(np.ravel(self.rank_ratio)[0]),
            exact=float(np.ravel(self.exact)[0]),
        )


def first_step_setpoints(
    window: Window,
    point: Mapping[str, Array],
    price: Array,
    reserve_price: Array | None,
    **rest: Any,
) -> Setpoints:
    """Setpoints for a solution's first step. Renewables are capped only where curtailed."""
    for name in {*window.grid.powers, "shed_mw", "surplus_mw"} - {"renewable_mw"}:
        rest[name] = point[name][:, 0]
    renewable = point["renewable_mw"][:, 0]
    is_curtailed = renewable < window.renewable_mw[:, 0] - CURTAILED_MW
    if reserve_price is not None:
        by_bus = reserve_price[..., 0]
        rest["reserve_price"] = by_bus if np.ptp(by_bus, axis=1).any() else by_bus[:, 0]
    cap = np.where(is_curtailed, renewable, np.inf)
    return Setpoints(renewable_cap_mw=cap, price=price[:, 0], **rest)


def final_storage_target(window: Window) -> TerminalTarget:
    """The stores' targets at the end of a plan, priced under shedding and a surplus. They
    are the scenario's, but for a reservoir that follows a plan over the whole run."""
    storage, prices = window.grid.storage, window.settings.costs
    efficiency, level = (
        storage.discharge_efficiency,
        stated_or(window.guide_mwh, storage.terminal_mwh),
    )
    shortfall = SHORTFALL_SHARE * prices.lost_load * efficiency
    excess = 0.5 * prices.surplus * efficiency
    return TerminalTarget(level[:, -1], shortfall[None], excess[None], ONE_BAND, has_cost=True)


def rolling_problem(observation: Observation) -> DispatchProblem:
    window = with_reachable_limits(observation.window, observation.state.generation_mw)
    leads = np.arange(window.steps) + 1
    headroom = headroom_for(window, window.step_hours, leads, with_standby=False)
    by_value = window.settings.controller.storage == "value"
    terminal, kept = (
        plan_terminal_target(window, observation.plan, by_value=by_value),
        observation.plan.relied_on_mwh,
    )
    if by_value and kept is not None:
        terminal = replace(terminal, first_mwh=kept[:, 0], first_price=battery_refill_price(window))
    return DispatchProblem(window, observation.state, terminal, headroom=headroom)


def plan_terminal_target(window: Window, plan: Plan, *, by_value: bool = True) -> TerminalTarget:
    """The batteries' terminal target for a window: the last levels of `plan`, and their prices.

    With `by_value`, deviations are priced at the plan's value of stored energy. Otherwise excess
    energy is worth nothing, and a shortfall costs its `battery_refill_price`. A battery then leaves
    the plan only to save load, reserve or a line.

    At the plan's end the scenario's own levels apply. A store may end above its level if the plan
    did not foresee some renewable power, so that it is not emptied while that is curtailed.
    """
    if plan.is_last[-1]:
        final = final_storage_target(window)
        is_more = window.renewable_mw > plan.renewable_mw + CURTAILED_MW
        if by_value and (is_more & np.isinf(plan.renewable_cap_mw)).any():
            return replace(final, excess_price=0 * final.excess_price - UNFORESEEN_VALUE)
        return final
    level, (below, above) = plan.storage_mwh[:, -1], plan.storage_value[..., -1]
    if by_value:
        bands = np.outer(VALUE_BANDS, window.grid.storage.energy_mwh)
        return TerminalTarget(level, below, -above, bands, has_cost=False, early_price=EARLY_PRICE)
    price = battery_refill_price(window)[None]
    return TerminalTarget(level, price, 0 * price, ONE_BAND, has_cost=False)


def battery_refill_price(window: Window) -> Array:
    """By battery: just above the $/MWh at which the most expensive unit could refill it."""
    grid, units, storage = window.grid, window.grid.generators, window.grid.storage
    marginal = marginal_cost(units, window, units.max_mw[:, None]).max(axis=1)
    place = dc_network(grid, window.in_service[:, 0]).interconnection
    replaces = (place[storage.bus, None] == place[units.bus]) & (units.max_mw > units.min_mw)
    costliest = (marginal * replaces).max(axis=1, initial=1)
    highest = final_storage_target(window).shortfall_price
    return np.asarray(np.minimum(1.1 * costliest / storage.charge_efficiency, highest[0]))
