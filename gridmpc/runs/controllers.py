"""Finds and constructs built-in controllers, and users' controllers, forecasters and rules."""

import hashlib
import os
import sys
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any, cast

import cloudpickle

from scenarios.keys.policies import BUILT_IN as POLICIES
from scenarios.reading.paths import local_path
from scenarios.reading.problems import suggestion
from scenarios.reading.text import read_text
from simulator.errors import InputError
from simulator.operation.window import Controller

BUILT_IN = {
    "uc-gsf": "controllers.dispatch.uc_gsf:UcGsf",
    "dc": "controllers.dispatch.dc:Dc",
    "ac-lp": "controllers.dispatch.ac_lp:AcLp",
    "sdp": "controllers.dispatch.sdp:Sdp",
}
USER_MODULE_PREFIX = "gridmpc_user_"

ROLE_METHODS = {
    "controller": ("decide(self, observation)",),
    "forecaster": ("forecast(self, known, times)",),
    "rule": ("commit(self, known, planned)", "revise(self, known, schedule)"),
}
"""For each role in a policy, the methods of which a user's class needs at least one."""

Factory = Callable[[], Any]


@dataclass(frozen=True)
class FileFactory:
    factory: Factory
    checksum: str
    """A checksum of the user's file, and of the modules that it imports from the same folder."""

    def __call__(self) -> Any:
        return self.factory()


def controller(name: str) -> Controller:
    """A fresh built-in controller, to wrap or to call. Keep one for a whole run: it starts each
    window from the last.

        inner = gridmpc.controller("ac-lp")
        setpoints = inner.decide(observation)

    Args:
        name: "uc-gsf", "dc", "ac-lp" or "sdp".
    """
    if isinstance(name, str) and name in BUILT_IN:
        return cast(Controller, factory_by_name(name)())
    if isinstance(name, str) and (policy := POLICIES.get(name)):
        raise InputError(
            f"{name} is a policy, whose controller is {policy.controller}; its forecast and "
            "commitment come from the scenario's keys, or from Simulation's policy"
        )
    raise InputError(f"there is no built-in controller {name!r}{suggestion(name, BUILT_IN)}")


def construct(label: str, factory: Factory, role: str = "controller") -> Any:
    """Construct a policy's controller, forecaster or rule, and check that it has the method."""
    whose = f"controller {label!r}" if role == "controller" else f"the {role} of {label!r}"
    try:
        made = factory()
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        raise InputError(f"{whose} cannot be made without arguments: {cause}") from error
    if not _has_role_method(role, made):
        method = ROLE_METHODS[role][0]
        raise InputError(f"{whose} has no method {method}: it is a {type(made).__name__}")
    return made


def factory_for(given: Any, role: str = "controller") -> Factory:
    """A factory for what the user gave: a class or function as it is, or an object wrapped."""
    is_maker = isinstance(given, type) or (callable(given) and not _has_role_method(role, given))
    return cast(Factory, given) if is_maker else lambda: given


def factory_by_name(text: str, role: str = "controller") -> Factory:
    """The factory for a built-in controller's name, or for file.py:Class, whose file is run."""
    home, _, name = BUILT_IN.get(text, text).rpartition(":")
    if text in BUILT_IN:
        return factory_for(getattr(import_module(home), name))
    module = _import_file(local_path(home))
    classes = {k: v for k, v in vars(module).items() if _has_role_method(role, v)}
    if name not in classes:
        method, hint = ROLE_METHODS[role][0].partition("(")[0], suggestion(name, classes)
        raise InputError(f"{home}: there is no class {name!r} with a method {method}{hint}")
    return FileFactory(factory_for(classes[name], role), _code_checksum(module))


def _has_role_method(role: str, given: Any) -> bool:
    return any(callable(getattr(given, x.partition("(")[0], None)) for x in ROLE_METHODS[role])


def _import_file(path: Path) -> ModuleType:
    """Import a user's file under a unique module name, so that workers get its code by value."""
    source = read_text(path)
    name = f"{USER_MODULE_PREFIX}{hashlib.sha256(source.encode()).hexdigest()[:16]}"
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path.resolve())
    if (folder := str(path.resolve().parent)) not in sys.path:
        sys.path.append(folder)  # Last, so that it can import its neighbours and hides nothing.
    try:
        exec(compile(source, module.__file__, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == module.__file__]
        line = lines[-1] if lines else getattr(error, "lineno", 1)
        raise InputError(f"{path}, line {line}: {type(error).__name__}: {error}") from error
    for own in (module, *_modules_in(Path(folder))):
        cloudpickle.register_pickle_by_value(own)
    return module


def _code_checksum(module: ModuleType) -> str:
    beside = _modules_in(Path(module.__file__ or "").parent)
    files = [Path(other.__file__ or "") for other in beside]
    sources = sorted(file.read_bytes() for file in files if file.exists())
    return hashlib.sha256(b"".join([module.__name__.encode(), *sources])).hexdigest()[:16]


def _modules_in(folder: Path) -> list[ModuleType]:
    """The imported modules whose files lie directly in the folder."""
    return [
        module
        for name, module in list(sys.modules.items())
        if isinstance(module, ModuleType)
        and vars(module).get("__file__") == f"{folder}{os.sep}{name}.py"
    ]
