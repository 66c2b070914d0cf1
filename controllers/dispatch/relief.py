"""How `uc-gsf` relieves overloads and voltage sags, by moving one pair of devices at a time."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from controllers.blocks.corrections import SUSTAIN_HOURS
from simulator.data.arrays import Array
from simulator.devices.kind import Participants, Powers
from simulator.errors import SolveError
from simulator.network.ac import ac_network
from simulator.network.branch_flows import BranchFlows
from simulator.network.dc import DcNetwork
from simulator.network.jacobian import Jacobian
from simulator.network.outages import Corrections
from simulator.network.power_flow import REGULATING, initial_pv_pq_modes
from simulator.operation.limits import limit_bounds_mw, limit_flow_mw
from simulator.operation.security import contingencies, unit_losses, worst_flows
from simulator.operation.supply import reactive_supply_range, slack_shares
from simulator.operation.window import Observation, Window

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
    row: int
    """The overloaded branch, or limit."""
    bus: int
    """A bus in its island."""
    excess_mw: float
    effect: Array
    """MW added to the overload by one more MW from each device."""


def clear_overloads(
    observation: Observation,
    network: DcNetwork,
    groups: list[Participants],
    load_mw: Array,
    scheduled: Powers,
) -> list[Array]:
    """Each group's MW after redispatch: the most effective pair relieves the worst overload, again
    and again. Overloaded branches come first, then the grid's limits, post-contingency overloads
    and a voltage sag. `scheduled` are the powers of links and other devices that stay as they are.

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
    window = observation.window.cut(slice(1))
    room = _real_power_limit_mw(observation, window.rating_mva[:, 0])
    lowest, highest = (mw[:, 0] for mw in window.flow_limits_mw)
    limits = np.maximum(lowest, -room), np.minimum(highest, room)
    moves_left = np.outer([MOVES_PER_BRANCH + len(bus), MOVES_FOR_OUTAGES], window.in_service[:, 0])
    limit_moves_left = np.full(len(grid.limits), MOVES_PER_BRANCH + len(bus))
    while True:
        flow = network.flows((grid.at_buses(bus, value) - load_mw)[:, None])[:, 0]
        left, values = moves_left[0], np.split(value, ends[:-1])
        found = _worst_base_overload(window, network, flow, limits, left > 0, bus)
        if not found and len(grid.limits):
            left = limit_moves_left
            sent = flow + _half_losses_mw(observation)
            found = _worst_limit_excess(window, network, sent, values, scheduled, left > 0, bus)
        if not found and window.settings.security.is_enforced:
            flexible, left = _corrective_range_mw(observation, values, groups[1].low), moves_left[1]
            found = _worst_outage_overload(observation, flow, values[0], left > 0, bus, flexible)
        if not found:
            break
        inside = network.island[bus] == network.island[found.bus]
        down, up = (value - low) * inside, (high - value) * inside
        left[found.row] -= 1
        if not any(
            _redispatch_best_pair(found.excess_mw, found.effect, value, down * usable, up * usable)
            for usable in (is_first_resort, True)
        ):
            left[found.row] = 0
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
    window: Window,
    network: DcNetwork,
    flow_mw: Array,
    limits: tuple[Array, Array],
    is_open: Array,
    bus: Array,
) -> Overload | None:
    excess = np.where(is_open, np.maximum(flow_mw - limits[1], limits[0] - flow_mw), 0)
    if excess.max(initial=0) <= TOLERANCE_MW:
        return None
    branch = int(excess.argmax())
    effect = network.shift_factors(np.array([branch]))[0, bus]
    sign = 1 if flow_mw[branch] > limits[1][branch] else -1
    return Overload(branch, window.grid.branches.from_bus[branch], excess[branch], effect * sign)


def _half_losses_mw(observation: Observation) -> Array | float:
    """Half of each branch's last measured loss, which its from end carries besides the DC flow."""
    last = observation.measured
    return 0.0 if last is None else (last.from_mva + last.to_mva).real / 2


