"""The main job: controllers side by side in closed loop, a day at a time."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass

import xarray as xr
from threadpoolctl import threadpool_limits

from controllers.commitment import Scheduler
from controllers.dispatch.uc_gsf import UcGsf
from gridmpc.runs.controllers import Choices, Maker, make, roster
from gridmpc.runs.executors.crew import Crew
from gridmpc.runs.executors.task import OnStep, ignore
from gridmpc.runs.sources import Source, runnable
from simulator.briefing import days
from simulator.devices import initial_state
from simulator.grid import Array
from simulator.loop import Loop
from simulator.scenario import Scenario
from simulator.trace.results import completed, day_trace


@dataclass(frozen=True, eq=False)
class Midnight:
    """All that a run carries from one day into the next."""

    steps_done: int
    scheduler: Scheduler
    loops: dict[str, Loop]
    was_on: Array | None = None


def run(
    scenario: Source = "rts-gmlc",
    controllers: Choices | None = None,
    *,
    workers: int | None = None,
    on_step: OnStep = ignore,
) -> xr.Dataset:
    """Simulate each controller on the same actuals, forecasts and commitment.

    A controller is a built-in name, "file.py:Class", or a class with a method `decide`. A mapping
    gives them labels. Those given by name run in up to `workers` processes: by default one for
    each core, if the run is long enough to gain by it. `on_step` is called after each step of
    each controller.
    """
    scenario = runnable(scenario)
    start = beginning(scenario, roster(controllers))
    with closing(Crew(scenario, workers, on_step)) as crew:
        return joined(scenario, (day for day, _ in simulate(scenario, start, crew)))


def beginning(scenario: Scenario, makers: Mapping[str, Maker]) -> Midnight:
    loops = {label: Loop(scenario.clock, make(label, makers[label]), UcGsf()) for label in makers}
    return Midnight(0, Scheduler(), loops)


def simulate(scenario: Scenario, at: Midnight, crew: Crew) -> Iterator[tuple[xr.Dataset, Midnight]]:
    """Each remaining day's variables, and the state after it, which holds until the next."""
    remaining = [steps for steps in days(scenario) if steps.start >= at.steps_done]
    for steps, tomorrow in zip(remaining, [*remaining[1:], None], strict=False):
        with threadpool_limits(1):
            trace, at = _one_day(scenario, at, crew, steps, tomorrow)
        yield trace, at


def joined(scenario: Scenario, each_day: Iterable[xr.Dataset]) -> xr.Dataset:
    ends_a_plan = scenario.data_steps == scenario.clock.steps
    return completed(scenario, xr.concat(list(each_day), "time"), ends_a_plan=ends_a_plan)


def _one_day(
    scenario: Scenario, at: Midnight, crew: Crew, steps: range, tomorrow: range | None
) -> tuple[xr.Dataset, Midnight]:
    day, scheduler = crew.briefings(at.scheduler, steps)
    operated = crew.operate(at.loops, (day, scheduler), tomorrow)
    was_on = at.was_on
    if was_on is None:
        was_on = initial_state(scenario.grid, day[0].window.committed[:, 0]).online
    records = {label: own for label, (_, own) in operated.items()}
    loops = {label: loop for label, (loop, _) in operated.items()}
    after = Midnight(steps.stop, scheduler, loops, day[-1].actual.committed[:, 0])
    return day_trace(scenario, day, was_on, records), after
