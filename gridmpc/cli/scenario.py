"""`gridmpc check`, `init` and `list`: validate a scenario, write a starter, list the built-ins."""

from pathlib import Path
from typing import Annotated

from gridmpc.cli import options, terminal
from gridmpc.cli.options import path_argument


def check(
    source: options.Source,
    sets: options.Sets = None,
    unsets: options.Unsets = None,
    as_json: options.Json = False,
) -> None:
    """Validate a scenario without solving anything."""
    from gridmpc.runs.sources import load_runnable

    scenario = load_runnable(options.load_scenario(source, sets, unsets))
    grid, clock = scenario.grid, scenario.clock
    demand = scenario.demand.actual[:, scenario.warm_up_steps :][:, : clock.steps]
    tables = ("buses", "branches", "generators", "renewables", "storage", "links")
    facts = {name: len(getattr(grid, name)) for name in tables} | {
        "steps": clock.steps,
        "step_minutes": clock.step_minutes,
        "start": str(clock.start),
        "peak_demand_mw": round(float(demand.sum(axis=0).max()), 6),
        "capacity_mw": round(float(grid.generators.max_mw.sum()), 6),
    }
    if as_json:
        terminal.print_json(facts)
    else:
        rows = [[name, str(value)] for name, value in facts.items()]
        terminal.print_table([scenario.name, "is valid"], rows)


def init(
    directory: Annotated[Path, path_argument(metavar="DIR", help="Made if missing.")],
) -> None:
    """Write a commented starter scenario, with sample files."""
    from scenarios.starter import write_starter

    print(f"Wrote a starter. Try: gridmpc run {write_starter(directory)}")


def list_builtins(as_json: options.Json = False) -> None:
    """List the built-in scenarios."""
    from scenarios.builtin import BUILTINS

    if as_json:
        terminal.print_json(BUILTINS)
    else:
        terminal.print_table(["Scenario", ""], [list(row) for row in BUILTINS.items()], left=2)
