"""The starts that the day-ahead plan's economics did not call for, and the state at each."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from controllers.planning.lower_bound.runs import trace_array
from gridmpc.results.explanation import conditions
from gridmpc.results.explanation.findings import Finding, clauses, mw_text
from gridmpc.results.explanation.operation import Operation
from simulator.data.arrays import Array
from simulator.data.operating_point import Reason
from simulator.devices.unit_switching import initial_hours_off, startup_costs
from simulator.network.grid import Grid
from simulator.operation.supply import initial_state
from simulator.trace.parameters import step_hours_of

DECIDED_BY = {
    Reason.INTRADAY: "the rule for fast starts",
    Reason.VOLTAGE: "the check of voltages",
    Reason.LOOK_AHEAD: "the look-ahead",
    Reason.RULE: "your rule or schedule",
}


class OffPlanStarts:
    """One policy's off-plan starts over a whole run. Each lasts until the unit stops, or the
    day-ahead plan has it on, and keeps the reason that it began with."""

    def __init__(self, trace: xr.Dataset, grid: Grid) -> None:
        units, on = grid.generators, trace_array(trace, "committed") > 0
        was_on, has_reasons = initial_state(grid, on[:, 0]).online, "commitment_reason" in trace
        reason = trace_array(trace, "commitment_reason") if has_reasons else on
        self.is_start = on & ~np.column_stack([was_on, on[:, :-1]]) & (reason > Reason.DAY_AHEAD)
        if "seam" in trace:  # Two pieces may differ in their units, with no start in either.
            is_announced = ~np.isnan(trace_array(trace, "notice_given"))
            self.is_start &= (trace["seam"].values == 0) | is_announced
        begins = self.is_start | (reason <= Reason.DAY_AHEAD)
        began = np.maximum.accumulate(begins * np.arange(on.shape[1]), axis=1)
        self.reason = np.take_along_axis(reason * self.is_start, began, axis=1)
        hours_off = initial_hours_off(units, was_on)
        self.cost = startup_costs(units, on, hours_off, step_hours_of(trace)) * self.is_start

    def findings(self, run: Operation, steps: range, first: int) -> Iterator[Finding]:
        """The steps of those units in a part of the run that begins with the step `first`. They are
        valued at the cost of the start and of running."""
        units, output = run.grid.generators, run["generation"]
        rate = units.cost_rate(run.window, {"generation_mw": output})
        for offset, unit in np.argwhere(self.reason[:, np.add(steps, first)].T):
            step, name = steps[offset], units.name[[unit]]
            at = unit, first + step
            why, value = Reason(int(self.reason[at])), rate[unit, step]
            value += self.cost[at] / run.window.step_hours
            detail = _detail(run, unit, step, why) if self.is_start[at] else ""
            mw = output[[unit], step]
            yield Finding("start", why.name.lower(), name[0], step, name, mw, value, detail)


def _detail(run: Operation, unit: int, step: int, why: Reason) -> str:
    units, place = run.grid.generators, run.interconnection[:, step]
    inside, decider = place == place[units.bus[unit]], DECIDED_BY[why]
    if why == Reason.INTRADAY and run.settings.security.is_enforced:
        decider += " or the check of security"
    started = f"{decider} started it"
    if why == Reason.RULE:
        return started
    if why == Reason.VOLTAGE:
        mvar, bus = run["generation_mvar"][unit, step], units.bus[unit]
        acted = f"it {'absorbed' if mvar < 0 else 'gave'} {mw_text(abs(mvar), 'MVAr')}"
        voltage = f"bus {run.grid.buses.name[bus]} was at {run['voltage'][bus, step]:.3f} p.u."
        return clauses(started, f"{voltage}, and {acted}")
    is_other = inside[units.bus] & ~(run.is_start[:, step] & _is_off_plan(run, step))
    spare = (run.output_range[1][:, step] - run["generation"][:, step]) @ is_other
    spare -= run["generation"][:, step] @ (inside[units.bus] & ~is_other)
    spare -= run["load_shed"][inside, step].sum()
    if spare < -run.tolerance_mw:
        others = f"the units already running were {mw_text(-spare)} short"
    else:
        others = f"the units already running had {mw_text(max(round(spare, 3), 0))} to spare"
    is_up = run.grid.reserves.direction == "up"
    if inside.all() and (reserve := run["reserve_required"][is_up, step].sum()) > 0:
        others += f", with {mw_text(reserve)} of reserve to hold"
    error = conditions.day_ahead_error(run, step, inside)
    is_cautious = run.settings.forecast.update not in ("none", "perfect")
    if why == Reason.INTRADAY and is_cautious and "above" in error:
        error += ", and the rule allows for that error to grow"
    return clauses(
        started,
        conditions.outages(run, step, inside),
        error,
        others,
    )


def _is_off_plan(run: Operation, step: int) -> Array:
    return np.asarray(run["commitment_reason"][:, step] > Reason.DAY_AHEAD)
