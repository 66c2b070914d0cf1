"""A run that saves each day as it ends, and goes on from the last that was saved."""

from collections.abc import Iterator, Mapping
from contextlib import closing

from gridmpc.results.assembly import Piece, assemble
from gridmpc.runs.checkpoint.fingerprint import Facts, code_of, data_of, keys_of
from gridmpc.runs.checkpoint.folder import Checkpoint
from gridmpc.runs.closed_loop import Midnight, beginning, joined, simulate
from gridmpc.runs.controllers import Maker
from gridmpc.runs.executors.crew import Crew
from gridmpc.runs.executors.task import OnStep, UnpicklableError
from simulator.briefing import days
from simulator.errors import warn
from simulator.scenario import Scenario

LARGE = {"bus", "branch", "generator", "renewable"}
"""Variables along these dimensions are never in memory for more than a day."""
_STATE = "midnight"


def run_facts(scenario: Scenario, makers: Mapping[str, Maker]) -> Facts:
    return {"the command": "run"} | keys_of(scenario) | data_of(scenario) | code_of(makers)


def last_midnight(store: Checkpoint, scenario: Scenario, makers: Mapping[str, Maker]) -> Midnight:
    saved: Midnight = store[_STATE] if _STATE in store else beginning(scenario, makers)
    return saved


def record(
    store: Checkpoint, scenario: Scenario, start: Midnight, workers: int | None, on_step: OnStep
) -> None:
    """Simulate the days that are left, and write the output."""
    is_resumable = True
    with closing(Crew(scenario, workers, on_step)) as crew:
        for trace, at in simulate(scenario, start, crew):
            store[f"until-{at.steps_done}"] = trace
            if at.steps_done == scenario.clock.steps:
                store[_STATE] = Midnight(at.steps_done, at.scheduler, {})
            elif is_resumable:
                is_resumable = _save_state(store, at)
    _write(store, scenario)


def _save_state(store: Checkpoint, at: Midnight) -> bool:
    try:
        store[_STATE] = at
    except UnpicklableError as error:
        warn(f"a controller's state cannot be saved, so --resume would not save time: {error}")
        return False
    return True


def _write(store: Checkpoint, scenario: Scenario) -> None:
    spans = {f"until-{steps.stop}": steps for steps in days(scenario)}
    each_day = (store[name] for name in spans)
    frame = joined(scenario, (day.drop_dims(LARGE) for day in each_day))

    def pieces() -> Iterator[Piece]:
        for name, steps in spans.items():
            large = {k: v for k, v in store[name].variables.items() if k not in frame.variables}
            yield Piece(large, {"time": slice(steps.start, steps.stop)})

    with store.finishing() as draft:
        assemble(draft, frame, pieces(), {})
