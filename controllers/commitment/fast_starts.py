"""Starting fast units when the updated forecast leaves the committed ones short.

At each step the operator looks some hours ahead and schedules the cheapest units that restore
demand, losses and reserve. Such a start is tentative, and becomes firm when its notice falls due.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from controllers.risk.headroom import headroom_for
from simulator.control.schedule import UnitTimes
from simulator.data.arrays import Array, summed_by
from simulator.data.clock import whole_steps
from simulator.data.operating_point import Plan, Reason, State
from simulator.devices.generators import Generators, ramps_mw, stopping_range
from simulator.devices.storage import next_level, power_to_reach
from simulator.devices.unit_costs import typical_cost
from simulator.devices.unit_switching import reach_mw, start_cost
from simulator.network.dc import dc_network
from simulator.operation.limits import is_connection, limit_bounds_mw
from simulator.operation.reserves import standby_credit_mw, upward_requirement_mw
from simulator.operation.window import Window
from simulator.plant.participation import allocate_by_load

LOOK_AHEAD_HOURS = 8
SHORTAGE_TOL_MW = 1e-3
LATE_SUN_HOURS = 0.125
MARGIN_PER_MW_OF_ERROR, MARGIN_PER_MW_OF_WIND, MARGIN_PER_MW_OF_OTHER_ERROR = 0.4, 0.5, 0.25


def steps_to_reach_shutdown(
    units: Generators, range_mw: tuple[Array, Array], step_hours: float
) -> Array:
    """The steps that each unit needs, at worst, to ramp to an output from which it may shut down.

    It starts anywhere in `range_mw` (lowest, highest). It ramps down from above its shut-down
    range, or up from below it, as a unit that consumes power does.
    """
    low, high = stopping_range(units, step_hours)
    down, up = (mw.clip(1e-9) for mw in ramps_mw(units, step_hours))
    steps = np.maximum((low - range_mw[0]) / up, (range_mw[1] - high) / down)
    return whole_steps(np.nan_to_num(steps).clip(0), 1)


def islands_of(window: Window) -> Array:
    """Each bus's island in the first step. A planned outage may part them later."""
    return dc_network(window.grid, window.in_service[:, 0]).island


def shortage_mw(
    window: Window, on: Array, others_mw: Array, before: State, reserve_mw: Array | None = None
) -> Array:
    """The generation shortage by island and step: the larger of the capacity lacking for demand
    plus reserve, and the ramping lacking for demand alone. Renewables and `others_mw` offset
    demand. `reserve_mw` is by bus and step; by default it is the upward products' requirement."""
    grid, units, window = window.grid, window.grid.generators, window.with_schedule(on)
    anywhere = replace(before, generation_mw=np.where(before.online, np.nan, 0))
    capacity, reach = (window.output_range(state)[1] for state in (anywhere, before))
    need = window.net_demand_mw - others_mw
    usual = window.demand_mw * window.settings.commitment.reserve_fraction + upward_requirement_mw(
        window
    )
    reserve = usual if reserve_mw is None else reserve_mw
    island = islands_of(window)
    lacks, too_slow = (
        summed_by(
            island, mw - grid.at_buses(units.bus, most) + _beyond_connections_mw(window, most)
        )
        for mw, most in ((need + reserve, capacity), (need, reach))
    )
    offline = standby_credit_mw(window, island) if reserve_mw is None else 0
    return np.asarray(np.maximum(lacks - offline, too_slow))


def _beyond_connections_mw(window: Window, units_mw: Array) -> Array | float:
    """What units at `units_mw` and renewables could not deliver through their shared connections;
    bus by step."""
    grid = window.grid
    if not len(grid.limits):
        return 0.0
    weights = np.hstack([grid.limit_weights[x] for x in ("generator", "renewable")]).clip(0)
    mw = np.vstack([units_mw, window.renewable_mw]).clip(0)
    for weight, most in zip(
        weights * is_connection(grid)[:, None], limit_bounds_mw(window)[1], strict=True
    ):
        mw[weight > 0] *= (most / (weight @ mw).clip(1e-9)).clip(0, 1)
    bus = np.append(grid.generators.bus, grid.renewables.bus)
    return grid.at_buses(bus, np.vstack([units_mw, window.renewable_mw]).clip(0) - mw)


