"""Forecasters that fit nothing. Each plans on the day-ahead forecast as it is given."""

import numpy as np

from simulator.grid import Array
from simulator.knowledge import Knowledge
from simulator.protocol import Conditions


class NoUpdate:
    def day_ahead(self, known: Knowledge, steps: Array) -> Conditions:
        return known.day_ahead(steps)

    def update(self, known: Knowledge, steps: Array) -> Conditions:
        return known.day_ahead(steps)


class PerfectUpdate(NoUpdate):
    def update(self, known: Knowledge, steps: Array) -> Conditions:
        return known.actuals(steps)


class Persistence(NoUpdate):
    """The error measured in the previous step fades. With steps of h hours,

    forecast(t + k) = curve(t + k) + fade^((k + 1) h) (actual(t - 1) - curve(t - 1))
    """

    def update(self, known: Knowledge, steps: Array) -> Conditions:
        hours = known.clock.step_hours * (steps - known.step + 1)
        fade = known.settings.forecast.fade_per_hour**hours
        demand, renewable = (error[:, None] * fade for error in known.last_errors())
        return corrected(known, steps, demand, renewable)


def corrected(known: Knowledge, steps: Array, demand_mw: Array, renewable_mw: Array) -> Conditions:
    """The curve plus the errors that are expected, within what is physically possible.

    Nothing is forecast below zero unless it was last measured there, no renewable above its
    capacity, and no sun where the curve has none.
    """
    curve, plants = known.curve(steps), known.grid.renewables
    last = known.actuals(np.array([known.step - 1])) if known.step else None

    def floored(side: int, error: Array) -> Array:
        lowest = np.where(last[side] < 0, -np.inf, 0) if last else 0
        return np.asarray(np.maximum(curve[side] + error, np.minimum(curve[side], lowest)))

    highest = np.maximum(plants.capacity_mw[:, None], curve.renewable_mw)
    highest[(plants.kind == "solar")[:, None] & (curve.renewable_mw == 0)] = 0
    renewable = np.minimum(floored(1, renewable_mw), highest)
    return Conditions(floored(0, demand_mw), renewable, curve.renewable_min_mw)
