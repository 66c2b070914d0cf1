"""Splits a long run into pieces that run in parallel, each with a warm-up day before it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from gridmpc.runs.checkpoint.folder import PartStore
from gridmpc.runs.job import Job
from simulator.data.series import Series
from simulator.devices.storage import next_level, power_to_reach
from simulator.devices.unit_switching import hours_off_after, initial_hours_off, switching_costs
from simulator.errors import InputError
from simulator.network.grid import Grid
from simulator.operation.supply import initial_state
from simulator.scenario import world
from simulator.scenario.definition import Scenario
from simulator.scenario.past import steps_remembered
from simulator.trace.results import Variables
from simulator.trace.variables import by_time


class SplitPiece(NamedTuple):
    simulated: range
    """The steps that the piece simulates, warm-up included, numbered as in the whole run."""
    first_kept: int


@dataclass(frozen=True, kw_only=True)
class SplitJob(Job):
    split_days: int

    def __post_init__(self) -> None:
        days = self.split_days
        if isinstance(days, bool) or not isinstance(days, int | np.integer) or days < 1:
            raise InputError(f"split_days: {days!r} is not a whole number of days from 1 up")

    @property
    def pieces(self) -> list[SplitPiece]:
        day, steps = self.scenario.clock.day_steps, self.scenario.clock.steps
        length = self.split_days * day
        return [
            SplitPiece(range(max(first - day, 0), min(first + length, steps)), first)
            for first in range(0, steps, length)
        ]

    @property
    def steps(self) -> int:
        return sum(len(piece.simulated) for piece in self.pieces) * len(self.policies)

    def steps_done(self, parts: PartStore) -> int:
        return sum(self._piece_job(piece).steps_done(parts) for piece in self.pieces)

    def sub_jobs(self) -> Iterator[Job]:
        for piece in self.pieces:
            last_day = (piece.simulated.stop - 1) // (day := self.scenario.clock.day_steps) * day
            end = max(self.scenario.under(own.keys).plan_end(last_day) for own in self.policies)
            scenario = _piece_scenario(self.scenario, piece.simulated, end)
            yield replace(self._piece_job(piece), scenario=scenario)

    def results(self, parts: PartStore, day: range) -> dict[str, Variables]:
        piece = self.pieces[day.start // (self.split_days * self.scenario.clock.day_steps)]
        first = piece.simulated.start
        return self._piece_job(piece).results(parts, range(day.start - first, day.stop - first))

    def days(self, parts: PartStore) -> Iterator[tuple[range, xr.Dataset]]:
        """Yield each day's variables, with `cost_start` recomputed from the joined commitment.
        Otherwise the units that a discarded warm-up day started would cost nothing."""
        seams, grid = [piece.first_kept for piece in self.pieces[1:]], self.scenario.grid
        hours, off = self.scenario.clock.step_hours, {}
        for day, variables in super().days(parts):
            paid = variables["cost_start"].values.copy()
            available = variables["available"].values.T > 0
            for policy in range(len(paid)):
                committed = variables["committed"].isel(controller=policy, missing_dims="ignore")
                on = committed.values.T > 0
                if not day.start:
                    was_on = initial_state(grid, on[:, 0]).online
                    off[policy] = initial_hours_off(grid.generators, was_on)
                by_unit = switching_costs(grid.generators, on, available, off[policy], hours)
                paid[policy] = by_unit.sum(axis=0)
                off[policy] = hours_off_after(off[policy], on, hours)
            variables["cost_start"].values = paid
            yield day, variables.assign(by_time(seam=np.isin(day, seams)))

    def trace(self, each_day: Iterable[xr.Dataset]) -> xr.Dataset:
        return super().trace(each_day).assign_attrs(split_days=int(self.split_days))

    def _piece_job(self, piece: SplitPiece) -> Job:
        """A job that can find a piece's saved results. Its scenario is still the whole run's."""
        own = self.policies, self.has_one_commitment, self.baseline, self.on_error
        return Job(self.scenario, *own, prefix=f"piece-{piece.first_kept}-")


def _piece_scenario(whole: Scenario, steps: range, data_end: int) -> Scenario:
    """The scenario cut down to these steps, with earlier forecast errors as its history."""
    first, grid = steps.start, whole.grid
    clock = replace(whole.clock, start=whole.clock.time_at(first).flat[0], steps=len(steps))
    part = replace(whole.with_series(lambda x: x.cut(slice(first, data_end))), clock=clock)
    if not first:
        return part
    remembered = steps_remembered(clock, len(grid.buses) + len(grid.renewables))
    past, series = np.arange(max(first - remembered, 0), first), dict(part.time_series)
    actuals = np.split(world.actuals(whole, past), [len(grid.buses)])
    for spec, actual in zip(world.FORECAST_SERIES, actuals, strict=True):
        own = series[spec.name]
        forecast, curve = (whole.values(spec, side, past) for side in ("forecast", "curve"))
        if own.history:
            forecast = np.hstack([own.history.forecast, forecast])[:, -remembered:]
            actual = np.hstack([own.history.actual, actual])[:, -remembered:]
            curve = np.hstack([own.history.curve, curve])[:, -remembered:]
        series[spec.name] = replace(
            own,
            error_before=actual[:, -1] - curve[:, -1],
            history=Series(forecast, actual, curve, own.error_before),
            issued=own.issued and replace(own.issued, steps=own.issued.steps - first),
        )
    grid = _initial_state_after(grid, first * clock.step_hours)
    return replace(part, grid=grid, time_series=series)


def _initial_state_after(grid: Grid, hours: float) -> Grid:
    """The grid with an estimated initial state for a piece that starts `hours` into the run.

    Units have stayed as they began, and so served that much of their minimum times. Batteries
    have moved as far as they can towards their terminal level, or towards empty if they have none.
    """
    units, storage = grid.generators, grid.storage
    served = units.initial_hours + np.sign(units.initial_hours) * hours
    target_mwh = np.nan_to_num(storage.terminal_mwh)
    net = power_to_reach(storage, storage.initial_mwh, target_mwh, hours)[:, None]
    flows = (-net).clip(0), net.clip(0)
    level = next_level(storage, storage.initial_mwh[:, None], *flows, hours)[:, 0]
    return replace(
        grid,
        generators=replace(units, initial_hours=served),
        storage=replace(storage, initial_mwh=level.clip(0, storage.energy_mwh)),
    )
