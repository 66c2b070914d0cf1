"""The scenario that a public function is given."""

from pathlib import Path

from scenarios.load import load
from simulator.errors import InputError
from simulator.scenario import Scenario

Source = Scenario | str | Path


def runnable(source: Source) -> Scenario:
    """A loaded scenario whose costs can be optimised."""
    scenario = source if isinstance(source, Scenario) else load(source)
    if faults := list(dict.fromkeys(scenario.cost_faults)):
        more = [f"and {len(faults) - 5} more units"] if len(faults) > 5 else []
        raise InputError(*faults[:5], *more)
    return scenario
