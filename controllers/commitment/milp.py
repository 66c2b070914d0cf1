"""Unit commitment as a tight mixed-integer program.

Minimum times are the convex hull of Rajan and Takriti (2005). Each cost segment is bounded by
the unit's state and by its starts and stops, as in Knueven, Ostrowski and Watson (2020).
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from controllers.blocks.build import build_model
from controllers.blocks.cost_segments import cost_segments
from controllers.blocks.devices import DeviceVariables
from controllers.blocks.reserves import add_spinning_reserve
from controllers.blocks.shift_factors import ShiftFactorNetwork
from controllers.blocks.units import add_output_cost, limit_ramps, ramp_limits_mw
from controllers.commitment.segment_groups import add_segments
from controllers.problem import DispatchProblem
from controllers.solvers.expression import Expr
from controllers.solvers.model import Model
from simulator.data.arrays import Array
from simulator.data.clock import whole_steps
from simulator.devices.unit_costs import Segments
from simulator.devices.unit_switching import start_cost
from simulator.operation.window import Window

StatusStartStop = tuple[Expr, Expr, Expr]
"""The variables for whether each unit is on, starts and stops."""
MaskedSwitches = tuple[Expr, Array]
"""Start or stop variables by unit and period, and the mask of where they can be 1."""


@dataclass(frozen=True, eq=False)
class UnitCommitment:
    """A unit commitment problem, by unit and period. Units may be on where `window.committed`."""

    problem: DispatchProblem
    must_be_on: Array
    starting_mw: tuple[Array, Array]
    """Each unit's least and greatest output in the step in which it starts."""
    stopping_mw: tuple[Array, Array]
    hours_off: Array
    """Hours that each unit has been off before the first period."""
    network: ShiftFactorNetwork
    near_mw: Array | None = None
    """The outputs around which quadratic costs get finer piecewise-linear segments."""
    may_start: Array | bool = True
    """False where it is too late to announce a start."""
    runs_on: Array | bool = False
    """By unit: whether it is scheduled after the last period, so that stopping costs a restart."""
    stops_after: Array | bool = False
    """By unit: whether it is scheduled off after the last period, so running on costs a stop."""
    is_out: Array | bool = False
    """Where an outage keeps each unit off. It pays for no stop then, and owes no minimum time."""
    direction: Array | None = None
    """Battery by period: 1 to charge only, -1 to discharge only, 0 for either."""
    is_chosen: Array | None = None
    """Battery by period: where a binary chooses the direction."""

    has_slack: ClassVar[bool] = True
    """Whether load can be shed and surplus spilt, so that every schedule has a dispatch."""

    @property
    def window(self) -> Window:
        return self.problem.window

    @cached_property
    def cost_pieces(self) -> Segments:
        return cost_segments(self.window, self.near_mw)

    def build(self) -> tuple[Model, Expr, DeviceVariables]:
        model = Model(self.window.settings.solver.name)
        on = model.variable("on", self.must_be_on, self.window.committed, integer=True)
        return model, on, self.add(model, on)

    def add(self, model: Model, on: Expr) -> DeviceVariables:
        start, stop = self._add_starts_and_stops(model, on)
        output = self._add_output(model, on, start, self._orderly_stops(stop))
        keys: dict[str, Any] = {"direction": self.direction, "is_chosen": self.is_chosen}
        if self.window.standby is not None:
            down = whole_steps(self.window.grid.generators.min_down_hours, self.window.step_hours)
            keys["rested"] = 1 - on - _trailing_sum(stop, down) * self._is_ruled(down)
        return build_model(model, self.problem, output, self.network, on=on, **keys).devices

    def within(self, must_be_on: Array, may_be_on: Array) -> Self:
        """A copy with new bounds on status: masks of where units must be on, and may be on."""
        window = self.window.with_units(may_be_on)
        return replace(self, problem=replace(self.problem, window=window), must_be_on=must_be_on)

    def periods(self, hours: Array) -> Array:
        return whole_steps(hours, self.window.step_hours).clip(1)

    def _add_starts_and_stops(self, model: Model, on: Expr) -> tuple[Expr, Expr]:
        """Add start and stop variables, with their costs and minimum times:
        on(t) - on(t - 1) = start - stop; recent starts <= on; recent stops <= 1 - on."""
        window, state = self.window, self.problem.state
        units, least, most = window.grid.generators, self.must_be_on, window.committed
        is_known = ~np.isnan(state.generation_mw) | ~np.isnan(units.initial_hours)
        least_before = np.column_stack([state.online | ~is_known, least[:, :-1]])
        most_before = np.column_stack([state.online & is_known, most[:, :-1]])
        may_start, may_stop = most & ~least_before & (self.may_start | least), ~least & most_before
        start = model.variable("start", least & ~most_before & may_start, may_start)
        stop = model.variable("stop", ~most & least_before & may_stop, may_stop)
        model.minimise(start * (units.start_cost[:, None] / window.step_hours))
        model.minimise(
            stop * (units.stop_cost[:, None] * np.logical_not(self.is_out) / window.step_hours)
        )
        restart = start_cost(units, units.min_down_hours) * self.runs_on
        last_stop = units.stop_cost * self.stops_after
        model.minimise((1 - on[:, -1]) * (restart / window.step_hours))
        model.minimise(on[:, -1] * (last_stop / window.step_hours))
        was_off = np.where(state.online | ~is_known, np.inf, self.hours_off)
        refund_warm_starts(model, window, (start, may_start), (stop, may_stop), was_off)

        is_open = (least != most) | np.roll(least != most, 1, axis=1)
        is_open[:, 0] = (least != most)[:, 0] & is_known
        change = on - on.previous(state.online)
        model.constrain("switch", change - start + stop, 0, 0, is_open)
        is_free = (least != most).any(axis=1, keepdims=True) & np.ones_like(most)
        up, down = self.periods(units.min_up_hours), self.periods(units.min_down_hours)
        # A unit whose past is unknown may be on at first for nothing, but then owes its minimum.
        arrives = on * (~is_known[:, None] & (np.arange(window.steps) == 0))
        model.constrain(
            "minimum up",
            _trailing_sum(start + arrives, up) - on,
            high=0,
            where=is_free & self._is_ruled(up),
        )
        model.constrain(
            "minimum down",
            _trailing_sum(stop, down) + on,
            high=1,
            where=is_free & self._is_ruled(down),
        )
        return start, stop

    def _is_ruled(self, periods: Array) -> Array:
        """Where a unit has had no outage in its last `periods` periods."""
        period = np.arange(self.window.steps)
        is_out = np.broadcast_to(self.is_out, self.must_be_on.shape)
        last_out = np.maximum.accumulate(np.where(is_out, period, -np.inf), axis=1)
        return np.asarray(period - last_out >= periods[:, None])

    def _orderly_stops(self, stop: Expr) -> Expr:
        """The stops that a unit ramps down for: all but outages that come too soon for that."""
        if not np.any(self.is_out):
            return stop
        low, high = (np.roll(mw, 1, axis=1) for mw in self.window.output_range(self.problem.state))
        least, most = (mw[:, None] for mw in self.stopping_mw)
        return stop * ~(self.is_out & ((low > most) | (high < least)))

    def _add_output(self, model: Model, on: Expr, start: Expr, stop: Expr) -> Expr:
        """Add and return the units' output, in cost segments that are each limited by
        segment <= width x on - its part above the switching limit x (start + next stop)."""
        window, units = self.window, self.window.grid.generators
        pieces = self.cost_pieces
        width, (least, most) = pieces.end_mw - pieces.start_mw, units.running_range_mw(window)
        width = pieces.filled(most) if window.has_unit_limits else width
        start_cut, stop_cut = (
            (width - pieces.filled(mw[1][:, None])).clip(0)
            for mw in (self.starting_mw, self.stopping_mw)
        )
        period = np.arange(window.steps)
        next_stop = stop[:, np.roll(period, -1)] * (period < window.steps - 1)
        is_brief = (self.periods(units.min_up_hours) == 1)[:, None, None]
        is_settled = np.pad(self.must_be_on, ((0, 0), (1, 1)), constant_values=True)
        is_settled[:, 0] = self.problem.state.online | np.isnan(self.problem.state.generation_mw)
        is_steady = is_settled[:, :-2] & is_settled[:, 1:-1] & is_settled[:, 2:]
        cuts = np.array([start_cut, stop_cut])
        fill, binds = add_segments(model, self._segment_range(), width, cuts, ~is_steady[:, None])
        spare = on[:, None] * width - fill - next_stop[:, None] * (stop_cut * ~is_brief)
        model.constrain("running", spare - start[:, None] * start_cut, low=0, where=binds)
        stopping = binds & is_brief & (stop_cut > 0)
        model.constrain("stopping", spare - next_stop[:, None] * stop_cut, low=0, where=stopping)

        above_minimum = fill.sum(axis=1)
        if (raised := (least - units.min_mw[:, None]) * window.committed).any():
            model.constrain("minimum", above_minimum - on * raised, low=0, where=raised > 0)
        self._limit_negative_output(model, above_minimum, on, start, next_stop)
        self._limit_ramps(model, above_minimum, (on, start, stop))
        add_output_cost(model, window, pieces, fill, on)
        add_spinning_reserve(model, self.problem, pieces, fill, on)
        return above_minimum + on * units.min_mw[:, None]

    def _limit_ramps(self, model: Model, above_minimum: Expr, switches: StatusStartStop) -> None:
        """Add ramp limits. Measured from the output nearest zero, they hold across starts and stops
        too, and are eased there for a unit whose start-up or shut-down limit exceeds a ramp."""
        window, (on, start, stop) = self.window, switches
        units, may_be_on = window.grid.generators, window.committed
        rest = np.clip(0, units.min_mw, units.max_mw)[:, None]
        from_rest = above_minimum + on * (units.min_mw[:, None] - rest)
        down, up = ramp_limits_mw(self.problem)
        leap = (self.starting_mw[1][:, None] - rest - up).clip(0)
        drop = (self.stopping_mw[1][:, None] - rest - down).clip(0)
        is_eased, reach = (
            (leap + drop > 0).any(axis=1, keepdims=True),
            (units.max_mw - units.min_mw)[:, None],
        )
        limit_ramps(
            model, (down, up), from_rest, may_be_on & ~is_eased, reach + 0 * may_be_on[:, 1:]
        )
        if (binds := is_eased & may_be_on & np.pad(may_be_on[:, :-1], ((0, 0), (1, 0)))).any():
            change = from_rest - from_rest.previous(0 * rest[:, 0])
            model.constrain("rise", change - start * leap, high=up, where=binds)
            model.constrain("fall", change + stop * drop, low=-down, where=binds)

    def _segment_range(self) -> tuple[Array, Array]:
        """The least and the most MW in each cost segment, by unit, segment and period."""
        may_be_on = self.window.committed[:, None]
        least, most = (self.cost_pieces.filled(mw) * may_be_on for mw in self._output_range())
        return least, most

    def _limit_negative_output(
        self, model: Model, above_minimum: Expr, on: Expr, start: Expr, next_stop: Expr
    ) -> None:
        """Limit the MW that dispatchable loads draw as they start or stop, and in period 0."""
        window, least = self.window, self.window.grid.generators.min_mw[:, None]
        first_low, _ = window.cut(slice(1)).output_range(self.problem.state)
        at_first = (first_low - least) * (np.arange(window.steps) == 0) * ~self.must_be_on
        for name, binary, depth in (
            ("intake at first", on, at_first),
            ("intake starting", start, self.starting_mw[0][:, None] - least),
            ("intake stopping", next_stop, self.stopping_mw[0][:, None] - least),
        ):
            if (binds := (depth > 0) & window.committed).any():
                model.constrain(name, above_minimum - binary * depth, low=0, where=binds)

    def _output_range(self) -> tuple[Array, Array]:
        """A running unit's least and greatest output. Ramps narrow these in the first period."""
        window, units = self.window, self.window.grid.generators
        first_low, first_high = window.cut(slice(1)).output_range(self.problem.state)
        is_first = np.arange(window.steps) == 0
        low = np.where(is_first & self.must_be_on, first_low, units.min_mw[:, None])
        return low, np.where(is_first, first_high, units.running_range_mw(window)[1])


