"""The lower bound on a whole run's cost: the sum of bounds on time spans that fit in memory."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import xarray as xr

from controllers.blocks.build import build_model
from controllers.blocks.cliques import CliqueFinder
from controllers.blocks.devices import DeviceVariables
from controllers.blocks.limits import add_limits
from controllers.blocks.storage import Batteries, add_batteries
from controllers.blocks.units import add_units
from controllers.planning.lower_bound.networks import (
    ROUNDING_MW,
    add_ac_network,
    add_linear_network,
    obeys_ac_and_ratings,
)
from controllers.planning.lower_bound.runs import (
    Range,
    RecordedRuns,
    trace_array,
    widen_range,
    widened_window,
)
from controllers.problem import DispatchProblem, final_storage_target
from controllers.solvers.conic import solve_relaxation
from controllers.solvers.expression import Expr
from controllers.solvers.model import Model, Solution
from simulator.data.arrays import Array
from simulator.data.clock import PLAN_EVERY_HOURS
from simulator.data.operating_point import State
from simulator.devices.storage import Storage
from simulator.operation.limits import limit_bounds_mw
from simulator.operation.supply import initial_state
from simulator.operation.window import Window

MAX_BUS_STEPS = 10_000
"""The most buses times steps in one subproblem."""


@dataclass(frozen=True, eq=False)
class StorageBoundary:
    """The range of battery levels where a subproblem begins or ends, and their value in $/MWh.

    One subproblem sells its final energy at the price at which the next buys it. The trades cancel
    in any real run, so at any price the subproblems' lower bounds add up to a lower bound.
    """

    level_mwh: Range
    price: Array | float


@dataclass(frozen=True, eq=False)
class Subproblem:
    """A convex problem whose optimum is a lower bound on the runs' cost over one span of time."""

    window: Window
    runs: RecordedRuns
    is_ac: Array
    output_mw: Range
    begin: StorageBoundary
    end: StorageBoundary

    def solve(self, cover: CliqueFinder) -> Solution:
        """Solve the relaxation. Its objective is in $/h summed over steps, without start costs."""
        model, window = Model(), self.window
        unknown = np.full(len(window.grid.generators), np.nan)
        state = State(unknown, window.committed[:, 0], self.begin.level_mwh[0])
        problem = DispatchProblem(window, state, final_storage_target(window))
        generation = add_units(model, problem, self.output_mw)
        batteries = self._add_batteries(model)
        devices = build_model(model, problem, generation, None, batteries=batteries).devices
        shed, injection = self._add_extra_slack(model, devices)
        sent = Expr.of(np.zeros(window.in_service.shape))
        for is_ac in np.unique(self.is_ac)[::-1]:
            steps = np.flatnonzero(self.is_ac == is_ac)
            part = window.cut(steps), self.runs.cut(steps), injection[:, steps]
            own = (
                add_ac_network(model, *part, shed[:, steps], cover)
                if is_ac
                else add_linear_network(model, *part)
            )
            sent += own.scatter_sum(
                np.arange(own.shape[0])[:, None] * window.steps + steps, sent.shape
            )
        bounds = widen_range(*limit_bounds_mw(window), self.runs.limit_mw)
        add_limits(model, window, devices.powers, sent.__getitem__, problem.overload_price, bounds)
        return solve_relaxation(model)

    def _add_batteries(self, model: Model) -> Batteries:
        first = model.variable("first level", *self.begin.level_mwh)
        batteries = add_batteries(model, self.window, first)
        low, high = (mwh[:, None] for mwh in self.end.level_mwh)
        is_last = np.arange(self.window.steps) == self.window.steps - 1
        model.tighten("level", np.where(is_last, low, 0), np.where(is_last, high, np.inf))
        traded = first * self.begin.price - batteries.level[:, -1] * self.end.price
        model.minimise(traded * (1 / self.window.step_hours))
        return batteries

    def _add_extra_slack(self, model: Model, devices: DeviceVariables) -> tuple[Expr, Expr]:
        """Allow the shedding and spilling that runs had beyond the model's limits, as at a link."""
        prices, more = self.window.settings.costs, {}
        for name, used in (("shed", self.runs.shed_mw), ("surplus", self.runs.surplus_mw)):
            beyond = used.max(axis=0) - model.highest(name)
            more[name] = model.variable(f"more {name}", 0, beyond * (beyond > ROUNDING_MW))
        model.minimise(more["shed"] * prices.lost_load + more["surplus"] * prices.surplus)
        return devices.shed + more["shed"], devices.injection + more["shed"] - more["surplus"]


