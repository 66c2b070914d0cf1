"""Splits a long run into pieces that run in parallel, each with a warm-up day before it."""

from collections.abc import Iterable, Iterator, Set
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import xarray as xr

from gridmpc.runs.checkpoint.folder import PartStore
from gridmpc.runs.job import Job
from simulator.data.series import SERIES_BY_NAME, stated_or
from simulator.devices.storage import power_to_reach, settled_level
from simulator.devices.unit_switching import hours_off_after, initial_hours_off, switching_costs
from simulator.errors import InputError
from simulator.network.grid import Grid
from simulator.operation.supply import initial_state
from simulator.scenario.cutting import cut_down
from simulator.scenario.definition import Scenario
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
        clock = self.simulated.clock
        length = self.split_days * clock.day_steps
        firsts = [0, *range(clock.warm_up_steps + length, clock.steps, length)]
        return [
            SplitPiece(range(max(first - clock.day_steps, 0), end), first)
            for first, end in pairwise([*firsts, clock.steps])
        ]

    @property
    def steps(self) -> int:
        return sum(len(piece.simulated) for piece in self.pieces) * len(self.policies)

    def steps_done(self, parts: PartStore) -> int:
        return sum(self._piece_job(piece).steps_done(parts) for piece in self.pieces)

    def sub_jobs(self) -> Iterator[Job]:
        for piece in self.pieces:
            last_day = self.simulated.clock.day_start(piece.simulated.stop - 1)
            end = max(self.simulated.under(own.keys).plan_end(last_day) for own in self.policies)
            scenario = cut_down(self.guided, piece.simulated, end)
            if piece.simulated.start:
                scenario = replace(
                    scenario, grid=_initial_state_after(self.guided, piece.simulated.start)
                )
            yield replace(self._piece_job(piece), scenario=scenario.after_warm_up())

    def results(self, parts: PartStore, day: range) -> dict[str, Variables]:
        piece = next(piece for piece in self.pieces if day.start < piece.simulated.stop)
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

    def trace(
        self, days: Iterable[tuple[range, xr.Dataset]], without: Set[str] = frozenset()
    ) -> xr.Dataset:
        return super().trace(days, without).assign_attrs(split_days=int(self.split_days))

    def _piece_job(self, piece: SplitPiece) -> Job:
        """A job that can find a piece's saved results. Its scenario is still the whole run's."""
        own = self.policies, self.has_one_commitment, self.baseline, self.on_error
        return Job(self.scenario, *own, prefix=f"piece-{piece.first_kept}-")


def _initial_state_after(scenario: Scenario, steps: int) -> Grid:
    """The grid with an estimated initial state for a piece that starts so many steps into the run.

    Units have stayed as they began, and so served that much of their minimum times. A reservoir is
    where the plan over the whole run has it. Other stores have moved as far as they can towards
    their terminal level, or towards their least if they have none.
    """
    grid, hours = scenario.grid, steps * scenario.clock.step_hours
    units, storage = grid.generators, grid.storage
    served = units.initial_hours + np.sign(units.initial_hours) * hours
    target_mwh, before = np.fmax(storage.terminal_mwh, storage.min_mwh), np.arange(steps)
    inflow = scenario.values(SERIES_BY_NAME["inflow"], "forecast", before)
    inflow = stated_or(inflow, storage.inflow_mw).mean(axis=1)
    net = power_to_reach(storage, storage.initial_mwh, target_mwh, hours, inflow)
    level, _ = settled_level(storage, storage.initial_mwh, net, hours, inflow)
    guide = scenario.values(SERIES_BY_NAME["guide"], "forecast", before[-1:])
    return replace(
        grid,
        generators=replace(units, initial_hours=served),
        storage=replace(storage, initial_mwh=stated_or(guide, level)[:, 0]),
    )
