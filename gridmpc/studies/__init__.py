"""Studies, run as ordinary scenarios: of a user's own system, and the papers' experiments."""

from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import pandas as pd

from gridmpc.results.files import new_output_path
from gridmpc.results.words import join_and
from gridmpc.runs.executors.local import worker_count
from gridmpc.runs.sources import Source
from gridmpc.studies.folder import StudyFolder
from scenarios.reading.paths import local_path
from scenarios.reading.problems import suggestion
from simulator.errors import InputError

__all__ = ["study"]

SCENARIO_STUDIES = ("storage-value", "forecast-value", "forecast-error")
STUDY_NAMES = (*SCENARIO_STUDIES, "felder-hiskens", "gayme-topcu", "chandy", "thrampoulidis")


def study(
    name: str,
    folder: str | Path | None = None,
    *,
    scenario: Source | None = None,
    spans: int | None = None,
    workers: int | None = None,
    overwrite: bool = False,
    on_step: Callable[[], None] = lambda: None,
) -> pd.DataFrame:
    """Reproduce a paper, or study `scenario` for the value of storage or of a forecast.

    Traces, figures and the table go into `folder`, by default a new one under ./outputs/. The table
    has a row for each claim: what the `paper` says, what is `measured`, that as one `value`, and
    the `verdict`. Its `attrs` hold the `title`, the `folder`, `notes` on the method, and
    `fallback_steps`. The studies of a scenario sample `spans` days, by default 16. They add each
    value's 95% interval as `low` and `high`, and a sentence as `attrs["conclusion"]`. `workers` is
    the number of processes, by default one for each core.
    """
    paper, inputs = study_module(name), study_inputs(name, scenario, spans)
    path = local_path(folder) if folder else new_output_path(name)
    kept = StudyFolder(path, overwrite, on_step, worker_count(workers))
    table = pd.DataFrame(paper.reproduce(kept, *inputs)).set_index("claim")
    table = table if kept.conclusion else table.drop(columns=["low", "high"])
    table.to_csv(kept.path / "findings.csv")
    notes = [*paper.NOTES, *kept.caveats]
    text = "\n\n".join(filter(None, [paper.TITLE, *notes, kept.conclusion])) + "\n"
    (kept.path / "notes.txt").write_text(text, encoding="utf-8")
    table.attrs = {
        "title": paper.TITLE,
        "folder": str(kept.path),
        "notes": notes,
        "fallback_steps": kept.fallback_steps,
    } | ({"conclusion": kept.conclusion} if kept.conclusion else {})
    return table


def study_module(name: str) -> ModuleType:
    """Import a study's module, with its `TITLE`, `NOTES` and `reproduce`. A paper's also has
    `STEPS`, and a study of a scenario has `inputs` and `steps`."""
    if name not in STUDY_NAMES:
        raise InputError(f"there is no study {name!r}{suggestion(name, STUDY_NAMES)}")
    return import_module(f"{__name__}.{name.replace('-', '_')}")


def study_inputs(name: str, source: Source | None, spans: int | None) -> tuple[Any, ...]:
    """A study's extra arguments: what it makes of the scenario, and none for a paper."""
    if name in SCENARIO_STUDIES:
        return (study_module(name).inputs(source, spans),)
    if source is not None or spans is not None:
        raise InputError(
            f"the study {name} has its paper's own scenarios; "
            f"only {join_and(SCENARIO_STUDIES)} take one"
        )
    return ()
