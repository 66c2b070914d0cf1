"""Room on lines for the error of the step's own forecast, which no dispatch can react to.

Each path of errors moves the flows, once the plant has shared out the imbalance. A branch's rating
is lowered by the move that is exceeded with the accepted chance, so that any controller keeps the
margin. And a farm that could overload a nearly full branch is capped at its forecast, which leaves
that branch in need of less margin from the next step on. Any other farm is capped where it alone
would fill a branch, which costs nothing until a rare gust comes.
"""

from dataclasses import replace

import numpy as np

from simulator import devices
from simulator.grid import Array, Grid
from simulator.network.dc import DcNetwork, dc_network, half_at_each_end, summed_by
from simulator.participation import Participants, share_out
from simulator.policy import Situation
from simulator.protocol import Observation, OperatingPoint, Setpoints, Window
from simulator.spread import Spread, exceeded_with

LARGEST_MARGIN, NEARLY, NOTICEABLE = 0.5, 0.03, 0.01
"""Shares of a rating: the most that is kept free; how near to it a flow may come before farms are
capped; and what a farm's own error must add for it to be one of them."""


class LineMargins:
    """Implements `simulator.policy.Margins`."""

    def __init__(self) -> None:
        self._is_capped: Array | bool = False

    def narrowed(self, now: Situation) -> Window:
        window, grid = now.window, now.window.grid
        self._grid, self._errors = grid, None
        if (chance := window.settings.risk.overload) is None or not (spread := window.spread):
            return window
        network = dc_network(grid, window.in_service[:, 0])
        self._errors = spread.errors_mw(1, window.by_site[:, 0]) * spread.sites.sign[:, None]
        self._shares = _participation(now, network, spread, self._errors)
        moves = self._moves_mw(network, spread, self._is_capped)
        if now.measured is None:
            margin = exceeded_with(chance, np.array([moves, -moves])).max(axis=0)
        else:
            margin = exceeded_with(chance, moves * np.sign(_real_flows(now.measured))[:, None])
        rating = grid.branches.rating_mva
        narrow = replace(grid.branches, rating_mva=rating - margin.clip(0, LARGEST_MARGIN * rating))
        return replace(window, grid=replace(grid, branches=narrow))

    def capped(self, seen: Observation, asked: Setpoints) -> Setpoints:
        window, grid, spread = seen.window, self._grid, seen.window.spread
        if self._errors is None or not spread or not (chance := window.settings.risk.overload):
            return asked
        network, plants = dc_network(grid, window.in_service[:, 0]), grid.renewables
        cap, expected = np.asarray(asked.renewable_cap_mw), window.renewable_mw[:, 0]
        flow, size = _expected_flows(seen, asked, grid, network)
        moves = self._moves_mw(network, spread, cap <= expected) * np.sign(flow)[:, None]
        rating, sites = grid.branches.rating_mva[:, None], spread.sites
        is_full = (size + exceeded_with(chance, moves))[:, None] > (1 - NEARLY) * rating
        is_plant = sites.rows >= len(grid.buses)
        at_bus = sites.bus[is_plant] == np.arange(len(grid.buses))[:, None]
        is_inside = network.island[:, None] == network.island[sites.bus[is_plant]]
        effect = _flows_of(network, at_bus - self._shares[1][:, None] * is_inside)
        effect = (effect * np.sign(flow)[:, None]).clip(1e-9)
        is_noticed = effect * exceeded_with(chance, self._errors[is_plant]) > NOTICEABLE * rating
        room = np.maximum(rating - size[:, None], NOTICEABLE * rating)
        rise = np.full(len(plants), np.inf)
        allowed = np.where(is_full & is_noticed, 0, room / effect).min(axis=0, initial=np.inf)
        rise[sites.rows[is_plant] - len(grid.buses)] = allowed
        cap = np.where(plants.must_take, cap, np.minimum(cap, expected + rise))
        self._is_capped = (cap <= expected) & ~plants.must_take
        return replace(asked, renewable_cap_mw=cap)

    def _moves_mw(self, network: DcNetwork, spread: Spread, is_capped: Array | bool) -> Array:
        """Of the flows, branch by path. A capped renewable can only fall."""
        grid, errors = self._grid, np.asarray(self._errors)
        capped = np.append(
            np.zeros(len(grid.buses), bool), is_capped & np.ones(len(grid.renewables), bool)
        )
        errors = np.where(capped[spread.sites.rows, None], errors.clip(max=0), errors)
        injection = (spread.sites.bus == np.arange(len(grid.buses))[:, None]) @ errors
        excess = ((network.island == np.arange(len(network.reference))[:, None]) @ injection)[
            network.island
        ]
        up, down = self._shares[..., None]
        injection -= np.where(excess > 0, down, up) * excess
        return _flows_of(network, injection)


