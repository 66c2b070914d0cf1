"""A user's own forecaster, in the place of a built-in method."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from controllers.forecast.simple import Hindcast, PersistenceUpdate
from controllers.user_code import read_frame, reporting_user_errors
from simulator.data.arrays import Array
from simulator.data.clock import LONG_AGO
from simulator.errors import InputError
from simulator.operation.spread import Ensemble
from simulator.scenario.knowledge import Knowledge, sites_of


class UserForecast(PersistenceUpdate):
    """Calls the user's forecaster once per step. Series that it omits follow persistence."""

    def __init__(self, own: Any) -> None:
        self._forecaster, self._asked_at = own, -1
        self._history: dict[int, Array] = {}
        """Past forecasts, kept to fit the error distribution: by step, MW by site and lead."""

    def day_ahead(self, known: Knowledge, steps: Array) -> Array:
        return np.asarray(
            self._ensemble_forecast(known, steps, super().day_ahead(known, steps)).mean(axis=0)
        )

    def age(self, known: Knowledge, steps: Array) -> int:
        """For how many steps the forecast has been known: `LONG_AGO` if it equals the day-ahead
        forecast, and otherwise 0, since it may use the latest measurements.
        """
        self._ensemble_forecast(known, steps, known.day_ahead(steps))
        given = known.for_users(len(steps)).day_ahead
        as_given = np.vstack(
            [given(name).values[-len(steps) :].T for name in ("demand", "renewable")]
        )
        return LONG_AGO if (np.isnan(self._answer) | (self._answer == as_given)).all() else 0

    def update(self, known: Knowledge, steps: Array) -> Array:
        mw = self._ensemble_forecast(known, steps, super().update(known, steps)).mean(axis=0)
        if known.settings.fits_on_past_errors:
            leads = np.array(known.past.leads())
            self._history[known.step] = mw[:, leads[leads <= len(steps)] - 1].astype(np.float32)
            self._history.pop(known.past.first_step - 1, None)
        return np.asarray(mw)

    def ensembles(self, known: Knowledge, steps: Array) -> list[Ensemble]:
        members = self._ensemble_forecast(known, steps, super().update(known, steps))
        rows = np.flatnonzero(np.ptp(members, axis=0).any(axis=1))
        return [Ensemble(rows, (members - members.mean(axis=0))[:, rows])] if rows.size else []

    def hindcaster(self, known: Knowledge) -> Hindcast:
        """Past forecasts: the user's own within the run, and those of persistence before it."""
        persistence = super().hindcaster(known)

        def hindcast(origins: Array, steps: Array) -> Array:
            mw = persistence(origins, steps)
            lead = known.past.leads().index(steps[0] - origins[0] + 1)
            for column, origin in enumerate(origins.tolist()):
                if origin in self._history and lead < self._history[origin].shape[1]:
                    mw[:, column] = self._history[origin][:, lead]
            return mw

        return hindcast

    def _ensemble_forecast(self, known: Knowledge, steps: Array, otherwise_mw: Array) -> Array:
        """The forecast in MW by ensemble member, site and step, renewables clipped to capacity."""
        if self._asked_at != known.step:
            self._answer, self._asked_at = self._call_user(known, len(steps)), known.step
        plants, buses = known.grid.renewables, len(known.grid.buses)
        members = np.where(np.isnan(self._answer), otherwise_mw, self._answer)
        members[:, buses:] = members[:, buses:].clip(0, plants.capacity_mw[:, None])
        return members

    def _call_user(self, knowledge: Knowledge, steps: int) -> Array:
        """Call the user's forecaster. Returns MW by member, site and step; NaN where omitted."""
        known, grid = knowledge.for_users(steps), knowledge.grid
        with reporting_user_errors("forecaster", self._forecaster, known):
            answer = self._forecaster.forecast(known, known.times)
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
