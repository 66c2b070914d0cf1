"""Which controllers take part: built-in names, `file.py:Class`, and classes from Python."""

import hashlib
import inspect
import os
import sys
import traceback
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from scenarios.paths import local_path
from scenarios.problems import suggestion
from scenarios.text import read_text
from simulator.errors import InputError
from simulator.protocol import Controller

BUILT_IN = {
    "uc-gsf": "controllers.dispatch.uc_gsf:UcGsf",
    "dc": "controllers.dispatch.dc:Dc",
    "ac-lp": "controllers.dispatch.ac_lp:AcLp",
    "sdp": "controllers.dispatch.sdp:Sdp",
}
DEFAULT = ("uc-gsf", "dc", "ac-lp")
FROM_A_FILE = "gridmpc_user_"

Maker = Callable[[], Controller]
Choice = str | Maker | Controller
Choices = Choice | Iterable[Choice] | Mapping[str, Choice]


@dataclass(frozen=True)
class FromFile:
    maker: Maker
    checksum: str
    """Of the file, and of the modules beside it that it imports."""

    def __call__(self) -> Controller:
        return self.maker()


def roster(choices: Choices | None) -> dict[str, Maker]:
    """Each controller's label, and what makes a fresh one."""
    if isinstance(choices, Mapping):
        makers = {str(label): _resolve(choice)[1] for label, choice in choices.items()}
    else:
        if choices is None:
            choices = DEFAULT
        elif isinstance(choices, str) or not isinstance(choices, Iterable):
            choices = [choices]
        makers = {}
        for choice in choices:
            label, maker = _resolve(choice)
            if label in makers:
                raise InputError(f"controller {label!r} is given twice; labels must differ")
            makers[label] = maker
    if not makers:
        raise InputError(f"no controller is given; the built-in ones are {', '.join(BUILT_IN)}")
    return makers


def make(label: str, maker: Maker) -> Controller:
    try:
        controller = maker()
    except Exception as error:
        raise InputError(
            f"controller {label!r} cannot be made without arguments: "
            f"{type(error).__name__}: {error}"
        ) from error
    if not callable(getattr(controller, "decide", None)):
        raise InputError(f"controller {label!r} has no method decide(self, observation)")
    return controller


def may_move(controller: Controller) -> bool:
    """Whether it may run in another process. The caller may be watching an object of their own."""
    return type(controller).__module__.startswith(("controllers.", FROM_A_FILE))


def _resolve(choice: Any) -> tuple[str, Maker]:
    if isinstance(choice, str):
        return _named(choice)
    if inspect.isclass(choice) or (callable(choice) and not hasattr(choice, "decide")):
        return getattr(choice, "__name__", type(choice).__name__), choice
    return type(choice).__name__, lambda: choice


def _named(text: str) -> tuple[str, Maker]:
    if text in BUILT_IN:
        home, _, name = BUILT_IN[text].partition(":")
        return text, getattr(import_module(home), name)
    file, _, name = text.rpartition(":")
    if not file or not name:
        hint = (
            "; name its class, as in file.py:Class" if ".py" in text else suggestion(text, BUILT_IN)
        )
        raise InputError(f"there is no controller {text!r}{hint}")
    module = _imported(local_path(file))
    classes = {k: v for k, v in vars(module).items() if hasattr(v, "decide")}
    if name not in classes:
        hint = suggestion(name, classes)
        raise InputError(f"{file}: there is no class {name!r} with a method decide{hint}")
    return name, FromFile(_resolve(classes[name])[1], _checksum(module))


def _imported(path: Path) -> ModuleType:
    """The file as a module whose name hides no other, and which travels with its classes."""
    source = read_text(path)
    name = f"{FROM_A_FILE}{hashlib.sha256(source.encode()).hexdigest()[:16]}"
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
    for own in (module, *_neighbours(Path(folder))):
        cloudpickle.register_pickle_by_value(own)
    return module


def _checksum(module: ModuleType) -> str:
    beside = _neighbours(Path(module.__file__ or "").parent)
    files = [Path(other.__file__ or "") for other in beside]
    sources = sorted(file.read_bytes() for file in files if file.exists())
    return hashlib.sha256(b"".join([module.__name__.encode(), *sources])).hexdigest()[:16]


def _neighbours(folder: Path) -> list[ModuleType]:
    """The modules that were imported from single files in the folder."""
    return [
        module
        for name, module in list(sys.modules.items())
        if isinstance(module, ModuleType)
        and vars(module).get("__file__") == f"{folder}{os.sep}{name}.py"
    ]