def _flows_of(network: DcNetwork, change_mw: Array) -> Array:
    """What changes of the injections add to the flows; branch by case."""
    return np.asarray(network.flows(change_mw) - network.flows(np.zeros((len(change_mw), 1))))


def _participation(now: Situation, network: DcNetwork, spread: Spread, errors: Array) -> Array:
    """Each bus's share of a large deficit, and of a large surplus, where the plant last was."""
    window, grid, state, last = now.window.cut(slice(1)), now.window.grid, now.state, now.measured
    if state is None or last is None:
        return np.tile(devices.slack_shares(window, network.island), (2, 1))
    low, high = devices.output_range(window.with_units(state.online[:, None]), state)
    floor = np.minimum(devices.renewable_floor(window)[:, 0], last.renewable_mw)
    net_range = devices.storage_range(grid.storage, state.storage_mwh, window.step_hours)
    groups = [
        Participants(grid.generators.bus, last.generation_mw, low[:, 0], high[:, 0]),
        Participants(grid.renewables.bus, last.renewable_mw, floor, last.renewable_mw),
        Participants(
            grid.storage.bus, np.clip(last.discharge_mw - last.charge_mw, *net_range), *net_range
        ),
    ]
    total = summed_by(network.island, grid.at_buses(spread.sites.bus, errors[:, ::10]))
    amount = 3 * total.std(axis=1) + 1e-6
    before = share_out(groups, network.island, 0 * amount).injection_mw
    moved = [share_out(groups, network.island, s * amount).injection_mw - before for s in (1, -1)]
    return np.asarray(np.abs(moved) / amount[network.island])


def _real_flows(point: OperatingPoint) -> Array:
    return np.asarray((point.from_mva - point.to_mva).real / 2)


def _expected_flows(
    seen: Observation, asked: Setpoints, grid: Grid, network: DcNetwork
) -> tuple[Array, Array]:
    """MW and MVA under these setpoints: as last measured, plus the DC flows of what changes."""
    window, last = seen.window, seen.measured
    renewable = np.minimum(np.asarray(asked.renewable_cap_mw), window.renewable_mw[:, 0])
    injection = (
        grid.at_buses(grid.generators.bus, asked.generation_mw)
        + grid.at_buses(grid.renewables.bus, renewable)
        + grid.at_buses(grid.storage.bus, np.asarray(asked.discharge_mw) - asked.charge_mw)
        + devices.link_injection(grid, np.asarray(asked.link_mw))
        + asked.shed_mw
        - window.demand_mw[:, 0]
        - grid.buses.shunt_mw
    )
    if last is None:
        flow = network.flows(injection[:, None])[:, 0]
        return flow, np.abs(flow)
    real, ends = _real_flows(last), np.array([last.from_mva, last.to_mva])
    loss = ends.real.sum(axis=0)
    carried = grid.at_buses(grid.branches.from_bus, real) - grid.at_buses(
        grid.branches.to_bus, real
    )
    both = network.flows(np.column_stack([injection - half_at_each_end(grid, loss), carried]))
    flow = real + both[:, 0] - both[:, 1]
    return flow, np.hypot(np.abs(flow) + loss / 2, np.abs(ends.imag).max(axis=0))
