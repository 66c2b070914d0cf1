"""Corrective actions: how batteries and renewables can be redispatched right after an outage."""

from typing import NamedTuple

import numpy as np

from controllers.blocks.headroom import add_min_variable
from controllers.blocks.storage import TIE_BREAK, Batteries
from controllers.solvers.expression import Expr
from controllers.solvers.model import Model, Solution
from simulator.data.arrays import Array
from simulator.network.outages import Corrections
from simulator.operation.security import contingencies
from simulator.operation.window import Window

SUSTAIN_HOURS = 0.25
"""How long a battery must sustain a corrective action, while generators take over."""
BLOCK_NAMES = ("correction up", "correction down")


class CorrectiveResources(NamedTuple):
    batteries: Batteries
    renewable: Expr
    generation: Expr
    """The units' output. They cannot move in time, but may be lost."""


def add_corrective_actions(
    model: Model, window: Window, limits: Array, monitored: Array, flexible: CorrectiveResources
) -> Expr:
    """Add corrective redispatch at each bus, for each outage and step with a monitored limit:

        up <= battery headroom;  down <= battery headroom + curtailment;  all sum to zero    [MW]

    Returns what the redispatch adds to the flow of each monitored limit.
    """
    outages, case_of = np.unique(limits[:, 1], return_inverse=True)
    buses = _corrective_buses(window)
    is_case, is_inside = np.zeros((len(outages), window.steps), bool), []
    np.logical_or.at(is_case, case_of, monitored)
    effect = np.zeros((len(limits), len(buses), window.steps))
    for own, steps in contingencies(window):
        island, rows = own.network.island, np.flatnonzero(monitored[:, steps].any(axis=1))
        factors = own.shift_factors(*limits[rows].T[:2])
        effect[np.ix_(rows, np.arange(len(buses)), steps)] = factors[:, buses, None]
        is_inside += [own.islands(outages)[:, None] == island[buses]] * len(steps)
    moves, rooms = [], _corrective_capacity_mw(model, window, flexible, is_case.max(axis=0))
    for name, (room, has_room) in zip(BLOCK_NAMES, rooms, strict=True):
        may_move = is_case[:, None] & np.stack(is_inside, axis=-1) & has_room[buses]
        moves.append(model.variable(name, 0, np.where(may_move, np.inf, 0)))
        model.constrain(name, room[buses] - moves[-1], low=0, where=may_move)
    move = moves[0] - moves[1]
    model.minimise(moves[0] * TIE_BREAK)  # A needless move would only overload another branch.
    model.constrain("correction", move.sum(axis=1), 0, 0, is_case)
    limit, step = np.nonzero(monitored)
    return (move[case_of[limit], :, step] * effect[limit, :, step]).sum(axis=1)


def solved_corrections(solution: Solution, window: Window, limits: Array) -> Corrections | None:
    if BLOCK_NAMES[0] not in solution.model.variables:
        return None
    move = solution.values(BLOCK_NAMES[0]) - solution.values(BLOCK_NAMES[1])
    case, step = np.nonzero(move.any(axis=1))
    change = window.grid.at_buses(_corrective_buses(window), move[case, :, step].T)
    return Corrections(np.unique(limits[:, 1])[case], step, change)


def _corrective_capacity_mw(
    model: Model, window: Window, flexible: CorrectiveResources, where: Array
) -> list[tuple[Expr, Array]]:
    """Up and down, the MW available for correction by bus and step, and a mask of where any is."""
    grid, batteries, floor = window.grid, flexible.batteries, window.renewable_floor_mw
    where = where & np.ones((len(grid.storage), 1), bool)
    limits = batteries.headroom_limits(window, SUSTAIN_HOURS)
    up, down = (
        add_min_variable(model, f"{name} room", own, where).sum_by_group(
            grid.storage.bus, len(grid.buses)
        )
        for name, own in zip(BLOCK_NAMES, limits, strict=True)
    )
    down += (flexible.renewable - floor).sum_by_group(grid.renewables.bus, len(grid.buses))
    has_battery = grid.at_buses(grid.storage.bus, where) > 0
    may_cut = grid.at_buses(grid.renewables.bus, window.renewable_mw > floor) > 0
    return [(up, has_battery), (down, has_battery | may_cut)]


def _corrective_buses(window: Window) -> Array:
    plants = window.grid.renewables
    return np.union1d(window.grid.storage.bus, plants.bus[~plants.must_take])
