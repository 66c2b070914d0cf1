"""`uc-gsf`: what a competent operator does without an optimal power flow.

Units, batteries and links follow the day-ahead plan. The difference from the updated forecast is
shared by participation factors, and overloads are cleared with generation shift factors.
"""

from dataclasses import dataclass, replace

import numpy as np

from controllers.blocks.cost_segments import cost_segments
from controllers.dispatch.relief import clear_overloads
from controllers.problem import CURTAILED_MW
from simulator.data.arrays import Array
from simulator.data.operating_point import Setpoints
from simulator.devices.bids import BiddingUnits
from simulator.devices.kind import Participants
from simulator.devices.storage import power_to_reach
from simulator.devices.unit_costs import Segments, segment_prices
from simulator.network.dc import DcNetwork, dc_network, estimated_losses, losses_at_buses
from simulator.operation.window import Observation, Window
from simulator.plant.connections import within_connections
from simulator.plant.participation import allocate_by_load, balance, deficit_mw

MERIT_PIECES = 32
"""The segments that stand for a quadratic cost in the merit order."""


class UcGsf:
    """Unit commitment, corrected by generation shift factors."""

    def decide(self, observation: Observation) -> Setpoints:
        window, grid = observation.window.cut(slice(1)), observation.window.grid
        network = dc_network(grid, window.in_service[:, 0])
        planned = {
            kind.power: getattr(observation.plan, kind.power)[:, 0].clip(
                *(mw[:, 0] for mw in kind.range_mw(window))
            )
            for kind in grid.scheduled
        }
        groups, demand = _devices_at_plan(observation, network.island), window.demand_mw[:, 0]
        load = demand + grid.buses.shunt_mw - grid.injection_mw(planned, grid.scheduled)
        losses = _expected_losses(observation, network, groups, load)
        planned["link_mw"] = _supporting_link_mw(
            window, network.island, groups[:2], load + losses, planned["link_mw"]
        )
        load = demand + grid.buses.shunt_mw - grid.injection_mw(planned, grid.scheduled) + losses

        units, renewables, storage = groups
        # Curtailment that the plan chose is released before any unit is raised.
        release = replace(renewables, low=renewables.value, high=renewables.high)
        curtail = Participants(
            renewables.bus, *np.array([[0], [1], [0]]) * (renewables.low - release.low)
        )
        free, kept = _split_off_reserve(units, window, observation.plan.kept_mw[..., 0])
        stored = replace(storage, low=storage.value, high=storage.value)
        if window.settings.controller.uc_gsf.sharing == "cost":
            free, stored = _in_merit_order(window, free), replace(storage, high=storage.value)
        rest = Participants(
            storage.bus, 0 * storage.low, storage.low - stored.low, storage.high - stored.high
        )
        shares = balance([release, free, stored, curtail, *kept, rest], network.island, load)
        released, generation, net, curtailed, *taken, last = shares.values
        moved = zip(groups, (sum(taken, generation), released + curtailed, net + last), strict=True)
        groups = [replace(group, value=value) for group, value in moved]
        load -= allocate_by_load(shares.unmet_mw[:, None], network.island, load[:, None])[
            :, 0
        ]  # to be shed

        generation, renewable, net = clear_overloads(observation, network, groups, load, planned)
        is_curtailed = renewable < window.renewable_mw[:, 0] - CURTAILED_MW
        return Setpoints(
            generation_mw=generation,
            charge_mw=(-net).clip(0),
            discharge_mw=net.clip(0),
            renewable_cap_mw=np.where(is_curtailed, renewable, np.inf),
            **planned,
            losses_mw=float(losses.sum() + grid.buses.shunt_mw.sum()),
        )


@dataclass(frozen=True, eq=False)
class MeritOrder(Participants):
    """Units that rise in the order of their marginal costs, and fall in the opposite order."""

    pieces: Segments

    def offers(self, is_rising: Array) -> tuple[Array, Array]:
        edges = self.pieces.start_mw[..., 0], self.pieces.end_mw[..., 0]
        here, end = self.value[:, None], np.where(is_rising, self.high, self.low)[:, None]
        price = self.pieces.slope[..., 0] * np.where(is_rising, 1, -1)[:, None]
        levels, rank = np.unique(price.round(6), return_inverse=True)
        return np.abs(end.clip(*edges) - here.clip(*edges)), rank.reshape(price.shape) / len(levels)


