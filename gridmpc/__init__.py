"""Model-predictive operations simulator for power grids with wind and storage.

    scenario = gridmpc.load("rts-gmlc", {"time.hours": 6})
    trace = gridmpc.run(scenario, ["uc-gsf", "dc"])
    print(gridmpc.summary(trace))

The names in `__all__` are the whole public interface. Each is imported when it is first used.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gridmpc.shadowing import refuse_hidden_packages

refuse_hidden_packages()

if TYPE_CHECKING:
    from gridmpc.files import open_trace, save
    from gridmpc.floor import bound
    from gridmpc.optimal_flow import opf
    from gridmpc.reporting import figures, report
    from gridmpc.simulation import run
    from gridmpc.siting import site
    from gridmpc.studies import study
    from gridmpc.sweeps import sweep
    from gridmpc.table import summary
    from scenarios.load import load
    from simulator.errors import GridmpcWarning, InputError, SolveError
    from simulator.protocol import Observation, Setpoints
    from simulator.scenario import Scenario

_HOMES = {
    "GridmpcWarning": "simulator.errors",
    "InputError": "simulator.errors",
    "Observation": "simulator.protocol",
    "Scenario": "simulator.scenario",
    "Setpoints": "simulator.protocol",
    "SolveError": "simulator.errors",
    "sweep": "gridmpc.sweeps",
    "site": "gridmpc.siting",
    "bound": "gridmpc.floor",
    "study": "gridmpc.studies",
    "report": "gridmpc.reporting",
    "figures": "gridmpc.reporting",
    "load": "scenarios.load",
    "open_trace": "gridmpc.files",
    "opf": "gridmpc.optimal_flow",
    "run": "gridmpc.simulation",
    "save": "gridmpc.files",
    "summary": "gridmpc.table",
}

__all__ = [
    "GridmpcWarning",
    "InputError",
    "Observation",
    "Scenario",
    "Setpoints",
    "SolveError",
    "bound",
    "figures",
    "load",
    "open_trace",
    "opf",
    "report",
    "run",
    "save",
    "site",
    "study",
    "summary",
    "sweep",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'gridmpc' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
