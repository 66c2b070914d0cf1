"""How `uc-gsf` relieves overloads and voltage sags, by moving one pair of devices at a time."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from controllers.blocks.corrections import battery_corrective_mw
from simulator.data.arrays import Array
from simulator.devices.kind import Participants
from simulator.devices.storage import next_level
from simulator.errors import SolveError
from simulator.network.ac import ac_network
from simulator.network.branch_flows import BranchFlows
from simulator.network.dc import DcNetwork, flow_limits
from simulator.network.jacobian import Jacobian
from simulator.network.outages import Corrections
from simulator.network.power_flow import REGULATING, initial_pv_pq_modes
from simulator.operation.security import contingencies
from simulator.operation.supply import reactive_supply_range, slack_shares
from simulator.operation.window import Observation

MIN_RELIEF_PER_MW = 0.05
"""A pair of devices that gives fewer MW of relief per MW moved is not redispatched."""
TOLERANCE_MW = 1e-3
MOVES_PER_BRANCH, MOVES_FOR_OUTAGES, CORRECTING_MOVES = 10, 30, 60
EMERGENCY_PU = 0.05
"""How far under its lower limit a voltage must sag for `uc-gsf` to act."""
OVERSHOOT = 2
"""A voltage under the emergency limit is aimed this many times as far above it, since near collapse
the Jacobian overstates the recovery."""


class Overload(NamedTuple):
    branch: int
    excess_mw: float
    effect: Array
    """MW added to the overload by one more MW from each device."""


def clear_overloads(
    observation: Observation, network: DcNetwork, groups: list[Participants], load_mw: Array
) -> list[Array]:
    """Each group's MW after redispatch: the most effective pair relieves the worst overload, again
    and again. Base-case overloads come first, then post-contingency ones, then a voltage sag.

    Units and renewables move first. Batteries and dispatchable loads leave their plan only when
    those can move no further.
    """
    grid = observation.window.grid
    bus, value, low, high = (
        np.concatenate([getattr(group, name) for group in groups])
        for name in ("bus", "value", "low", "high")
    )
    ends = np.cumsum([len(group.bus) for group in groups])
    is_first_resort = (np.arange(len(bus)) < ends[1]) & (high > 0)
    room, (lowest, highest) = (
        _real_power_limit_mw(observation, grid.branches.rating_mva),
        flow_limits(grid),
    )
    limits = np.maximum(lowest, -room), np.minimum(highest, room)
    in_service = observation.window.in_service[:, 0]
    moves_left = np.outer([MOVES_PER_BRANCH + len(bus), MOVES_FOR_OUTAGES], in_service)
    while True:
        flow = network.flows((grid.at_buses(bus, value) - load_mw)[:, None])[:, 0]
        left = moves_left[0]
        found = _worst_base_overload(network, flow, limits, moves_left[0] > 0, bus)
        if not found and observation.window.settings.security.is_enforced:
            flexible = _corrective_range_mw(observation, np.split(value, ends[:-1]), groups[1].low)
            left = moves_left[1]
            found = _worst_outage_overload(observation, flow, left > 0, bus, flexible)
        if not found:
            break
        inside = network.island[bus] == network.island[grid.branches.from_bus[found.branch]]
        down, up = (value - low) * inside, (high - value) * inside
        left[found.branch] -= 1
        if not any(
            _redispatch_best_pair(found.excess_mw, found.effect, value, down * usable, up * usable)
            for usable in (is_first_resort, True)
        ):
            left[found.branch] = 0
    if sag := VoltageSag.worst(observation):
        usable = is_first_resort & (network.island[bus] == network.island[sag.bus])
        for _ in bus:
            lack = sag.least_mw - sag.effect @ (grid.at_buses(bus, value) - load_mw)
            down, up = (value - low) * usable, (high - value) * usable
            if lack <= TOLERANCE_MW or not _redispatch_best_pair(
                lack, -sag.effect[bus], value, down, up
            ):
                break
    return np.split(value, ends[:-1])


def _worst_base_overload(
    network: DcNetwork, flow_mw: Array, limits: tuple[Array, Array], is_open: Array, bus: Array
) -> Overload | None:
    excess = np.where(is_open, np.maximum(flow_mw - limits[1], limits[0] - flow_mw), 0)
    if excess.max(initial=0) <= TOLERANCE_MW:
        return None
    branch = int(excess.argmax())
    effect = network.shift_factors(np.array([branch]))[0, bus]
    sign = 1 if flow_mw[branch] > limits[1][branch] else -1
    return Overload(branch, excess[branch], effect * sign)


def _worst_outage_overload(
    observation: Observation, flow_mw: Array, is_open: Array, bus: Array, flexible_mw: Array
) -> Overload | None:
    """The worst post-contingency overload left after corrective moves within `flexible_mw`."""
    grid, (outages, _) = observation.window.grid, contingencies(observation.window)[0]
    room, island = (
        _real_power_limit_mw(observation, grid.branches.after_outage_mva),
        outages.network.island,
    )
    moves: dict[int, Array] = {}
    for _ in range(CORRECTING_MOVES):
        change = grid.at_buses(bus, np.reshape([*moves.values()], (len(moves), len(bus))).T)
        cases = Corrections(np.array([*moves], int), np.zeros(len(moves), int), change)
        after, outage = (x[:, 0] for x in outages.worst(flow_mw[:, None], room[:, None], cases))
        if (excess := np.where(is_open, np.abs(after) - room, 0)).max(initial=0) <= TOLERANCE_MW:
            return None
        branch = int(excess.argmax())
        effect = outages.shift_factors(np.array([branch]), outage[[branch]])[0, bus]
        found = Overload(branch, excess[branch], effect * np.sign(after[branch]))
        move = moves.setdefault(outage[branch], np.zeros(len(bus)))
        down, up = flexible_mw * (island[bus] == island[grid.branches.from_bus[branch]])
        if not _redispatch_best_pair(found.excess_mw, found.effect, move, down + move, up - move):
            break
    return found


def _corrective_range_mw(observation: Observation, values: list[Array], floor_mw: Array) -> Array:
    """The MW by which each device could move after an outage; (down, up) by device.

    `values` are the MW of units, renewables and batteries, and `floor_mw` the renewables' lower
    bounds. Units cannot move, and nothing can unless security is corrective.
    """
    window, (units, renewable, net) = observation.window, values
    charge, discharge = (-net[:, None]).clip(0), net[:, None].clip(0)
    before = observation.state.storage_mwh[:, None]
    level = next_level(window.grid.storage, before, charge, discharge, window.step_hours)
    up, down = np.min(battery_corrective_mw(window, level, charge, discharge), axis=1)[..., 0]
    room = np.hstack([[0 * units] * 2, [renewable - floor_mw, 0 * renewable], [down, up]])
    return np.asarray(room * (window.settings.security.mode == "corrective"))


def _redispatch_best_pair(
    excess_mw: float, effect: Array, value: Array, down_mw: Array, up_mw: Array
) -> bool:
    """Lower one device and raise another, in `value`, to relieve an overload of `excess_mw`.

    `effect` is each device's shift factor on the overload, and `down_mw` and `up_mw` how far it can
    move. Returns False if no pair helps. In a tie, a unit is lowered and a renewable raised first.
    """
    falls = np.where(down_mw > TOLERANCE_MW, effect, -np.inf)
    rises = np.where(up_mw > TOLERANCE_MW, effect, np.inf)
    if (relief := falls.max(initial=-np.inf) - rises.min(initial=np.inf)) < MIN_RELIEF_PER_MW:
        return False
    lowered, raised = falls.argmax(), len(rises) - 1 - rises[::-1].argmin()
    mw = min(excess_mw / relief, down_mw[lowered], up_mw[raised])
    value[[lowered, raised]] += [-mw, mw]
    return True


def _real_power_limit_mw(observation: Observation, limit_mva: Array) -> Array:
    """What an MVA limit leaves for real power, given the last measured reactive flow and loss."""
    if (measured := observation.measured) is None:
        return limit_mva
    flows = BranchFlows.of(measured.from_mva, measured.to_mva)
    reactive = np.minimum(flows.reactive_mvar, 0.6 * limit_mva)
    return flows._replace(reactive_mvar=reactive).room_mw(limit_mva)


@dataclass(frozen=True, eq=False)
class VoltageSag:
    """A sagging voltage, as a linear limit from the Jacobian: effect x injections >= least_mw."""

    bus: int
    effect: Array
    """The voltage rise per MW injected at each bus, as a share of the largest."""
    least_mw: float

    @classmethod
    def worst(cls, observation: Observation) -> Self | None:
        """The sag at the bus measured furthest under its limit. None if no voltage was near the
        emergency limit, or no injection moves it."""
        window, point = observation.window.cut(slice(1)), observation.measured
        if point is None or window.settings.plant.network == "dc":
            return None
        grid, is_live = window.grid, point.voltage_pu > 0
        margin = np.where(is_live, point.voltage_pu - grid.buses.min_pu + EMERGENCY_PU, np.inf)
        if margin[bus := int(margin.argmin())] > EMERGENCY_PU:
            return None
        network = ac_network(grid, window.in_service)
        least, most = reactive_supply_range(grid, observation.state.online[:, None])
        above = point.voltage_pu - grid.buses.setpoint_pu
        is_free = (
            initial_pv_pq_modes(point.supply_mvar, least[:, 0], most[:, 0], above) != REGULATING
        )
        angle = np.radians(point.angle_degrees)
        voltage = np.where(is_live, point.voltage_pu, 1) * np.exp(1j * angle)
        shares = slack_shares(window, network.island)
        try:
            jacobian = Jacobian(network, voltage, is_free & is_live, is_live, shares)
        except SolveError:
            return None
        pu_per_mw = jacobian.magnitude_by_injection(bus) / grid.working_mva
        if not (largest := np.abs(pu_per_mw).max()) > 0:
            return None
        flow = BranchFlows.of(point.from_mva, point.to_mva).real_mw
        sent = grid.at_buses(grid.branches.from_bus, flow)
        sent = sent - grid.at_buses(grid.branches.to_bus, flow)
        rise_pu = np.clip(-OVERSHOOT * margin[bus], 0, EMERGENCY_PU) - margin[bus]
        return cls(bus, pu_per_mw / largest, float(pu_per_mw @ sent + rise_pu) / largest)
