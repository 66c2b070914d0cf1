"""How `uc-gsf` clears overloads, present ones and those after an outage: a pair at a time."""

from typing import NamedTuple

import numpy as np

from controllers.blocks.corrections import battery_room
from controllers.dispatch.sag import Sag
from simulator.data.arrays import Array
from simulator.devices.kind import Participants
from simulator.devices.storage import next_level
from simulator.network.branch_flows import BranchFlows
from simulator.network.dc import DcNetwork, flow_limits
from simulator.network.outages import Corrections
from simulator.operation.security import contingencies
from simulator.operation.window import Observation

LEAST_EFFECT = 0.05
"""MW of relief per MW moved, under which operators leave a pair alone."""
CLEARED_MW = 1e-3
MOVES_PER_BRANCH, MOVES_FOR_OUTAGES, CORRECTING_MOVES = 10, 30, 60


class Overload(NamedTuple):
    branch: int
    excess_mw: float
    effect: Array
    """What a MW more at each device adds to it."""


def clear_overloads(
    observation: Observation, network: DcNetwork, groups: list[Participants], load_mw: Array
) -> list[Array]:
    """Relieve the worst overload with the most effective pair, and repeat. Overloads after an
    outage have their turn whenever there is no other. A sagging voltage has the last word.

    Units and renewables move first. Batteries and dispatchable loads leave their plan only where
    those are spent.
    """
    grid = observation.window.grid
    bus, value, low, high = (
        np.concatenate([getattr(group, name) for group in groups])
        for name in ("bus", "value", "low", "high")
    )
    ends = np.cumsum([len(group.bus) for group in groups])
    is_first_resort = (np.arange(len(bus)) < ends[1]) & (high > 0)
    room, (lowest, highest) = _room_mw(observation, grid.branches.rating_mva), flow_limits(grid)
    limits = np.maximum(lowest, -room), np.minimum(highest, room)
    moves_left = np.outer(
        [MOVES_PER_BRANCH + len(bus), MOVES_FOR_OUTAGES], observation.window.in_service[:, 0]
    )
    while True:
        flow = network.flows((grid.at_buses(bus, value) - load_mw)[:, None])[:, 0]
        left, found = moves_left[0], _present(network, flow, limits, moves_left[0] > 0, bus)
        if not found and observation.window.settings.security.is_enforced:
            flexible = _flexible_mw(observation, np.split(value, ends[:-1]), groups[1].low)
            left, found = (
                moves_left[1],
                _after_an_outage(observation, flow, moves_left[1] > 0, bus, flexible),
            )
        if not found:
            break
        inside = network.island[bus] == network.island[grid.branches.from_bus[found.branch]]
        down, up = (value - low) * inside, (high - value) * inside
        left[found.branch] -= 1
        if not any(
            _relieve(found.excess_mw, found.effect, value, down * usable, up * usable)
            for usable in (is_first_resort, True)
        ):
            left[found.branch] = 0
    if sag := Sag.worst(observation):
        usable = is_first_resort & (network.island[bus] == network.island[sag.bus])
        for _ in bus:
            lack = sag.least_mw - sag.effect @ (grid.at_buses(bus, value) - load_mw)
            down, up = (value - low) * usable, (high - value) * usable
            if lack <= CLEARED_MW or not _relieve(lack, -sag.effect[bus], value, down, up):
                break
    return np.split(value, ends[:-1])


def _present(
    network: DcNetwork, flow_mw: Array, limits: tuple[Array, Array], is_open: Array, bus: Array
) -> Overload | None:
    excess = np.where(is_open, np.maximum(flow_mw - limits[1], limits[0] - flow_mw), 0)
    if excess.max(initial=0) <= CLEARED_MW:
        return None
    branch = int(excess.argmax())
    effect = network.shift_factors(np.array([branch]))[0, bus]
    return Overload(
        branch, excess[branch], effect * (1 if flow_mw[branch] > limits[1][branch] else -1)
    )


def _after_an_outage(
    observation: Observation, flow_mw: Array, is_open: Array, bus: Array, flexible_mw: Array
) -> Overload | None:
    """The worst that is left once the devices have used their room to correct, down and up."""
    grid, (outages, _) = observation.window.grid, contingencies(observation.window)[0]
    room, island = _room_mw(observation, grid.branches.after_outage_mva), outages.network.island
    moves: dict[int, Array] = {}
    for _ in range(CORRECTING_MOVES):
        change = grid.at_buses(bus, np.reshape([*moves.values()], (len(moves), len(bus))).T)
        cases = Corrections(np.array([*moves], int), np.zeros(len(moves), int), change)
        after, outage = (x[:, 0] for x in outages.worst(flow_mw[:, None], room[:, None], cases))
        if (excess := np.where(is_open, np.abs(after) - room, 0)).max(initial=0) <= CLEARED_MW:
            return None
        branch = int(excess.argmax())
        effect = outages.shift_factors(np.array([branch]), outage[[branch]])[0, bus]
        found = Overload(branch, excess[branch], effect * np.sign(after[branch]))
        move = moves.setdefault(outage[branch], np.zeros(len(bus)))
        down, up = flexible_mw * (island[bus] == island[grid.branches.from_bus[branch]])
        if not _relieve(found.excess_mw, found.effect, move, down + move, up - move):
            break
    return found


def _flexible_mw(observation: Observation, values: list[Array], floor_mw: Array) -> Array:
    """How far each device could move after an outage, down and up."""
    window, (units, renewable, net) = observation.window, values
    charge, discharge = (-net[:, None]).clip(0), net[:, None].clip(0)
    before = observation.state.storage_mwh[:, None]
    level = next_level(window.grid.storage, before, charge, discharge, window.step_hours)
    up, down = np.min(battery_room(window, level, charge, discharge), axis=1)[..., 0]
    room = np.hstack([[0 * units] * 2, [renewable - floor_mw, 0 * renewable], [down, up]])
    return np.asarray(room * (window.settings.security.mode == "corrective"))


def _relieve(excess_mw: float, effect: Array, value: Array, down_mw: Array, up_mw: Array) -> bool:
    """Move the most effective pair, if any is effective. Of equals, a unit falls first and a
    renewable rises."""
    falls = np.where(down_mw > CLEARED_MW, effect, -np.inf)
    rises = np.where(up_mw > CLEARED_MW, effect, np.inf)
    if (relief := falls.max(initial=-np.inf) - rises.min(initial=np.inf)) < LEAST_EFFECT:
        return False
    lowered, raised = falls.argmax(), len(rises) - 1 - rises[::-1].argmin()
    mw = min(excess_mw / relief, down_mw[lowered], up_mw[raised])
    value[[lowered, raised]] += [-mw, mw]
    return True


def _room_mw(observation: Observation, limit_mva: Array) -> Array:
    """What a limit leaves for real power, beside the reactive flow and loss last measured."""
    if (measured := observation.measured) is None:
        return limit_mva
    flows = BranchFlows.of(measured.from_mva, measured.to_mva)
    return flows._replace(reactive_mvar=np.minimum(flows.reactive_mvar, 0.6 * limit_mva)).room_mw(
        limit_mva
    )
