"""Margins on lines for the forecast error within a step, which no dispatch can react to.

Each error sample changes the flows, once the imbalance is shared out. A branch's rating is lowered
by the change that is exceeded with the accepted probability, so that any controller keeps the
margin. A renewable that could overload a nearly full branch is capped at its forecast, so that
branch needs less margin from the next step on. Any other renewable is capped where it alone would
fill a branch, which costs nothing until a rare gust comes.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from simulator.control.policy import CommitmentContext
from simulator.data.arrays import Array, sum_by_group
from simulator.data.operating_point import Setpoints
from simulator.devices.kind import Participants
from simulator.network.branch_flows import BranchFlows
from simulator.network.dc import DcNetwork, dc_network, losses_at_buses
from simulator.network.grid import Grid
from simulator.operation.spread import Spread, upper_quantile
from simulator.operation.supply import slack_shares
from simulator.operation.window import Observation, Window
from simulator.plant.participation import deficit_mw, share_imbalance

LARGEST_MARGIN, NEAR_LIMIT, MIN_EFFECT = 0.5, 0.03, 0.01
"""Shares of a rating: the largest margin; how near to the rating a flow may come before renewables
are capped; and how much a renewable's own error must add to that flow for it to be capped."""


class LineMargins:
    """Lowers ratings and caps renewables. Implements `simulator.control.policy.Margins`."""

    def __init__(self) -> None:
        self._is_capped: Array | bool = False
        self._errors: FlowErrors | None = None

    def derated_window(self, now: CommitmentContext) -> Window:
        window, grid, self._errors = now.window, now.window.grid, None
        if window.settings.risk.overload is None or not window.spread:
            return window
        errors = self._errors = FlowErrors(now, window.spread, window.settings.risk.overload)
        directions: list[Any] = [1, -1]
        if last := now.measured:
            directions = [np.sign(BranchFlows.of(last.from_mva, last.to_mva).real_mw)]
        margin = np.max([errors.margin_mw(way, self._is_capped) for way in directions], axis=0)
        rating, emergency = (
            mva - margin.clip(0, LARGEST_MARGIN * mva)
            for mva in (grid.branches.rating_mva, grid.branches.emergency_mva)
        )
        narrow = replace(grid.branches, rating_mva=rating, emergency_mva=emergency)
        if (series := window.branch_rating_mva) is not None:
            series = series - margin[:, None].clip(0, LARGEST_MARGIN * series)
        return replace(window, grid=replace(grid, branches=narrow), branch_rating_mva=series)

    def cap_renewables(self, seen: Observation, asked: Setpoints) -> Setpoints:
        if not (errors := self._errors):
            return asked
        cap, expected = np.asarray(asked.renewable_cap_mw), seen.window.renewable_mw[:, 0]
        flow, size = _expected_flows(seen, asked, errors.grid, errors.network)
        rise = errors.allowed_rise_mw(np.sign(flow), size, cap <= expected)
        must_take = errors.grid.renewables.must_take
        cap = np.where(must_take, cap, np.minimum(cap, expected + rise))
        self._is_capped = (cap <= expected) & ~must_take
        return replace(asked, renewable_cap_mw=cap)

    def __getstate__(self) -> dict[str, Any]:
        """Pickle without the flow errors: they last one step, and hold a factorisation."""
        return vars(self) | {"_errors": None}


