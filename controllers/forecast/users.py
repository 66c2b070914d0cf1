"""A user's own forecaster, in the place of a built-in method."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from controllers.forecast.simple import Hindcast, Persistence
from controllers.user_code import blaming, read_frame
from simulator.data.arrays import Array
from simulator.errors import InputError
from simulator.operation.spread import Ensemble
from simulator.scenario.knowledge import Knowledge, sites_of


class UsersForecast(Persistence):
    """Asks the user's class once in each step. What that leaves out is as under persistence."""

    def __init__(self, own: Any) -> None:
        self._own, self._asked_at = own, -1
        self._said: dict[int, Array] = {}
        """For fitting its spread: by step, what it forecast at each fitted lead; site by lead."""

    def day_ahead(self, known: Knowledge, steps: Array) -> Array:
        return np.asarray(self._members(known, steps, super().day_ahead(known, steps)).mean(axis=0))

    def update(self, known: Knowledge, steps: Array) -> Array:
        mw = self._members(known, steps, super().update(known, steps)).mean(axis=0)
        if known.settings.learns:
            leads = np.array(known.past.leads())
            self._said[known.step] = mw[:, leads[leads <= len(steps)] - 1].astype(np.float32)
            self._said.pop(known.past.first_step - 1, None)
        return np.asarray(mw)

    def ensembles(self, known: Knowledge, steps: Array) -> list[Ensemble]:
        members = self._members(known, steps, super().update(known, steps))
        rows = np.flatnonzero(np.ptp(members, axis=0).any(axis=1))
        return [Ensemble(rows, (members - members.mean(axis=0))[:, rows])] if rows.size else []

    def hindcaster(self, known: Knowledge) -> Hindcast:
        """Its own forecasts within the run, and those of persistence before it."""
        persistence = super().hindcaster(known)

        def hindcast(origins: Array, steps: Array) -> Array:
            mw, lead = (
                persistence(origins, steps),
                known.past.leads().index(steps[0] - origins[0] + 1),
            )
            for column, origin in enumerate(origins.tolist()):
                if origin in self._said and lead < self._said[origin].shape[1]:
                    mw[:, column] = self._said[origin][:, lead]
            return mw

        return hindcast

    def _members(self, known: Knowledge, steps: Array, otherwise_mw: Array) -> Array:
        """MW by member, site and step. Renewables are held between 0 and their capacity."""
        if self._asked_at != known.step:
            self._answer, self._asked_at = self._ask(known, len(steps)), known.step
        plants, buses = known.grid.renewables, len(known.grid.buses)
        members = np.where(np.isnan(self._answer), otherwise_mw, self._answer)
        members[:, buses:] = members[:, buses:].clip(0, plants.capacity_mw[:, None])
        return members

    def _ask(self, knowledge: Knowledge, steps: int) -> Array:
        """What the user's class forecasts, by member, site and step; NaN where it says nothing."""
        known, grid = knowledge.for_users(steps), knowledge.grid
        with blaming("forecaster", self._own, known):
            answer = self._own.forecast(known, known.times)
            members = answer if isinstance(answer, list | tuple) else [answer]
            if not members or not all(isinstance(member, Mapping) for member in members):
                raise InputError(
                    f"it returned a {type(answer).__name__}, and not a dict such as "
                    "{'renewable': frame}, or a list of one or more such dicts"
                )
            mw = np.full((len(members), len(grid.buses) + len(grid.renewables), steps), np.nan)
            for own, member in zip(mw, members, strict=True):
                for name, frame in member.items():
                    first, table = sites_of(grid, name)
                    rows, values = read_frame(f"its {name!r}", frame, known.times, table)
                    own[first + rows] = values
        return mw
