"""`gridmpc.sweep`: a run for each seed and each combination of varied keys, in one dataset."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import xarray as xr

from gridmpc.results.files import open_trace
from gridmpc.runs.checkpoint.folder import checkpoint
from gridmpc.runs.executors.calls import OnStep, no_op
from gridmpc.runs.policies import PolicyChoices
from gridmpc.runs.sources import Source
from gridmpc.runs.sweep.design import SweepDesign
from gridmpc.runs.sweep.execution import run_members
from simulator.control.dispatcher import OnError

__all__ = ["sweep"]


def sweep(
    scenario: Source = "rts-gmlc",
    controllers: PolicyChoices | None = None,
    *,
    seeds: int | Iterable[int] = 1,
    vary: Mapping[str, Iterable[Any]] | None = None,
    baseline: str | None = None,
    on_error: OnError = "warn",
    workers: int | None = None,
    scheduler: str | None = None,
    on_step: OnStep = no_op,
) -> xr.Dataset:
    """Run the policies for each seed and each combination of varied values, into one dataset.

        sweep = gridmpc.sweep("rts96", seeds=20, vary={"errors.wind.sigma": [0.1, 0.2]})

    A member that fails is NaN, and `failure` says why. Other arguments are as for `gridmpc.run`.

    Args:
        seeds: The seeds, or how many to count from the scenario's own.
        vary: Dotted keys, each with the values to try.
        workers: Processes on this machine; by default one for each core.
        scheduler: The address of a Dask cluster to use instead.
    """
    design = SweepDesign.of(scenario, {}, seeds, vary or {}, controllers)
    with TemporaryDirectory(prefix="gridmpc-") as folder:
        with checkpoint(Path(folder, "sweep.nc"), {}) as store:
            run_members(
                store, design, workers, scheduler, on_step, baseline=baseline, on_error=on_error
            )
        return open_trace(store.output)