def lower_bound_of(trace: xr.Dataset, cover: CliqueFinder) -> tuple[float, float]:
    """A lower bound in dollars on every run's `cost_total`, and the solver's tolerance on it."""
    floor, tolerance = float(trace["cost_start"].sum("time").min()), 0.0
    for piece in _subproblems(trace):
        solution, hours = piece.solve(cover), piece.window.step_hours
        floor += solution.bound * hours
        tolerance += abs(solution.objective - solution.bound) * hours
    if not _is_closed_loop(trace):
        floor += float((trace["storage_energy_mwh"] * trace["storage_terminal_cost"]).sum())
    return floor, tolerance


def _subproblems(trace: xr.Dataset) -> Iterator[Subproblem]:
    whole = widened_window(trace)
    grid, steps = whole.grid, whole.steps
    low, high = whole.output_range(initial_state(grid, whole.committed[:, 0]))
    has_dc_plant = _is_closed_loop(trace) and whole.settings.plant.network == "dc"
    day = round(PLAN_EVERY_HOURS / whole.step_hours)
    length = max(MAX_BUS_STEPS // len(grid.buses), 1)
    cuts = [*range(0, steps, length // day * day or length), steps]
    borders = [_storage_boundary(trace, grid.storage, step) for step in cuts]
    for (first, last), ends in zip(pairwise(cuts), pairwise(borders), strict=True):
        span = slice(first, last)
        window = whole.cut(span)
        runs = RecordedRuns.from_trace(trace.isel(time=span), window)
        is_ac = obeys_ac_and_ratings(window, runs) & (not has_dc_plant)
        yield Subproblem(window, runs, is_ac, (low[:, span], high[:, span]), *ends)


def _storage_boundary(trace: xr.Dataset, storage: Storage, step: int) -> StorageBoundary:
    """Battery levels and prices at `step`. A closed loop pays for energy; an `opf` has targets."""
    anywhere = storage.min_mwh, storage.energy_mwh
    is_closed_loop = _is_closed_loop(trace)
    price: Array | float = _stored_energy_price(trace) if is_closed_loop else 0.0
    # A cyclic battery buys its first level and sells its last at one price, so the trades cancel.
    is_cyclic = storage.cyclic & (not is_closed_loop)
    if is_cyclic.any():
        price = is_cyclic * float(trace["price"].isel(time=0).median().fillna(0))
    if step == 0:
        least, most = (np.where(is_cyclic, side, storage.initial_mwh) for side in anywhere)
        return StorageBoundary((least, most), price)
    if step < trace.sizes["time"]:
        known = trace["price_planned" if is_closed_loop else "price"].isel(time=step)
        return StorageBoundary(anywhere, float(known.median().fillna(0)))
    if is_closed_loop:
        return StorageBoundary(anywhere, price)
    target = storage.terminal_mwh
    low, high = (np.where(np.isnan(target), side, target) for side in anywhere)
    reached = trace_array(trace, "state_of_charge")[..., -1].T
    return StorageBoundary(widen_range(low, high, reached), storage.terminal_cost + price)


def _stored_energy_price(trace: xr.Dataset) -> Array:
    """The $/MWh behind `cost_storage`; the planned price in a trace that records no other."""
    return np.asarray(trace.get("price_stored_energy", trace["price_planned"]).mean("time"))


def _is_closed_loop(trace: xr.Dataset) -> bool:
    return "cost_storage" in trace
