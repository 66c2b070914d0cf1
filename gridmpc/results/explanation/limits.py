"""The limits on flows that bound a dispatch: ratings, angles, outages, links and interfaces."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from gridmpc.results.explanation.findings import listed, mw_text
from gridmpc.results.explanation.operation import MIN_PRICE, Operation
from gridmpc.results.words import format_dollars
from simulator.data.arrays import Array
from simulator.network.ac import branch_admittances
from simulator.network.branch_flows import BranchFlows
from simulator.network.dc import DcNetwork, dc_network, susceptance_mw
from simulator.network.equipment import outage_names
from simulator.network.outages import Contingencies, WorstFlows
from simulator.operation.limits import is_connection, limit_bounds_mw
from simulator.operation.security import contingencies, worst_flows

FULL = 0.98
"""The share of its limit at which a flow counts as binding, where there are no prices to tell."""
SCREENED = 0.8
"""Flows after outages are not worked out where they provably stay under this share of the limit."""
MIN_EFFECT = 0.05
"""The MW on a limit per MW of a transfer, from which an unpriced limit stands in its way."""


class Limit(NamedTuple):
    """A limit that bound in one step."""

    name: str
    state: str
    """A clause that says what the limit is."""
    effect: Array
    """The MW towards the limit per MW injected at each bus."""
    price: float = np.nan
    margin_mw: float = 0.0
    cause: str = "congestion"

    @property
    def min_effect(self) -> float:
        return float(np.fmin(MIN_EFFECT, MIN_PRICE / self.price))

    @property
    def weight(self) -> float:
        return 1.0 if np.isnan(self.price) else self.price

    @property
    def text(self) -> str:
        priced = f", and one more MW was worth {format_dollars(self.price)}/MWh"
        return self.state + priced * bool(self.price > 0)


@dataclass(frozen=True, eq=False)
class BindingLimits:
    """Finds the limits of each step. A rating bound if it has a `branch_price`. Without prices, it
    bound if the dispatched flow filled it, net of its margin and the reactive flow."""

    run: Operation

    def at(self, step: int) -> list[Limit]:
        return [
            *self._ratings(step),
            *self._angles(step),
            *self._links(step),
            *self._interfaces(step),
        ]

    def network(self, step: int) -> DcNetwork:
        return dc_network(self.run.grid, self.run.window.in_service[:, step])

    @cached_property
    def price(self) -> Array:
        return self.run.get("branch_price", np.full(self.run["loading"].shape, np.nan))

    @cached_property
    def margin_mva(self) -> Array:
        return self.run.get("branch_margin", np.zeros(self.price.shape))

    @cached_property
    def fullness(self) -> Array:
        """Each dispatched flow as a share of its rating."""
        return self._share(self.run.dispatched_dc_flow, self.run.rating_mva)

    @cached_property
    def _after_outage(self) -> tuple[WorstFlows, Array]:
        """Each branch's worst dispatched flow after an outage, and its share of the limit then."""
        run, none = self.run, np.zeros(self.price.shape)
        if not run.settings.security.is_enforced:
            return WorstFlows(none, none), none
        limit = run.window.after_outage_mva
        room = self._last_measured.room_mw(limit - self.margin_mva)
        worst = worst_flows(
            run.window, run.dispatched_dc_flow, run.dispatched_generation, SCREENED * room
        )
        return worst, self._share(worst.flow_mw, limit)

    def _share(self, flow_mw: Array, limit_mva: Array) -> Array:
        """Flows over their limits, with the losses and reactive flows that were last measured."""
        net_mva = limit_mva - self.margin_mva
        return np.asarray(self._last_measured.size_mva(flow_mw) / net_mva)

    @cached_property
    def _last_measured(self) -> BranchFlows:
        """The flows of the step before, with the reactive flow of the end that has more of it."""
        run, flows = self.run, self.run.flows
        if run.settings.plant.network == "ac":
            voltage = run["voltage"] * np.exp(1j * np.radians(run["angle"]))
            ends = voltage[np.array([run.grid.branches.from_bus, run.grid.branches.to_bus])]
            own, mutual = (y[..., None] for y in branch_admittances(run.grid))
            power = ends * np.conj(own * ends + mutual * ends[::-1]) * run.window.in_service
            mvar = run.grid.working_mva * np.abs(power.imag).max(axis=0)
            flows = flows._replace(reactive_mvar=mvar)
        return BranchFlows(*(np.hstack([x[:, :1], x[:, :-1]]) for x in flows))

    @cached_property
    def _binds(self) -> Array:
        is_full = np.maximum(self.fullness, self._after_outage[1]) >= FULL
        is_full &= ~(self.run.price_spread <= MIN_PRICE)
        return np.where(np.isnan(self.price), is_full, self.price > MIN_PRICE)

    def _ratings(self, step: int) -> Iterator[Limit]:
        run, (worst, share) = self.run, self._after_outage
        for branch in np.flatnonzero(self._binds[:, step]).tolist():
            at, name = (branch, step), self.describe(branch)
            if is_after_outage := share[at] > self.fullness[at]:
                outages = next(own for own, steps in self._contingencies if step in steps)
                effect = outages.shift_factors(np.array([branch]), worst.outage[at][None])[0]
                effect = effect * np.sign(worst.flow_mw[at])
                lost = outage_names(run.grid, run.settings.security.contingencies)[worst.outage[at]]
                name = f"{name} after the loss of {lost}"
                mva = np.broadcast_to(run.window.after_outage_mva, share.shape)[at]
            else:
                effect = shift_factors(self.network(step), branch)
                effect, mva = effect * np.sign(run.dispatched_flow[at]), run.rating_mva[at]
            state = f"{name} was at its limit of {mw_text(mva, 'MVA')}"
            if (margin := self.margin_mva[at]) > run.tolerance_mw:
                state += f", less a margin of {mw_text(margin, 'MVA')} for forecast error"
            carried = run["loading"][at]
            if not is_after_outage and not FULL - margin / mva <= carried <= 2 - FULL:
                state += f" in the controller's model, though it carried {carried:.0%}"
            yield Limit(name, state, self._through_links(effect, *at), self.price[at], margin)

    @cached_property
    def _contingencies(self) -> list[tuple[Contingencies, Array]]:
        return contingencies(self.run.window)

    @cached_property
    def _angle_limited(self) -> Array:
        """1 or -1 where a branch was dispatched to its highest or lowest angle, and else 0."""
        run, branches = self.run, self.run.grid.branches
        per_degree = np.radians(susceptance_mw(run.grid))[:, None]
        by_dc = run.dispatched_dc_flow / per_degree + branches.shift_degrees[:, None]
        actual = run["angle"][branches.from_bus] - run["angle"][branches.to_bus]
        high, low = (x[:, None] for x in (branches.max_angle_degrees, branches.min_angle_degrees))
        is_high = np.maximum(by_dc, actual) >= high - (1 - FULL) * np.nan_to_num(np.abs(high))
        is_low = np.minimum(by_dc, actual) <= low + (1 - FULL) * np.nan_to_num(np.abs(low))
        return np.asarray((1 * is_high - is_low) * run.window.in_service)

    def _angles(self, step: int) -> Iterator[Limit]:
        branches = self.run.grid.branches
        for branch in np.flatnonzero(sign := self._angle_limited[:, step]).tolist():
            name = self.describe(branch)
            limits = branches.max_angle_degrees if sign[branch] > 0 else branches.min_angle_degrees
            effect = sign[branch] * shift_factors(self.network(step), branch)
            state = f"{name} was at its angle limit of {limits[branch]:g} degrees"
            yield Limit(name, state, self._through_links(effect, branch, step), cause="limit")

    def _links(self, step: int) -> Iterator[Limit]:
        """The HVDC links of an island that could not export more, or could not import more."""
        run, links, island = self.run, self.run.grid.links, self.run.island[:, step]
        ends, flow = island[np.array([links.from_bus, links.to_bus])], run["link_flow"][:, step]
        low, high = (mw[:, step] for mw in self._link_range)
        for own in np.unique(ends[:, ends[0] != ends[1]]):
            outward = 1 * (ends[0] == own) - (ends[1] == own)
            for way in (1, -1):
                room = np.where(way * outward > 0, high - flow, flow - low)
                if (room[outward != 0] <= run.tolerance_mw).all():
                    name, mw = listed(links.name[outward != 0]), mw_text(abs(outward @ flow))
                    state = f"the HVDC transfer over {name} was at its limit of {mw}"
                    yield Limit(name, state, way * (island == own))

    @cached_property
    def _link_range(self) -> tuple[Array, Array]:
        return self.run.grid.links.range_mw(self.run.window)

    def _interfaces(self, step: int) -> Iterator[Limit]:
        """The [limit.NAME] on flows that bound. A link counts if it joins two islands."""
        run, grid, island = self.run, self.run.grid, self.run.island[:, step]
        links, weights = grid.links, grid.limit_weights
        sends = (island == island[links.from_bus, None]) & (island != island[links.to_bus, None])
        for row in np.flatnonzero(run.limit_side[:, step] * ~is_connection(grid)).tolist():
            effect, own = weights["link"][row] @ sends, weights["branch"][row]
            for branch in np.flatnonzero(own).tolist():
                factors = self._through_links(
                    shift_factors(self.network(step), branch), branch, step
                )
                effect = effect + own[branch] * factors
            yield self.stated(row, step)._replace(effect=effect * run.limit_side[row, step])

    def stated(self, row: int, step: int) -> Limit:
        """A [limit.NAME] that bound, without its effect."""
        run, name = self.run, str(self.run.grid.limits.name[row])
        bound = limit_bounds_mw(run.window)[int(run.limit_side[row, step] > 0)][row, step]
        state, price = f"limit {name} was at its {mw_text(bound)}", run["limit_price"][row, step]
        return Limit(
            name, state, np.empty(0), price if price > MIN_PRICE else np.nan, cause="limit"
        )

    def _through_links(self, effect: Array, branch: int, step: int) -> Array:
        """Shift factors in which other islands act at the terminal of a link to the branch's."""
        grid, island = self.run.grid, self.run.island[:, step]
        inside = island == island[grid.branches.from_bus[branch]]
        ends = np.array([grid.links.from_bus, grid.links.to_bus])
        terminals = ends[inside[ends] & ~inside[ends[::-1]]]
        return np.where(inside, effect, effect[terminals].mean()) if len(terminals) else effect

    def describe(self, branch: int) -> str:
        """A branch's name, with its buses."""
        branches, buses = self.run.grid.branches, self.run.grid.buses.name
        ends = buses[branches.from_bus[branch]], buses[branches.to_bus[branch]]
        return f"{branches.name[branch]} (bus {ends[0]} to {ends[1]})"


@lru_cache(maxsize=256)
def shift_factors(network: DcNetwork, branch: int) -> Array:
    """MW on one branch per MW injected at each bus."""
    return np.asarray(network.shift_factors(np.array([branch]))[0])
