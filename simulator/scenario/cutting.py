"""Cutting a scenario down to a later part of its time."""

from dataclasses import replace

import numpy as np

from simulator.data.series import Series
from simulator.scenario import world
from simulator.scenario.definition import Scenario
from simulator.scenario.past import history_length_steps


def cut_down(whole: Scenario, steps: range, data_end: int) -> Scenario:
    """The scenario cut down to these steps, with earlier forecast errors as its history."""
    first, grid = steps.start, whole.grid
    start, warm_up = whole.clock.time_at(first).flat[0], 0 if first else whole.clock.warm_up_steps
    clock = replace(whole.clock, start=start, steps=len(steps), warm_up_steps=warm_up)
    part = replace(whole.with_series(lambda x: x.cut(slice(first, data_end))), clock=clock)
    if not first:
        return part
    remembered = history_length_steps(clock, len(grid.buses) + len(grid.renewables))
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
    return replace(part, time_series=series)
