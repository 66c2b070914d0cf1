"""Aggregates a window's steps to the longer periods of a plan."""

from dataclasses import replace
from typing import Any

import numpy as np

from simulator.data.arrays import Array
from simulator.data.series import SERIES
from simulator.operation.window import Window


def by_period(values: Array, length: int) -> Array:
    """The values with their last axis split into periods, and the `length` steps of each."""
    return values.reshape(*values.shape[:-1], values.shape[-1] // length, length)


def in_periods(window: Window, length: int) -> Window:
    """The window in periods of `length` steps. What is out in any step is out for the period."""
    in_steps = vars(window) | {"renewable_min_mw": window.renewable_floor_mw}
    rules = {name: spec.over_period for name, spec in SERIES.items()}
    rules |= dict.fromkeys(("in_service", "committed", "standby"), np.min)
    series: dict[str, Any] = {
        name: over_period(by_period(in_steps[name], length), axis=-1)
        for name, over_period in rules.items()
        if in_steps[name] is not None
    }
    coarse = replace(window, step_hours=window.step_hours * length, **series)
    return coarse.with_units(coarse.committed)