def _in_merit_order(window: Window, units: Participants) -> Participants:
    """The units, set to share an imbalance in order of marginal cost.

    If they include dispatchable loads they are returned as they are, since bids already order them.
    """
    if isinstance(units, BiddingUnits) or not len(units.bus):
        return units
    pieces = cost_segments(window, None, MERIT_PIECES)
    pieces = replace(pieces, slope=segment_prices(window, pieces))
    return MeritOrder(units.bus, units.value, units.low, units.high, pieces)


def _devices_at_plan(observation: Observation, island: Array) -> list[Participants]:
    """Units, renewables and batteries, each set as near to the plan as its limits allow."""
    window, plan, state = observation.window.cut(slice(1)), observation.plan, observation.state
    grid, hours = window.grid, window.step_hours
    inflow = grid.storage.inflows_mw(window)[:, 0] - plan.spill_mw[:, 0]
    net = power_to_reach(grid.storage, state.storage_mwh, plan.storage_mwh[:, 0], hours, inflow)
    asked = Setpoints(
        plan.generation_mw[:, 0], discharge_mw=net, renewable_cap_mw=plan.renewable_cap_mw[:, 0]
    )
    kinds = grid.generators, grid.renewables, grid.storage
    groups = {kind.DIM: kind.participants(window, state, asked, island) for kind in kinds}
    stores_first = window.settings.controller.uc_gsf.sharing == "cost"
    return within_connections(window, groups, stores_first=stores_first)


def _split_off_reserve(
    units: Participants, window: Window, kept_mw: Array
) -> tuple[Participants, list[Participants]]:
    """The units' range without the capacity that the plan holds as reserve; and that capacity, if
    any, which is used only when the rest and curtailment are exhausted."""
    if not kept_mw.any():
        return units, []
    least, most = (mw[:, 0] for mw in window.grid.generators.running_range_mw(window))
    low = np.clip(least + kept_mw[0], units.low, units.value)
    high = np.clip(most - kept_mw[1], units.value, units.high)
    kept = Participants(units.bus, 0 * low, units.low - low, units.high - high)
    return replace(units, low=low, high=high), [kept]


def _expected_losses(
    observation: Observation, network: DcNetwork, groups: list[Participants], load_mw: Array
) -> Array:
    """Branches' losses by bus: as last measured, or else estimated from DC flows."""
    grid, measured = observation.window.grid, observation.measured
    if measured is not None:
        return losses_at_buses(grid, (measured.from_mva + measured.to_mva).real)
    injection = balance(groups, network.island, load_mw).injection_mw - load_mw
    is_lossy = observation.window.settings.plant.network == "ac"
    losses = estimated_losses(grid, network.flows(injection[:, None]))[:, 0]
    return losses_at_buses(grid, losses * is_lossy)


def _supporting_link_mw(
    window: Window, island: Array, groups: list[Participants], load_mw: Array, planned_mw: Array
) -> Array:
    """Each link's planned flow, changed as far as it helps an island that cannot balance alone."""
    links, flow = window.grid.links, planned_mw.copy()
    low, high = (mw[:, 0] for mw in links.range_mw(window))
    short = deficit_mw([replace(x, value=x.high) for x in groups], island, load_mw)
    over = -deficit_mw([replace(x, value=x.low) for x in groups], island, load_mw)
    for k in np.flatnonzero(island[links.from_bus] != island[links.to_bus]):
        a, b = ends = island[[links.from_bus[k], links.to_bus[k]]]
        # The MW that leave the from bus, and that reach the to bus, per MW more of flow.
        is_forward = (flow[k] or short[b] - short[a]) > 0
        given, taken = (1, links.efficiency[k]) if is_forward else (links.efficiency[k], 1)
        forth = max(
            min(short[b] / taken, -short[a] / given), min(over[a] / given, -over[b] / taken), 0
        )
        back = max(
            min(short[a] / given, -short[b] / taken), min(over[b] / taken, -over[a] / given), 0
        )
        change = np.clip(flow[k] + forth - back, low[k], high[k]) - flow[k]
        flow[k] += change
        short[ends] += [given * change, -taken * change]
        over[ends] -= [given * change, -taken * change]
    return flow
