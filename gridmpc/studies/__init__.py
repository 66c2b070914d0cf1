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
from simulator.scenario.definition import Scenario

__all__ = ["study"]

FORECAST_ERROR_STUDY = "forecast-error"
STUDY_NAMES = (FORECAST_ERROR_STUDY, "felder-hiskens", "gayme-topcu", "chandy", "thrampoulidis")


def study(
    name: str,
    folder: str | Path | None = None,
    *,
    scenario: Source | None = None,
    overwrite: bool = False,
    on_step: Callable[[], None] = lambda: None,
) -> pd.DataFrame:
    """Reproduce a paper, or with "forecast-error" measure the cost of forecast error on `scenario`.

    Traces, figures and the table go into `folder`, by default a new one under ./outputs/. The table
    has a row for each claim: what the `paper` says, what is `measured`, that as one `value`, and
    the `verdict`. Its `attrs` hold the `title`, the `folder`, `notes` on the method, and
    `fallback_steps`.
    """
    paper, inputs = study_module(name), study_inputs(name, scenario)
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


def study_module(name: str) -> ModuleType:
    """Import a study's module, with its `TITLE`, `NOTES`, `reproduce` and, for a paper, `STEPS`."""
    if name not in STUDY_NAMES:
        raise InputError(f"there is no study {name!r}{suggestion(name, STUDY_NAMES)}")
    return import_module(f"{__name__}.{name.replace('-', '_')}")


def study_inputs(name: str, source: Source | None) -> tuple[Scenario, ...]:
    """A study's extra arguments: the scenario for forecast-error, and none for a paper."""
    if name == FORECAST_ERROR_STUDY:
        return (study_module(name).scenario_of(source),)
    if source is not None:
        raise InputError(
            f"the study {name} has its paper's own scenarios; only {FORECAST_ERROR_STUDY} takes one"
        )
    return ()
