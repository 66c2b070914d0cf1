"""Start costs by time off, by matching starts to stops (Knueven, Ostrowski and Watson, 2020).

Every start pays for a cold one. Each start may be matched to one earlier stop, and each stop to one
start, for a refund of what the unit saves by being still warm. The latest stop gives the most.
"""

import numpy as np

from controllers.solvers.expression import Expr
from controllers.solvers.model import Model
from simulator.data.arrays import Array
from simulator.devices.unit_switching import start_cost
from simulator.operation.window import Window

Possible = tuple[Expr, Array]
"""Starts or stops by unit and period, and where they are possible."""


def refund_warm_starts(
    model: Model, window: Window, starts: Possible, stops: Possible, hours_off: Array
) -> None:
    """`hours_off` are before the first period, and infinite for a unit that is on or cold."""
    units, (start, may_start), (stop, may_stop) = window.grid.generators, starts, stops
    is_warm = (units.warm_hours > units.min_down_hours[:, None]).any(axis=1)
    if not (rows := np.flatnonzero(is_warm)).size:
        return
    units, period = units.take(rows), np.arange(window.steps)
    longest = min(int(np.ceil(units.warm_hours.max() / window.step_hours)), window.steps)
    lag = np.arange(longest)[:, None]
    # Arrays are by unit, lag and period of the start. Lag 0 stands for the stop before the window.
    hours = np.where(
        lag, lag * window.step_hours, hours_off[rows, None, None] + period * window.step_hours
    )
    refund = units.start_cost[:, None, None] - start_cost(units, hours)
    is_rested = hours >= units.min_down_hours[:, None, None] - 1e-9
    has_stop = (lag <= period) & may_stop[rows][:, (period - lag).clip(0)] & is_rested
    is_open = (refund > 0) & may_start[rows, None] & ((lag == 0) | has_stop)
    match = model.variable("match", 0, is_open)
    model.minimise(match * (-refund / window.step_hours))
    model.constrain("one stop", match.sum(axis=1) - start[rows], high=0, where=is_open.any(axis=1))
    shape = len(rows), window.steps + 1
    origin = np.arange(len(rows))[:, None, None] * shape[1] + (period - lag + 1).clip(0) * (lag > 0)
    is_used = np.bincount(origin[is_open], minlength=np.prod(shape)).reshape(shape) > 0
    is_stop = np.arange(shape[1]) > 0
    offered = stop[rows][:, np.arange(shape[1]) - 1] * is_stop + ~is_stop
    model.constrain("one start", match.collect(origin, shape) - offered, high=0, where=is_used)