def _worst_limit_excess(
    window: Window,
    network: DcNetwork,
    sent_mw: Array,
    values: list[Array],
    scheduled: Powers,
    is_open: Array,
    bus: Array,
) -> Overload | None:
    """The limit that is passed by most. `values` are the MW of units, renewables and batteries."""
    grid, (units, renewable, net) = window.grid, values
    mw = {"generation_mw": units, "renewable_mw": renewable, "discharge_mw": net, "charge_mw": 0}
    total = limit_flow_mw(grid, {**mw, **scheduled}, sent_mw)
    low, high = (bound[:, 0] for bound in limit_bounds_mw(window))
    excess = np.where(is_open, np.maximum(total - high, low - total), 0)
    if excess.max() <= TOLERANCE_MW:
        return None
    row, weights = int(excess.argmax()), grid.limit_weights
    effect = network.weighted_shift_factors(weights["branch"][row][:, None])[bus, 0]
    effect += np.hstack([weights[kind][row] for kind in ("generator", "renewable", "storage")])
    sign = 1 if total[row] > high[row] else -1
    return Overload(
        row, np.append(bus, 0)[np.abs(np.append(effect, 0)).argmax()], excess[row], effect * sign
    )


def _worst_outage_overload(
    observation: Observation,
    flow_mw: Array,
    units_mw: Array,
    is_open: Array,
    bus: Array,
    flexible_mw: Array,
) -> Overload | None:
    """The worst post-contingency overload left after corrective moves within `flexible_mw`."""
    window = observation.window.cut(slice(1))
    grid, ((outages, _),) = window.grid, contingencies(window)
    room = _real_power_limit_mw(observation, window.after_outage_mva[:, 0])
    island, losses = outages.network.island, {x.outage: x for x in unit_losses(window)}
    moves: dict[int, Array] = {}
    for _ in range(CORRECTING_MOVES):
        change = grid.at_buses(bus, np.reshape([*moves.values()], (len(moves), len(bus))).T)
        cases = Corrections(np.array([*moves], int), np.zeros(len(moves), int), change)
        worst = worst_flows(window, flow_mw[:, None], units_mw[:, None], room[:, None], cases)
        after, outage = (x[:, 0] for x in worst)
        if (excess := np.where(is_open, np.abs(after) - room, 0)).max(initial=0) <= TOLERANCE_MW:
            return None
        branch = int(excess.argmax())
        factors = outages.shift_factors(np.array([branch]), outage[[branch]])[0]
        effect = factors[bus]
        if loss := losses.get(outage[branch]):
            effect[loss.units] += loss.change[..., 0] @ factors
        effect *= np.sign(after[branch])
        found = Overload(branch, grid.branches.from_bus[branch], excess[branch], effect)
        move = moves.setdefault(outage[branch], np.zeros(len(bus)))
        down, up = flexible_mw * (island[bus] == island[found.bus])
        if not _redispatch_best_pair(found.excess_mw, found.effect, move, down + move, up - move):
            break
    return found


def _corrective_range_mw(observation: Observation, values: list[Array], floor_mw: Array) -> Array:
    """The MW by which each device could move after an outage; (down, up) by device.

    `values` are the MW of units, renewables and batteries, and `floor_mw` the renewables' lower
    bounds. Units cannot move, and nothing can unless security is corrective.
    """
    window, (units, renewable, net) = observation.window.cut(slice(1)), values
    storage = window.grid.storage
    after = storage.outputs(window, observation.state, net)
    level, charge, discharge = (
        after[x][:, None] for x in ("storage_mwh", "charge_mw", "discharge_mw")
    )
    limits = storage.headroom_limits_mw(window, level, charge, discharge, SUSTAIN_HOURS)
    up, down = np.min(limits, axis=1)[..., 0]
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
        least, most = reactive_supply_range(window.with_units(observation.state.online[:, None]))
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
