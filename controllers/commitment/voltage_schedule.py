"""Voltage set points for the day, from an AC optimal power flow of each period of the plan."""

from dataclasses import replace

import numpy as np

from controllers.dispatch.ac_lp import AcLp
from controllers.problem import DispatchProblem, planned_terminal
from simulator.data.arrays import Array
from simulator.data.clock import PLAN_EVERY_HOURS
from simulator.data.operating_point import Plan, Reason, State
from simulator.errors import SolveError, warn
from simulator.operation.window import Window
from simulator.settings import ControllerSettings, SecuritySettings

MARGIN = 0.15
"""Of a bus's voltage range, kept clear at each end: the day will not go as it is planned."""


def voltage_schedule(window: Window, state: State, plan: Plan, length: int) -> Array:
    """Bus by step of `plan`. The window is in periods of `length` steps.

    Units are on as planned and free of their ramps, and batteries go to their planned levels.
    """
    buses, own = (
        window.grid.buses,
        {"controller": ControllerSettings(), "security": SecuritySettings()},
    )
    margin = MARGIN * (buses.max_pu - buses.min_pu)
    inner = replace(buses, min_pu=buses.min_pu + margin, max_pu=buses.max_pu - margin)
    window = replace(
        window.with_units(plan.reason[:, ::length] != Reason.OFF),
        grid=replace(window.grid, buses=inner),
        settings=window.settings.model_copy(update=own),
    )
    schedule, level = np.tile(buses.setpoint_pu[:, None], window.steps), state.storage_mwh
    optimiser, anywhere = AcLp(), np.full(len(window.committed), np.nan)
    for period in range(min(window.steps, round(PLAN_EVERY_HOURS / window.step_hours))):
        one, planned = window.cut(slice(period, period + 1)), plan.cut(slice((period + 1) * length))
        start = State(anywhere, one.committed[:, 0], level)
        try:
            answer = optimiser.solve_next(
                DispatchProblem(one, start, planned_terminal(one, planned)), 1
            )
            found = answer.point.voltage_pu
            schedule[:, period:] = np.where(found > 0, found, schedule[:, [period]])
        except SolveError as error:
            warn(f"the voltage schedule is held through an hour of the plan: {error}")
        level = planned.storage_mwh[:, -1]
    return schedule.repeat(length, axis=1)