def headroom_mw(window: Window, levels_mwh: Array) -> Array | None:
    """The headroom that `risk.shortage` requires of units, net of what batteries hold at the levels
    `levels_mwh` (the initial one first). It is shared among buses by demand; bus by step."""
    leads, storage = np.arange(window.steps) + 1, window.grid.storage
    if not (needed := headroom_for(window, window.step_hours, leads, with_standby=False)):
        return None
    steps = zip(pairwise(levels_mwh.T), storage.inflows_mw(window).T, strict=True)
    net = np.transpose(
        [power_to_reach(storage, *pair, window.step_hours, mw) for pair, mw in steps]
    )
    charge, discharge = np.minimum([(-net).clip(0), net.clip(0)], storage.power_limits_mw(window))
    lacks = []
    for tier in needed.up:
        limits = storage.headroom_limits_mw(
            window, levels_mwh[:, 1:], charge, discharge, tier.hours
        )
        held = window.grid.at_buses(storage.bus, np.minimum(*limits[0]))
        lacks.append(tier.levels_mw[-1] - summed_by(needed.place, held))
    return allocate_by_load(np.max(lacks, axis=0).clip(0), needed.place, window.demand_mw)


def error_margin_mw(window: Window, day_ahead: Window) -> Array:
    """Extra capacity to hold, island by step. Both windows begin with the present step.

    While net demand runs above the `day_ahead` forecast, the operator allows for the error to grow.
    Wind that has already died away cannot fall further, so its part is capped by the wind there is.
    And the rising sun may come late.
    """
    island, plants = islands_of(window), window.grid.renewables

    def total_mw(forecast: Window, kind: str) -> Array:
        mw = forecast.renewable_mw * (plants.kind == kind)[:, None]
        return summed_by(island, window.grid.at_buses(plants.bus, mw))

    wind, wind_planned = (total_mw(x, "wind")[:, :1] for x in (window, day_ahead))
    sun = total_mw(window, "solar")
    sunrise = np.diff(sun, prepend=sun[:, :1]).clip(0) * LATE_SUN_HOURS / window.step_hours
    error = summed_by(island, window.net_demand_mw[:, :1] - day_ahead.net_demand_mw[:, :1]).clip(0)
    other_error = (error - (wind_planned - wind).clip(0)).clip(0)
    most = MARGIN_PER_MW_OF_WIND * wind + MARGIN_PER_MW_OF_OTHER_ERROR * other_error
    return np.asarray(np.minimum(MARGIN_PER_MW_OF_ERROR * error, most) + sunrise)


def energy_relied_on(window: Window, plan: Plan, spare_mw: Array) -> Array:
    """The MWh that each battery must hold at the end of each step, for the part of its later
    planned discharge that the units' `spare_mw`, by island and step, could not replace."""
    storage, hours, steps = window.grid.storage, window.step_hours, spare_mw.shape[1]
    island, flows = islands_of(window)[storage.bus], plan.cut(slice(steps))
    together = (island[:, None] == island) @ flows.discharge_mw
    needed = flows.discharge_mw * (1 - spare_mw[island] / together.clip(1e-9)).clip(0, 1)
    added = next_level(
        storage, 0, flows.charge_mw, needed, hours, storage.inflows_mw(window)[:, :steps]
    )
    held = np.zeros(plan.storage_mwh.shape)
    for step in range(steps - 1, 0, -1):
        held[:, step - 1] = (held[:, step] - added[:, step]).clip(0)
    return np.asarray(np.minimum(held + storage.min_mwh[:, None], storage.energy_mwh[:, None]))


