"""Studies, run as ordinary scenarios: what forecast error costs, and the papers' experiments."""

from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from types import ModuleType

import pandas as pd

from gridmpc.results.files import new_output_path
from gridmpc.runs.sources import Source
from gridmpc.studies.folder import StudyFolder
from scenarios.reading.paths import local_path
from scenarios.reading.problems import suggestion
from simulator.errors import InputError
from simulator.scenario import Scenario

__all__ = ["study"]

OWN = "forecast-error"
NAMES = (OWN, "felder-hiskens", "gayme-topcu", "chandy", "thrampoulidis")


def study(
    name: str,
    folder: str | Path | None = None,
    *,
    scenario: Source | None = None,
    overwrite: bool = False,
    on_step: Callable[[], None] = lambda: None,
) -> pd.DataFrame:
    """Reproduce a paper, or with "forecast-error" measure what that costs on a `scenario`.

    Traces, figures and the table go into `folder`, by default a new one under ./outputs/. The table
    has a row for each claim: what the `paper` says, what is `measured`, that as one `value`, and
    the `verdict`. Its `attrs` hold the `title`, the `folder`, `notes` on the method, and
    `fallback_steps`.
    """
    paper, inputs = module_of(name), inputs_of(name, scenario)
    kept = StudyFolder(local_path(folder) if folder else new_output_path(name), overwrite, on_step)
    table = pd.DataFrame(paper.reproduce(kept, *inputs)).set_index("claim")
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
    """Each has a `TITLE`, `NOTES` and `reproduce(folder)`, and a paper's the number of `STEPS`."""
    if name not in NAMES:
        raise InputError(f"there is no study {name!r}{suggestion(name, NAMES)}")
    return import_module(f"{__name__}.{name.replace('-', '_')}")


def inputs_of(name: str, source: Source | None) -> tuple[Scenario, ...]:
    """The scenario of a study that takes one."""
    if name == OWN:
        return (module_of(name).scenario_of(source),)
    if source is not None:
        raise InputError(f"the study {name} has its paper's own scenarios; only {OWN} takes one")
    return ()