def _trailing_sum(switches: Expr, periods: Array) -> Expr:
    """The sum of each unit's starts or stops over its last `periods` periods."""
    units, steps = switches.shape
    age = np.arange(steps)[:, None] - np.arange(steps)
    unit, now, then = np.nonzero((age >= 0) & (age < periods[:, None, None]))
    return switches[unit, then].scatter_sum(unit * steps + now, (units, steps))


def refund_warm_starts(
    model: Model, window: Window, starts: MaskedSwitches, stops: MaskedSwitches, hours_off: Array
) -> None:
    """Make start costs depend on time off, as in Knueven, Ostrowski and Watson (2020).

    Every start pays for a cold start. Starts may be matched one to one with earlier stops, for a
    refund of what the unit saves by being still warm. `hours_off` are before the first period, and
    infinite for a unit that is on or cold.
    """
    units, (start, may_start), (stop, may_stop) = window.grid.generators, starts, stops
    is_warm = (units.warm_hours > units.min_down_hours[:, None]).any(axis=1)
    if not (rows := np.flatnonzero(is_warm)).size:
        return
    units, period = units.take(rows), np.arange(window.steps)
    longest = min(int(np.ceil(units.warm_hours.max() / window.step_hours)), window.steps)
    lag = np.arange(longest)[:, None]
    # Arrays are by unit, lag and period of the start. Lag 0 stands for the stop before the window.
    hours = np.where(
        lag, lag * window.step_hours, hours_off[rows, None, None] + period * window.step_hours
    )
    refund = units.start_cost[:, None, None] - start_cost(units, hours)
    is_rested = hours >= units.min_down_hours[:, None, None] - 1e-9
    has_stop = (lag <= period) & may_stop[rows][:, (period - lag).clip(0)] & is_rested
    is_open = (refund > 0) & may_start[rows, None] & ((lag == 0) | has_stop)
    match = model.variable("match", 0, is_open)
    may_match = is_open.any(axis=1)
    cold = model.variable("cold start", 0, may_match)
    model.constrain("one stop", match.sum(axis=1) + cold - start[rows], 0, 0, may_match)
    # Stated as surcharges on the warmest start, no cost is negative. The simplex method then begins
    # with nothing matched, and not with everything.
    most = (refund * is_open).max(axis=1)
    model.minimise(match * ((most[:, None] - refund) / window.step_hours))
    model.minimise((cold - start[rows]) * (most / window.step_hours))
    shape = len(rows), window.steps + 1
    origin = np.arange(len(rows))[:, None, None] * shape[1] + (period - lag + 1).clip(0) * (lag > 0)
    is_used = np.bincount(origin[is_open], minlength=np.prod(shape)).reshape(shape) > 0
    is_stop = np.arange(shape[1]) > 0
    offered = stop[rows][:, np.arange(shape[1]) - 1] * is_stop + ~is_stop
    model.constrain("one start", match.scatter_sum(origin, shape) - offered, high=0, where=is_used)
