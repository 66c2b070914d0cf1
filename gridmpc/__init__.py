"""Model-predictive operations simulator for power grids with wind and storage.

    scenario = gridmpc.load("rts-gmlc", {"time.hours": 6})
    trace = gridmpc.run(scenario, ["uc-gsf", "dc"])
    print(gridmpc.summary(trace))

The names in `__all__` are the whole public interface. Each is imported when it is first used.
"""

import ast
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from controllers.dispatch.dc.formulation import formulate as formulate
    from gridmpc.results.explanation import explain as explain
    from gridmpc.results.files import open_trace as open_trace
    from gridmpc.results.files import save as save
    from gridmpc.results.lower_bound import bound as bound
    from gridmpc.results.report import figures as figures
    from gridmpc.results.report import report as report
    from gridmpc.results.settlement import settle as settle
    from gridmpc.results.table import summary as summary
    from gridmpc.runs.closed_loop import run as run
    from gridmpc.runs.controllers import controller as controller
    from gridmpc.runs.gym import environment as environment
    from gridmpc.runs.optimal_flow import opf as opf
    from gridmpc.runs.plan_alone import commit as commit
    from gridmpc.runs.power_flow import flow as flow
    from gridmpc.runs.siting import site as site
    from gridmpc.runs.sources import load as load
    from gridmpc.runs.stepping import Simulation as Simulation
    from gridmpc.runs.sweep import sweep as sweep
    from gridmpc.studies import study as study
    from simulator.data.operating_point import Setpoints as Setpoints
    from simulator.errors import GridmpcWarning as GridmpcWarning
    from simulator.errors import InputError as InputError
    from simulator.errors import SolveError as SolveError
    from simulator.operation.window import Observation as Observation
    from simulator.scenario.definition import Scenario as Scenario

# The imports above are the one list of public names. Running them would load every solver.
_MODULE_BY_NAME = {
    alias.name: str(node.module)
    for node in ast.walk(ast.parse(Path(__file__).read_bytes()))
    if isinstance(node, ast.ImportFrom)
    for alias in node.names
    if alias.asname
}
__all__ = sorted(_MODULE_BY_NAME)


def __getattr__(name: str) -> Any:
    if name not in _MODULE_BY_NAME:
        raise AttributeError(f"module 'gridmpc' has no attribute {name!r}")
    return getattr(import_module(_MODULE_BY_NAME[name]), name)


def __dir__() -> list[str]:
    return __all__


def _refuse_shadowed_packages() -> None:
    """Raise ImportError if a user's file, such as controllers.py, hides a package of gridmpc."""
    root = Path(__file__).resolve().parent.parent
    for name in ("simulator", "controllers", "scenarios"):
        spec = find_spec(name)
        found = spec and (spec.origin or next(iter(spec.submodule_search_locations or ()), None))
        if found and Path(found).resolve().parent != root / name:
            raise ImportError(
                f"{found} hides gridmpc's own package '{name}'. Rename it, or start Python "
                "from another folder."
            )


_refuse_shadowed_packages()