class FlowErrors:
    """The changes in flow that a step's sampled forecast errors cause. Directions are 1 or -1."""

    def __init__(self, now: CommitmentContext, spread: Spread, probability: float) -> None:
        window, sites = now.window, spread.sites
        self.grid, self.sites, self.probability = window.grid, sites, probability
        self.rating_mva = window.rating_mva[:, :1]
        self.network = network = dc_network(window.grid, window.in_service[:, 0])
        # As injections, by site and sample.
        self.errors_mw = spread.errors_mw(1, 0, window.by_site[:, 0]) * sites.sign[:, None]
        excess = sum_by_group(network.island[sites.bus], self.errors_mw, len(network.reference))
        self.shares = _participation_factors(now, network, 3 * excess.std(axis=1) + 1e-6)

    def margin_mw(self, direction: Array | int, is_capped: Array | bool) -> Array:
        """The MW rise of each flow in `direction` that errors exceed with `probability`.

        Renewables in the mask `is_capped` can only fall below their forecast.
        """
        capped = np.zeros(len(self.grid.buses) + len(self.grid.renewables), bool)
        capped[len(self.grid.buses) :] = is_capped
        errors = np.where(capped[self.sites.rows, None], self.errors_mw.clip(max=0), self.errors_mw)
        moves = self._flows_after_rebalancing(self.sites.bus, errors)
        return upper_quantile(self.probability, moves * np.reshape(direction, (-1, 1)))

    def allowed_rise_mw(self, direction: Array, size_mva: Array, is_capped: Array) -> Array:
        """The MW by which each renewable may exceed its forecast without overloading a branch.

        `direction` and `size_mva` are the sign and size of each branch's expected flow. `is_capped`
        masks the renewables that already have a cap.
        """
        rating, buses = self.rating_mva, len(self.grid.buses)
        loading = size_mva + self.margin_mw(direction, is_capped)
        is_full = loading[:, None] > (1 - NEAR_LIMIT) * rating
        plants = np.flatnonzero(self.sites.rows >= buses)
        effect = self._flows_after_rebalancing(self.sites.bus[plants], np.eye(len(plants)))
        effect = (effect * direction[:, None]).clip(1e-9)
        error = upper_quantile(self.probability, self.errors_mw[plants])
        is_noticed = effect * error > MIN_EFFECT * rating
        room = np.maximum(rating - size_mva[:, None], MIN_EFFECT * rating)
        allowed = np.where(is_full & is_noticed, 0, room / effect)
        rise = np.full(len(self.grid.renewables), np.inf)
        rise[self.sites.rows[plants] - buses] = allowed.min(axis=0, initial=np.inf)
        return rise

    def _flows_after_rebalancing(self, bus: Array, change_mw: Array) -> Array:
        """Flow changes from injections at these buses, after rebalancing; branch by case."""
        network, (up, down) = self.network, self.shares[..., None]
        excess = sum_by_group(network.island[bus], change_mw, len(network.reference))[
            network.island
        ]
        injection = sum_by_group(bus, change_mw, len(up)) - np.where(excess > 0, down, up) * excess
        return network.flow_changes(injection)


def _participation_factors(now: CommitmentContext, network: DcNetwork, amount: Array) -> Array:
    """Each bus's share in balancing a deficit, and a surplus, of `amount` MW by island.

    Devices are as last measured, except that units first meet any expected rise in net demand. On a
    steep ramp they have no headroom left, and a deficit falls to curtailed renewables.
    """
    window, grid, state, last = now.window.cut(slice(1)), now.window.grid, now.state, now.measured
    if state is None or last is None:
        return np.tile(slack_shares(window, network.island), (2, 1))
    low, high = window.with_units(state.online[:, None]).output_range(state)
    floor, available = window.renewable_floor_mw[:, 0], window.renewable_mw[:, 0]
    net_range = grid.storage.net_range_mw(window, state.storage_mwh)
    renewable = np.clip(last.renewable_mw, floor, available)
    discharge = np.clip(last.discharge_mw - last.charge_mw, *net_range)
    groups = [
        Participants(grid.generators.bus, last.generation_mw, low[:, 0], high[:, 0]),
        Participants(grid.renewables.bus, renewable, floor, available),
        Participants(grid.storage.bus, discharge, *net_range),
    ]
    losses = losses_at_buses(grid, (last.from_mva + last.to_mva).real)
    links = grid.injection_mw({"link_mw": last.link_mw}, [grid.links])
    load = window.demand_mw[:, 0] + losses - links
    rise = deficit_mw(groups, network.island, load).clip(0)
    groups[0] = replace(
        groups[0], value=share_imbalance(groups[:1], network.island, rise).values[0]
    )
    before = share_imbalance(groups, network.island, 0 * amount).injection_mw
    moved = [
        share_imbalance(groups, network.island, s * amount).injection_mw - before for s in (1, -1)
    ]
    return np.asarray(np.abs(moved) / amount[network.island])


def _expected_flows(
    seen: Observation, asked: Setpoints, grid: Grid, network: DcNetwork
) -> tuple[Array, Array]:
    """Expected flows in MW and MVA: as last measured, plus DC flows of the changes in injection."""
    window, last = seen.window, seen.measured
    renewable = np.minimum(np.asarray(asked.renewable_cap_mw), window.renewable_mw[:, 0])
    devices = grid.injection_mw(vars(asked) | {"renewable_mw": renewable})
    injection = devices + asked.shed_mw - window.demand_mw[:, 0] - grid.buses.shunt_mw
    if last is None:
        flow = network.flows(injection[:, None])[:, 0]
        return flow, np.abs(flow)
    real, loss, _ = measured = BranchFlows.of(last.from_mva, last.to_mva)
    carried = grid.at_buses(grid.branches.from_bus, real)
    carried = carried - grid.at_buses(grid.branches.to_bus, real)
    both = network.flows(np.column_stack([injection - losses_at_buses(grid, loss), carried]))
    flow = real + both[:, 0] - both[:, 1]
    return flow, measured.size_mva(flow)
