"""The papers' experiments, run as ordinary scenarios, with each claim beside what is measured."""

from collections.abc import Callable
from datetime import datetime
from importlib import import_module
from itertools import count
from pathlib import Path
from types import ModuleType

import pandas as pd

from gridmpc.studies.folder import StudyFolder
from scenarios.reading.paths import local_path
from scenarios.reading.problems import suggestion
from simulator.errors import InputError

__all__ = ["study"]

NAMES = ("felder-hiskens", "gayme-topcu", "chandy", "thrampoulidis")


def study(
    name: str,
    folder: str | Path | None = None,
    *,
    overwrite: bool = False,
    on_step: Callable[[], None] = lambda: None,
) -> pd.DataFrame:
    """Reproduce a paper. Its scenarios, traces, figures and table go into `folder`.

    That is by default a new one under ./outputs/. The table has a row for each claim: what the
    `paper` says, what is `measured`, that as one `value`, and the `verdict`. Its `attrs` hold the
    `title`, the `folder`, `notes` on what stands in for unpublished inputs, and `fallback_steps`.
    """
    paper = module_of(name)
    kept = StudyFolder(local_path(folder) if folder else _new_folder(name), overwrite, on_step)
    table = pd.DataFrame(paper.reproduce(kept)).set_index("claim")
    table.to_csv(kept.path / "findings.csv")
    notes = "\n\n".join([paper.TITLE, *paper.NOTES]) + "\n"
    (kept.path / "notes.txt").write_text(notes, encoding="utf-8")
    table.attrs = {
        "title": paper.TITLE,
        "folder": str(kept.path),
        "notes": list(paper.NOTES),
        "fallback_steps": kept.fallback_steps,
    }
    return table


def module_of(name: str) -> ModuleType:
    """Each has a `TITLE`, `NOTES`, the number of its `STEPS`, and `reproduce(folder)`."""
    if name not in NAMES:
        raise InputError(f"there is no study {name!r}{suggestion(name, NAMES)}")
    return import_module(f"{__name__}.{name.replace('-', '_')}")


def _new_folder(name: str) -> Path:
    stem = f"{name}-{datetime.now():%Y%m%d-%H%M%S}"
    folders = (Path("outputs", f"{stem}{f'-{n}' if n else ''}") for n in count())
    return next(folder for folder in folders if not folder.exists())
