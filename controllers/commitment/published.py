"""The PGLib-UC benchmark's model (Knueven, Ostrowski and Watson, 2020), with no load shedding.

Reserve and energy share a unit's ramp, start-up and shut-down limits. The constraints here allow
the same integer schedules as the published ones, with a tighter relaxation.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from controllers.blocks.devices import DeviceVariables
from controllers.blocks.units import add_output_cost
from controllers.commitment.milp import StatusStartStop, UnitCommitment
from controllers.commitment.segment_groups import add_segments
from controllers.solvers.expression import Expr
from controllers.solvers.model import Model
from simulator.data.arrays import Array
from simulator.devices.generators import ramps_mw

OFFERED = "offered"
"""The variable for output above the minimum, plus reserve. With reserve itself as the variable, the
relaxation is the same, but HiGHS does not find the cuts that count whole units against demand."""


@dataclass(frozen=True, eq=False, kw_only=True)
class PglibUcCommitment(UnitCommitment):
    required_mw: Array
    """The reserve requirement, by period."""

    has_slack = False

    @classmethod
    def from_commitment(cls, usual: UnitCommitment) -> Self:
        """The PGLib-UC form of a commitment; its own reserve replaces the one reserve product."""
        problem, required = usual.problem, usual.problem.reserve_mw.sum(axis=(0, 1))
        problem = replace(problem, window=replace(problem.window, reserve_mw=None))
        return cls(**vars(replace(usual, problem=problem)), required_mw=required)

    def add(self, model: Model, on: Expr) -> DeviceVariables:
        devices = super().add(model, on)
        for slack in ("shed", "surplus"):
            model.tighten(slack, 0, 0)
        return devices

    def _add_output(self, model: Model, on: Expr, start: Expr, stop: Expr) -> Expr:
        window, pieces = self.window, self.cost_pieces
        units = window.grid.generators
        least, span = units.min_mw[:, None], (units.max_mw - units.min_mw)[:, None]
        stretches, switches = (pieces.start_mw, pieces.end_mw), (on, start, stop)
        # Output must also ramp down to a stop. Reserve is capped only by the shut-down limit.
        down, _ = ramps_mw(units, window.step_hours)
        descent = self.stopping_mw[1] + np.arange(window.steps)[:, None] * down
        cuts, width = self._cuts_mw(stretches, descent), pieces.end_mw - pieces.start_mw
        fill, binds = add_segments(
            model, self._segment_range(), width, np.concatenate(cuts), np.array(True)
        )
        self._limit_near_start_stop(model, "running", fill, width, cuts, switches, binds)
        add_output_cost(model, window, pieces, fill, on)
        offered, above = model.variable(OFFERED, 0, span * window.committed), fill.sum(axis=1)
        model.constrain("holding", offered - above, low=0, where=window.committed)
        model.constrain("required", (offered - above).sum(axis=0), low=self.required_mw)
        last_mw = np.fmax(units.stopping_with_reserve_mw, self.stopping_mw[1])[None]
        whole = self._cuts_mw((least[:, None], (least + span)[:, None]), last_mw)
        may_be_on = window.committed[:, None]
        self._limit_near_start_stop(
            model, "offered", offered[:, None], span[:, None], whole, switches, may_be_on
        )
        self._limit_ramps_with_reserve(model, above, offered, switches)
        return above + on * least

    def _limit_near_start_stop(
        self,
        model: Model,
        name: str,
        mw: Expr,
        width_mw: Array,
        cuts_mw: tuple[Array, Array],
        switches: StatusStartStop,
        where: Array,
    ) -> None:
        """Limit `mw` in the periods after a start and before a stop, as in Pan and Guan (2016):

        mw <= width of its output range x on - MW out of reach x each nearby start or stop

        One row can hold only switches that the minimum up time makes exclusive; a second row covers
        any stops left out.
        """
        (on, start, stop), (start_cut, stop_cut) = switches, cuts_mw
        most = self.periods(self.window.grid.generators.min_up_hours)[:, None, None]
        starts, stops = ((cut > 0).sum(axis=0).clip(0, most) for cut in (start_cut, stop_cut))
        needs_second = where & (starts + stops > most)
        rows = {
            name: (starts, np.minimum(stops, most - starts), where),
            f"{name} stopping": (np.minimum(starts, most - stops), stops, needs_second),
        }
        for label, (after, before, binds) in rows.items():
            spare = on[:, None] * width_mw - mw
            for k in range(after.max()):
                spare -= _delayed(start, k)[:, None] * (start_cut[k] * (k < after))
            for k in range(before.max()):
                spare -= _delayed(stop, -1 - k)[:, None] * (stop_cut[k] * (k < before))
            model.constrain(label, spare, low=0, where=binds)

    def _cuts_mw(self, stretches: tuple[Array, Array], descent_mw: Array) -> tuple[Array, Array]:
        """The MW of each stretch of output that are out of reach, by periods after a start, and by
        periods before a stop. `descent_mw` is the output limit in those periods, by unit."""
        window, units, (low, high) = self.window, self.window.grid.generators, stretches
        lag = np.arange(min(self.periods(units.min_up_hours).max(), window.steps))
        ascent_mw = self.starting_mw[1] + lag[:, None] * ramps_mw(units, window.step_hours)[1]
        start_cut, stop_cut = (
            high - np.clip(limit[: len(lag), :, None, None], low, high)
            for limit in (ascent_mw, descent_mw)
        )
        return start_cut, stop_cut

    def _limit_ramps_with_reserve(
        self, model: Model, above: Expr, offered: Expr, switches: StatusStartStop
    ) -> None:
        """Add ramp limits on output above minimum plus reserve (Damci-Kurt and others, 2016)."""
        window, state, (on, start, stop) = self.window, self.problem.state, switches
        units = window.grid.generators
        span, least = (units.max_mw - units.min_mw)[:, None], units.min_mw[:, None]
        down, up = (mw[:, None] for mw in ramps_mw(units, window.step_hours))
        is_known = ~np.isnan(state.generation_mw)
        before = above.previous(np.nan_to_num(state.generation_mw - units.min_mw) * state.online)
        applies = is_known[:, None] | (np.arange(window.steps) > 0)
        rise = (on - start) * up + start * (self.starting_mw[1][:, None] - least)
        fall = (on - start) * down + stop * (self.stopping_mw[1][:, None] - least)
        model.constrain("rise", rise - offered + before, low=0, where=applies & (up < span))
        model.constrain("fall", fall - before + above, low=0, where=applies & (down < span))


def _delayed(values: Expr, periods: int) -> Expr:
    """`values` delayed by `periods` along the time axis, and padded with zeros."""
    source = np.arange(values.shape[1]) - periods
    return values[:, source % values.shape[1]] * ((source >= 0) & (source < values.shape[1]))
