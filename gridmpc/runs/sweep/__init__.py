"""Many runs in one dataset: seeds, times varied keys, times controllers."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import xarray as xr

from gridmpc.results.files import open_trace
from gridmpc.runs.checkpoint.folder import checkpoint
from gridmpc.runs.controllers import Choices, roster
from gridmpc.runs.executors.task import OnStep, ignore
from gridmpc.runs.sources import Source
from gridmpc.runs.sweep.design import Design
from gridmpc.runs.sweep.execution import record

__all__ = ["sweep"]


def sweep(
    scenario: Source = "rts-gmlc",
    controllers: Choices | None = None,
    *,
    seeds: int | Iterable[int] = 1,
    vary: Mapping[str, Iterable[Any]] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    on_step: OnStep = ignore,
) -> xr.Dataset:
    """Run the controllers for each seed and each combination of the values in `vary`.

    `seeds` lists the seeds, or counts them from the scenario's own. `vary` maps dotted keys to
    their values. Members run in `workers` processes, by default one for each core, or on the Dask
    cluster whose address is `scheduler`. A member that fails is NaN, and `failure` says why.
    """
    makers, design = roster(controllers), Design.of(scenario, {}, seeds, vary or {})
    with TemporaryDirectory(prefix="gridmpc-") as folder:
        with checkpoint(Path(folder, "sweep.nc"), {}) as store:
            record(store, design, makers, workers, scheduler, on_step)
        return open_trace(store.output)
