"""What batteries and renewables can do right after an outage."""

from typing import Any, NamedTuple

import numpy as np

from controllers.blocks.headroom import battery_limits, lesser
from controllers.blocks.storage import TIE_BREAK, Batteries
from controllers.solvers.expression import Expr
from controllers.solvers.model import Model, Solution
from simulator.data.arrays import Array
from simulator.network.outages import Corrections
from simulator.operation.security import contingencies
from simulator.operation.window import Window

HOURS = 0.25
"""For which a battery must keep its move up, while units take over."""
SIDES = ("correction up", "correction down")


class CorrectiveResources(NamedTuple):
    batteries: Batteries
    renewable: Expr


def battery_room(
    window: Window, level: Any, charge: Any, discharge: Any
) -> tuple[tuple[Any, Any], ...]:
    """Up and down, two limits on each battery's move."""
    return battery_limits(window.grid.storage, level, charge, discharge, HOURS)


def add_corrections(
    model: Model, window: Window, limits: Array, monitored: Array, flexible: CorrectiveResources
) -> Expr:
    """Moves at each bus, for each outage and step that has a limit watched:    [MW]

        up <= the batteries' room;  down <= theirs + what renewables may be cut;  all sum to zero

    Returns what they add to the flow of each limit that is watched.
    """
    (outages, case_of), buses = _outages(limits), _buses(window)
    is_case, is_inside = np.zeros((len(outages), window.steps), bool), []
    np.logical_or.at(is_case, case_of, monitored)
    effect = np.zeros((len(limits), len(buses), window.steps))
    for own, steps in contingencies(window):
        island, rows = own.network.island, np.flatnonzero(monitored[:, steps].any(axis=1))
        effect[np.ix_(rows, np.arange(len(buses)), steps)] = own.shift_factors(*limits[rows].T[:2])[
            :, buses, None
        ]
        is_inside += [own.islands(outages)[:, None] == island[buses]] * len(steps)
    moves = []
    for name, (room, has_room) in zip(
        SIDES, _room(model, window, flexible, is_case.max(axis=0)), strict=True
    ):
        may_move = is_case[:, None] & np.stack(is_inside, axis=-1) & has_room[buses]
        moves.append(model.variable(name, 0, np.where(may_move, np.inf, 0)))
        model.constrain(name, room[buses] - moves[-1], low=0, where=may_move)
    move = moves[0] - moves[1]
    model.minimise(moves[0] * TIE_BREAK)  # A needless move would only overload another branch.
    model.constrain("correction", move.sum(axis=1), 0, 0, is_case)
    limit, step = np.nonzero(monitored)
    return (move[case_of[limit], :, step] * effect[limit, :, step]).sum(axis=1)


def corrections_in(solution: Solution, window: Window, limits: Array) -> Corrections | None:
    if SIDES[0] not in solution.model.variables:
        return None
    move = solution.values(SIDES[0]) - solution.values(SIDES[1])
    case, step = np.nonzero(move.any(axis=1))
    change = window.grid.at_buses(_buses(window), move[case, :, step].T)
    return Corrections(_outages(limits)[0][case], step, change)


def _room(
    model: Model, window: Window, flexible: CorrectiveResources, where: Array
) -> list[tuple[Expr, Array]]:
    """Up and down, by bus and step; and where there can be any."""
    grid, batteries, floor = window.grid, flexible.batteries, window.renewable_floor_mw
    where = where & np.ones((len(grid.storage), 1), bool)
    limits = battery_room(window, batteries.level, batteries.charge, batteries.discharge)
    up, down = (
        lesser(model, f"{name} room", own, where).grouped(grid.storage.bus, len(grid.buses))
        for name, own in zip(SIDES, limits, strict=True)
    )
    down += (flexible.renewable - floor).grouped(grid.renewables.bus, len(grid.buses))
    has_battery = grid.at_buses(grid.storage.bus, where) > 0
    may_cut = grid.at_buses(grid.renewables.bus, window.renewable_mw > floor) > 0
    return [(up, has_battery), (down, has_battery | may_cut)]


def _outages(limits: Array) -> tuple[Array, Array]:
    """The distinct ones, and each limit's place among them."""
    outages, place = np.unique(limits[:, 1], return_inverse=True)
    return outages, place


def _buses(window: Window) -> Array:
    plants = window.grid.renewables
    return np.union1d(window.grid.storage.bus, plants.bus[~plants.must_take])
