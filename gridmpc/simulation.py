"""The main job: controllers side by side in closed loop, a day at a time."""

from collections.abc import Callable

import xarray as xr

from controllers.commitment import Scheduler
from controllers.uc_gsf import UcGsf
from gridmpc.roster import Choices, make, roster
from gridmpc.sources import Source, runnable
from simulator.briefing import ControlRoom, days
from simulator.devices import initial_state
from simulator.loop import Loop
from simulator.trace.results import completed, day_trace


def run(
    scenario: Source = "rts-gmlc",
    controllers: Choices | None = None,
    *,
    on_step: Callable[[], None] = lambda: None,
) -> xr.Dataset:
    """Simulate each controller on the same actuals, forecasts and commitment.

    A controller is a built-in name, "file.py:Class", or a class with a method `decide`. A mapping
    gives them labels. `on_step` is called after each step of each controller.
    """
    scenario = runnable(scenario)
    loops = {
        label: Loop(scenario.clock, make(label, maker), UcGsf())
        for label, maker in roster(controllers).items()
    }
    scheduler, traces, was_on = Scheduler(), [], None
    for steps in days(scenario):
        day = ControlRoom(scenario, scheduler, steps).run()
        if was_on is None:
            was_on = initial_state(scenario.grid, day[0].window.committed[:, 0]).online
        records = {label: loop.run(day, on_step) for label, loop in loops.items()}
        traces.append(day_trace(scenario, day, was_on, records))
        was_on = day[-1].actual.committed[:, 0]
    ends_a_plan = scenario.data_steps == scenario.clock.steps
    return completed(scenario, xr.concat(traces, "time"), ends_a_plan=ends_a_plan)