@dataclass
class FastStarts:
    """A commitment schedule from the present step on, to which fast-start units are added."""

    window: Window
    """The updated forecast over the look-ahead; `committed` says which units are available."""
    timing: UnitTimes
    reason: Array
    """The `Reason` that each unit is on, or OFF; unit by step, to the end of the plan."""
    steps_since_switch: Array
    steps_off: Array
    was_on: Array
    keeps_slow_units: bool = False
    """Whether a unit that is too slow to be started may still be kept on past its planned stop."""

    @cached_property
    def descent(self) -> Array:
        """The most steps that each unit may need to ramp to an output at which it can stop."""
        units = self.window.grid.generators
        return steps_to_reach_shutdown(units, (units.min_mw, units.max_mw), self.window.step_hours)

    @cached_property
    def _capacity_mw(self) -> Array:
        """Each unit's available capacity, by step."""
        return self.window.grid.generators.range_mw(self.window)[1]

    @cached_property
    def _step_cost_at_min_and_max(self) -> Array:
        """Each unit's cost in dollars for one step at minimum output, and at maximum output.

        Its minimum output is credited at the mean cost of the running units that it displaces.
        """
        units, is_on = self.window.grid.generators, self.reason[:, 0] != Reason.OFF
        rate = np.array(
            [typical_cost(units, self.window, mw) for mw in (units.min_mw, units.max_mw)]
        )
        price = rate[1, is_on].sum() / max(units.max_mw[is_on].sum(), 1e-9)
        credit = np.minimum(price * units.min_mw, rate[0]).clip(0)
        return np.asarray((rate - credit) * self.window.step_hours)

    def cover_shortage(self, shortage: Array) -> Array:
        """Add units until no island is short in any step, or none is left that could help. Returns
        the shortage that remains, which is negative where there is capacity to spare."""
        window, units, shortage = self.window, self.window.grid.generators, shortage.copy()
        island = islands_of(window)[units.bus]
        is_free = (self.timing.is_fast | self.keeps_slow_units) & ~window.is_given.any(axis=1)
        for where, step in np.argwhere(shortage > SHORTAGE_TOL_MW):
            while shortage[where, step] > SHORTAGE_TOL_MW:
                candidates = is_free & (island == where) & ~self.reason[:, step].astype(bool)
                candidates &= self._capacity_mw[:, step] > 0
                if (gain := self._commit_cheapest_unit(candidates, step, shortage[where])) is None:
                    break
                shortage[where] -= gain
        return shortage

    def firm_schedule(self, firm: Array) -> Array:
        """The schedule `firm` plus what can no longer be withdrawn: starts whose notice is due, for
        their minimum up time, and the steps that a running unit needs to ramp down."""
        timing, on = self.timing, self.reason != Reason.OFF
        step = np.arange(on.shape[1])
        starts = on & ~np.column_stack([self.was_on, on[:, :-1]])
        is_due = starts & (step <= np.maximum(timing.notice, self.descent)[:, None])
        last_due = np.where(is_due & (firm == Reason.OFF), step, -np.inf).max(axis=1)
        until = np.maximum(last_due + timing.up, self.descent + 1)
        firm = np.where(step < until[:, None], self.reason, firm)
        for unit in np.flatnonzero((firm == Reason.INTRADAY).any(axis=1)):
            _bridge_short_off_periods(firm[unit], timing.down[unit])
        return firm

    def _commit_cheapest_unit(self, candidates: Array, step: int, shortage: Array) -> Array | None:
        """Start, or keep on, the cheapest candidate per MW at `step`. Returns MW gained by step."""
        units, hours, timing = self.window.grid.generators, self.window.step_hours, self.timing
        earlier = self.reason[:, :step].astype(bool) * np.arange(1, step + 1)
        stopped = earlier.max(axis=1, initial=0)
        off = np.where(stopped > 0, step - stopped, step + self.steps_off)
        stopped = np.where(stopped > 0, stopped, -self.steps_since_switch * ~self.was_on)
        lasting = int(np.argmin(np.append(shortage[step:], 0) > SHORTAGE_TOL_MW))
        least, most = self._step_cost_at_min_and_max
        to_start = start_cost(units, off * hours) + least * np.maximum(timing.up - lasting, 0)
        to_start += units.stop_cost  # Staying on only delays a stop; a new run adds one.
        to_start[~timing.is_fast | (step < timing.notice) | (step < stopped + timing.down)] = np.inf
        to_stay = np.where((stopped > 0) | self.was_on, least * (step - stopped), np.inf)
        useful = np.clip(
            shortage[step : step + lasting].max(), 1e-9, self._capacity_mw[:, step].clip(1e-9)
        )
        used = (useful - units.min_mw).clip(0) / (units.max_mw - units.min_mw).clip(1e-9)
        dollars = np.minimum(to_start, to_stay) + (least + (most - least) * used) * lasting
        per_mw = np.where(candidates, dollars / useful, np.inf)
        if not np.isfinite(per_mw.min(initial=np.inf)):
            return None
        unit = int(per_mw.argmin())
        if to_stay[unit] <= to_start[unit]:
            return self._switch_on(unit, stopped[unit], step + lasting)
        rested = stopped[unit] + timing.down[unit]
        early = max(step - self.descent[unit], timing.notice[unit], rested)
        return self._switch_on(unit, early, max(step + lasting, early + timing.up[unit]))

    def _switch_on(self, unit: int, begin: int, end: int) -> Array:
        row, before = self.reason[unit], self._reachable_mw(unit)
        stretch = row[begin : end + self.descent[unit]]
        stretch[stretch == Reason.OFF] = Reason.INTRADAY
        _bridge_short_off_periods(row, self.timing.down[unit])
        return np.asarray(self._reachable_mw(unit) - before)

    def _reachable_mw(self, unit: int) -> Array:
        on = np.concatenate([[self.was_on[unit]], self.reason[unit].astype(bool)])
        reach = reach_mw(self.window.grid.generators, unit, on, self.window.step_hours)
        return np.asarray(np.minimum(reach[1 : self.window.steps + 1], self._capacity_mw[unit]))


def _bridge_short_off_periods(reason: Array, down_steps: int) -> None:
    """Keep one unit on through off periods shorter than `down_steps` that intraday starts create.

    `reason` is the unit's schedule, by step, and is changed in place.
    """
    on = np.flatnonzero(reason)
    stopped = on[1:] - on[:-1] - 1
    for place in np.flatnonzero((stopped > 0) & (stopped < down_steps)):
        if Reason.INTRADAY in reason[on[place : place + 2]].tolist():
            last, first = on[place : place + 2]
            reason[last + 1 : first] = Reason.INTRADAY
