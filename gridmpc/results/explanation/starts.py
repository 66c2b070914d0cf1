"""The starts that the day-ahead plan's economics did not call for, and the state at each."""

from collections.abc import Iterator

import numpy as np

from gridmpc.results.explanation import conditions
from gridmpc.results.explanation.findings import Finding, clauses, mw_text
from gridmpc.results.explanation.operation import Operation
from simulator.data.arrays import Array
from simulator.data.operating_point import Reason

DECIDED_BY = {
    Reason.INTRADAY: "the rule for fast starts",
    Reason.VOLTAGE: "the check of voltages",
    Reason.LOOK_AHEAD: "the look-ahead",
    Reason.RULE: "your rule or schedule",
}


def start_findings(run: Operation, steps: range, start_cost: Array) -> Iterator[Finding]:
    """The steps of units that were started off plan, for as long as that reason kept them on.

    They are valued at the unit's running cost, and its `start_cost`, which is by unit and step.
    """
    if "commitment_reason" not in run.trace:
        return
    units, reason, output = run.grid.generators, run["commitment_reason"], run["generation"]
    is_off_plan = reason[:, steps] > Reason.DAY_AHEAD
    if not is_off_plan.any():
        return
    is_start = run.is_start
    if "seam" in run.trace:  # Two pieces may differ in their units, with no start in either.
        is_start = is_start & ((run["seam"] == 0) | ~np.isnan(run["notice_given"]))
    rate = units.cost_rate(run.window, {"generation_mw": output})
    rate = rate + start_cost / run.window.step_hours
    for offset, unit in np.argwhere(is_off_plan.T):
        step, name = steps[offset], units.name[[unit]]
        why = Reason(int(reason[unit, step]))
        detail = _detail(run, unit, step, why) if is_start[unit, step] else ""
        mw = output[[unit], step]
        yield Finding("start", why.name.lower(), name[0], step, name, mw, rate[unit, step], detail)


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
    return clauses(
        started,
        conditions.outages(run, step, inside),
        conditions.day_ahead_error(run, step, inside),
        others,
    )


def _is_off_plan(run: Operation, step: int) -> Array:
    return np.asarray(run["commitment_reason"][:, step] > Reason.DAY_AHEAD)
