"""`gridmpc.sweep`: a run for each seed, span and combination of varied keys, in one dataset."""

from collections.abc import Iterable, Mapping, Sequence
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
    spans: int | None = None,
    between: Sequence[Any] | None = None,
    precision: float | None = None,
    measure: str | None = None,
    baseline: str | None = None,
    on_error: OnError = "warn",
    workers: int | None = None,
    scheduler: str | None = None,
    on_step: OnStep = no_op,
) -> xr.Dataset:
    """Run the policies for each seed, span and combination of varied values, into one dataset.

        sweep = gridmpc.sweep("rts-gmlc", "dc", vary={"scale.storage": [1, 1.5]}, spans=24)
        print(gridmpc.summary(sweep)[["change", "change_low", "change_high"]])

    A member that fails is NaN, and `failure` says why. Other arguments are as for `gridmpc.run`.

    Args:
        seeds: The seeds, or how many to count from the scenario's own.
        vary: Dotted keys, each with the values to try. The first values are the reference setting.
        spans: How many spans to sample, each `time.hours` long. Every setting meets the same ones.
        between: The first and the last date of the spans; by default, wherever the series reach.
        precision: Stop adding spans once every interval is within this of its mean.
        measure: The column of the table whose change is given; by default "cost_total".
        workers: Processes on this machine; by default one for each core.
        scheduler: The address of a Dask cluster to use instead.
    """
    design = SweepDesign.from_input(scenario, {}, seeds, vary or {}, controllers, spans, between)
    with TemporaryDirectory(prefix="gridmpc-") as folder:
        with checkpoint(Path(folder, "sweep.nc"), {}) as store:
            run_members(
                store,
                design,
                workers,
                scheduler,
                on_step,
                baseline=baseline,
                on_error=on_error,
                precision=precision,
                measure=measure,
            )
        return open_trace(store.output)
