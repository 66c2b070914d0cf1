"""Checks that the outages of [security] name branches or their devices."""

from scenarios.keys.schema import ScenarioFile
from scenarios.reading.problems import Key, Problems, suggestion
from simulator.network.equipment import outage_names
from simulator.network.grid import Grid
from simulator.settings import PolicySettings


def check_outages(keys: ScenarioFile, grid: Grid, problems: Problems) -> None:
    tables: dict[Key, PolicySettings] = {("policy", name): x for name, x in keys.policy.items()}
    names = dict.fromkeys(filter(None, outage_names(grid.branches).tolist()))
    for table, own in ({(): keys} | tables).items():
        for name in [name for name in own.security.outages or () if name not in names]:
            hint = suggestion(name, names)
            problems.add((*table, "security", "outages"), f"no branch {name} is in service{hint}")
