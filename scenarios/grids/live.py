"""Networks passed as Python objects, which are copied so that later edits have no effect."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass
from importlib import import_module
from typing import Any, Literal

from simulator.errors import InputError


@dataclass(frozen=True, eq=False, repr=False)
class InMemoryNetwork:
    """A copy of a network that was given as a Python object instead of a file."""

    kind: Literal["pypsa", "pandapower", "PYPOWER"]
    content: Any
    """The network in a form that can be pickled: an xarray dataset, JSON text or a dict."""

    @classmethod
    def from_object(cls, given: Any) -> "InMemoryNetwork | None":
        """Copy a PyPSA, pandapower or PYPOWER network. Returns None for any other object."""
        packages = {base.__module__.partition(".")[0] for base in type(given).__mro__}
        if "pypsa" in packages and hasattr(given, "export_to_netcdf"):
            return cls("pypsa", given.export_to_netcdf().copy(deep=True))
        if "pandapower" in packages and isinstance(given, Mapping):
            return cls("pandapower", import_optional("pandapower").to_json(given))
        if isinstance(given, Mapping) and {"baseMVA", "bus"} <= given.keys():
            return cls("PYPOWER", deepcopy(dict(given)))
        return None

    def __repr__(self) -> str:
        return f"the {self.kind} network"


def import_optional(package: str, source: object = "") -> Any:
    try:
        return import_module(package)
    except ImportError:
        raise InputError(
            f"{source}: reading it needs {package}: pip install 'gridmpc[{package}]'"
        ) from None
