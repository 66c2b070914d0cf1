"""Why branches were overloaded."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from gridmpc.results.explanation.findings import Finding, clauses, mw_text
from gridmpc.results.explanation.limits import MIN_EFFECT, BindingLimits, shift_factors
from gridmpc.results.explanation.operation import DOWN, UP
from simulator.data.arrays import Array
from simulator.operation.limits import limit_bounds_mw, limit_excess_mw

ROUNDING = 1e-6
"""The share of its rating by which a flow may be over it through the solvers' tolerances."""
PAID_SHARE = 0.5
"""A price of this share of `costs.overload` shows that a model accepted an overload."""
UNCERTAIN_SHARE = 0.02
"""Where setpoints are unbalanced by this share of a rating, the dispatched flow cannot be rebuilt
closely enough to fault the controller's model."""


class Overloads:
    """Explains each overload by the largest of four parts, which add up to it:

    forecast error    actual MVA       - dispatched MVA
    reactive power    dispatched MVA   - dispatched MW
    approximation     dispatched MW    - MW in the controller's model
    the dispatch      MW in the model  - rating

    Each flow counts only as far as it is above the rating.
    """

    def __init__(self, limits: BindingLimits) -> None:
        self.limits, self.run = limits, limits.run

    def findings(self, steps: range) -> Iterator[Finding]:
        """The overloads in these steps, in MVA, which are valued at `costs.overload`."""
        run, branches = self.run, self.run.grid.branches
        for offset, branch in np.argwhere(run["loading"][:, steps].T > 1 + ROUNDING):
            step, rating = steps[offset], run.rating_mva[branch, steps[offset]]
            loading, name = run["loading"][branch, step], branches.name[[branch]]
            cause, why = self._cause(branch, step)
            digits = max(1, -int(np.floor(np.log10(100 * (loading - 1)))))
            carried = f"{loading:.{digits}%} of its {mw_text(rating, 'MVA')}"
            detail = clauses(f"{self.limits.describe(branch)} carried {carried}", why)
            mva = (loading - 1) * rating
            value = mva * run.settings.costs.overload
            yield Finding("overload", cause, name[0], step, name, np.array([mva]), value, detail)

    def of_limits(self, steps: range) -> Iterator[Finding]:
        """The same for each [limit.NAME] that was exceeded, in MW."""
        run, price = self.run, self.run.settings.costs.overload
        if not len(run.grid.limits):
            return
        excess = limit_excess_mw(run["limit_flow"], *limit_bounds_mw(run.window))
        for offset, row in np.argwhere(excess[:, steps].T > 0):
            at, name = (row, steps[offset]), run.grid.limits.name[[row]]
            if run["limit_price"][at] >= PAID_SHARE * price:
                cause, why = "no remedy", "no further relief cost less than costs.overload"
            elif self._error_size[:, at[1]].max() >= excess[at]:
                cause, why = "forecast error", "demand or renewables left their last forecast"
            else:
                cause, why = "dispatch", "the setpoints did not keep it"
            detail = clauses(f"limit {name[0]} was exceeded by {mw_text(excess[at])}", why)
            mw = np.array([excess[at]])
            yield Finding(
                "overload", cause, f"limit {name[0]}", at[1], name, mw, mw[0] * price, detail
            )

    def _cause(self, branch: int, step: int) -> tuple[str, str]:
        run, at, rating = self.run, (branch, step), self.run.rating_mva[branch, step]
        loss, mvar = abs(run.flows.losses_mw[at]) / 2, run.flows.reactive_mvar[at]
        bus = run.grid.branches.from_bus[branch]
        has_error = self._error_size[bus, step] > run.tolerance_mw
        mw = abs((run.dispatched_flow if has_error else run.flows.real_mw)[at]) + loss
        modelled = self._modelled_mw(*at)
        if has_error and abs(run.unbalanced_mw[bus, step]) > UNCERTAIN_SHARE * rating:
            mw = min(mw, max(modelled, rating))
        flows = [run["loading"][at] * rating, np.hypot(mw, mvar), mw, modelled]
        excess = np.minimum.accumulate(np.clip(np.subtract(flows, rating), 0, None))
        match int(np.argmax(-np.diff(excess, append=0))):
            case 0:
                dispatched = f"it was dispatched to {flows[1] / rating:.1%}"
                return "forecast error", clauses(dispatched, self._largest_error(*at))
            case 1:
                carried = f"{mw_text(mvar, 'MVAr')} came on top"
                return "reactive power", f"it was dispatched to {mw_text(mw)}, and {carried}"
            case 2:
                return "approximation", "the controller's model of the flows had it within that"
        return self._remedy(branch, step)

    def _modelled_mw(self, branch: int, step: int) -> float:
        """The real flow as the controller saw it. An optimiser that put less than the price of
        overload on a branch had it within its rating. Others are taken to see DC flows."""
        run, price = self.run, self._price(branch, step)
        if np.isnan(price):
            return float(abs(run.dispatched_dc_flow[branch, step])) - run.tolerance_mw
        return np.inf if price >= PAID_SHARE * run.settings.costs.overload else 0.0

    def _price(self, branch: int, step: int) -> float:
        """The branch's price or, in a trace without those, the spread of the bus prices."""
        price = self.limits.price[branch, step]
        return float(self.run.price_spread[step] if np.isnan(price) else price)

    @cached_property
    def _error_size(self) -> Array:
        run = self.run
        return run.island_total(run.grid.at_buses(self._site_bus, np.abs(self._errors)))

    @cached_property
    def _site_bus(self) -> Array:
        return np.append(np.arange(len(self.run.grid.buses)), self.run.grid.renewables.bus)

    @cached_property
    def _errors(self) -> Array:
        """Injections above what was expected, of each bus's demand and then of each renewable."""
        run, cap = self.run, self.run.renewable_cap
        more = np.minimum(run["renewable_available"], cap) - np.minimum(run.expected_renewable, cap)
        return np.vstack([run.expected_demand - run["demand"], more])

    def _effect(self, branch: int, step: int) -> Array:
        """MW added to the branch's flow per MW injected at each bus of its island; else NaN."""
        network = self.limits.network(step)
        inside = network.island == network.island[self.run.grid.branches.from_bus[branch]]
        effect = shift_factors(network, branch) * np.sign(self.run.flows.real_mw[branch, step])
        return np.where(inside, effect, np.nan)

    def _largest_error(self, branch: int, step: int) -> str:
        """A clause on the load or renewable whose error added most to the flow."""
        run, effect, errors = self.run, self._effect(branch, step), self._errors[:, step]
        moved = np.abs(run["generation"][:, step] - run.dispatched_generation[:, step])
        weight = run.grid.at_buses(run.grid.generators.bus, moved) + 1e-9 * run["demand"][:, step]
        inside = ~np.isnan(effect)
        slack = np.average(effect[inside], weights=np.abs(weight[inside]) + 1e-15)
        site, buses = np.nanargmax((effect[self._site_bus] - slack) * errors), run.grid.buses
        if is_load := site < len(buses):
            name = f"demand at bus {buses.name[site]}"
        else:
            name = run.grid.renewables.name[site - len(buses)]
        side = "below" if (errors[site] > 0) == is_load else "above"
        return f"{name} was {mw_text(abs(errors[site]))} {side} the last forecast"

    @cached_property
    def _room(self) -> tuple[Array, Array]:
        """How far the devices at each bus could have been dispatched up, and down."""
        run, grid = self.run, self.run.grid
        output = np.minimum(run.renewable_cap, run.expected_renewable)
        plants = run.expected_renewable - output, (output - run.window.renewable_floor_mw).clip(0)
        rooms = (run.room(way, as_dispatched=True) for way in (UP, DOWN))
        up, down = (
            grid.at_buses(grid.generators.bus, room.units)
            + grid.at_buses(grid.storage.bus, room.storage)
            + grid.at_buses(grid.renewables.bus, renewable)
            for room, renewable in zip(rooms, plants, strict=True)
        )
        return up, down

    def _remedy(self, branch: int, step: int) -> tuple[str, str]:
        """The cause of an overload that the dispatch itself had."""
        run, effect, price = self.run, self._effect(branch, step), self._price(branch, step)
        if price > 0:
            return "no remedy", "no further relief cost less than costs.overload"
        can_rise, can_fall = (
            (mw[:, step] > run.tolerance_mw) & ~np.isnan(effect) for mw in self._room
        )
        rises, falls = np.where(can_rise, effect, np.inf), np.where(can_fall, effect, -np.inf)
        if falls.max() - rises.min() < MIN_EFFECT:
            return "no remedy", "no pair of devices had room to relieve it"
        pair = run.grid.buses.name[[falls.argmax(), rises.argmin()]]
        move = f"less output at bus {pair[0]} and more at bus {pair[1]}"
        return "dispatch", f"the setpoints overloaded it, though {move} would have relieved it"
