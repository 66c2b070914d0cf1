"""A whole run, cut into pieces that fit in memory, and their floors added up."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import xarray as xr

from controllers.blocks.build import build_model
from controllers.blocks.cliques import Cover
from controllers.blocks.devices import DeviceVariables
from controllers.blocks.storage import Batteries, add_batteries
from controllers.blocks.units import add_units
from controllers.planning.lower_bound.networks import ROUNDING_MW, add_ac, add_linear, obeys_ac
from controllers.planning.lower_bound.runs import (
    Range,
    RecordedRuns,
    by_step,
    spanning,
    widened_grid,
    window_of,
)
from controllers.problem import DispatchProblem, scenario_terminal
from controllers.solvers.conic import solve_relaxation
from controllers.solvers.expression import Expr
from controllers.solvers.model import Model, Solution
from simulator.data.arrays import Array
from simulator.data.clock import PLAN_EVERY_HOURS
from simulator.data.operating_point import State
from simulator.devices.storage import Storage
from simulator.operation.supply import initial_state
from simulator.operation.window import Window

MOST_NODES = 10_000
"""Buses times steps in one piece."""


@dataclass(frozen=True, eq=False)
class Border:
    """The batteries where a piece begins or ends: their levels, and the $/MWh that those are worth.

    One piece sells its last energy at the price at which the next buys its first. The trades
    cancel in any real run, so at any price the pieces' floors add up to a floor.
    """

    level_mwh: Range
    price: Array | float


@dataclass(frozen=True, eq=False)
class Subproblem:
    window: Window
    runs: RecordedRuns
    is_ac: Array
    output_mw: Range
    begin: Border
    end: Border

    def solve(self, cover: Cover) -> Solution:
        """The objective is in $/h summed over steps, and has no starts."""
        model, window = Model(), self.window
        unknown = np.full(len(window.grid.generators), np.nan)
        state = State(unknown, window.committed[:, 0], self.begin.level_mwh[0])
        problem = DispatchProblem(window, state, scenario_terminal(window))
        generation = add_units(model, problem, self.output_mw)
        devices = build_model(model, problem, generation, None, batteries=self._batteries(model))[1]
        shed, injection = self._with_all_slack(model, devices)
        if (steps := np.flatnonzero(self.is_ac)).size:
            part = window.cut(steps), self.runs.cut(steps)
            add_ac(model, *part, injection[:, steps], shed[:, steps], cover)
        if (steps := np.flatnonzero(~self.is_ac)).size:
            add_linear(model, window.cut(steps), self.runs.cut(steps), injection[:, steps])
        return solve_relaxation(model)

    def _batteries(self, model: Model) -> Batteries:
        first = model.variable("first level", *self.begin.level_mwh)
        batteries = add_batteries(model, self.window, first)
        low, high = (mwh[:, None] for mwh in self.end.level_mwh)
        is_last = np.arange(self.window.steps) == self.window.steps - 1
        model.tighten("level", np.where(is_last, low, 0), np.where(is_last, high, np.inf))
        traded = first * self.begin.price - batteries.level[:, -1] * self.end.price
        model.minimise(traded * (1 / self.window.step_hours))
        return batteries

    def _with_all_slack(self, model: Model, devices: DeviceVariables) -> tuple[Expr, Expr]:
        """The plant can shed and spill where no model would, as at the far end of a link."""
        prices, more = self.window.settings.costs, {}
        for name, used in (("shed", self.runs.shed_mw), ("surplus", self.runs.surplus_mw)):
            beyond = used.max(axis=0) - model.highest(name)
            more[name] = model.variable(f"more {name}", 0, beyond * (beyond > ROUNDING_MW))
        model.minimise(more["shed"] * prices.lost_load + more["surplus"] * prices.surplus)
        return devices.shed + more["shed"], devices.injection + more["shed"] - more["surplus"]


def lower_bound_of(trace: xr.Dataset, cover: Cover) -> tuple[float, float]:
    """Dollars under every `cost_total`, and how far above that the relaxation's value may lie."""
    floor, tolerance = float(trace["cost_start"].sum("time").min()), 0.0
    for piece in _pieces(trace):
        solution, hours = piece.solve(cover), piece.window.step_hours
        floor += solution.bound * hours
        tolerance += abs(solution.objective - solution.bound) * hours
    if not _is_closed_loop(trace):
        floor += float((trace["storage_energy_mwh"] * trace["storage_terminal_cost"]).sum())
    return floor, tolerance


def _pieces(trace: xr.Dataset) -> Iterator[Subproblem]:
    grid, steps = widened_grid(trace), trace.sizes["time"]
    whole = window_of(trace, grid)
    low, high = whole.output_range(initial_state(grid, whole.committed[:, 0]))
    has_dc_plant = _is_closed_loop(trace) and whole.settings.plant.network == "dc"
    day, length = round(PLAN_EVERY_HOURS / whole.step_hours), max(MOST_NODES // len(grid.buses), 1)
    cuts = [*range(0, steps, length // day * day or length), steps]
    borders = [_border(trace, grid.storage, step) for step in cuts]
    for (first, last), ends in zip(pairwise(cuts), pairwise(borders), strict=True):
        span = slice(first, last)
        window = whole.cut(span)
        runs = RecordedRuns.of(trace.isel(time=span), window)
        is_ac = obeys_ac(window, runs) & (not has_dc_plant)
        yield Subproblem(window, runs, is_ac, (low[:, span], high[:, span]), *ends)


def _border(trace: xr.Dataset, storage: Storage, step: int) -> Border:
    """A closed loop pays for the energy that it uses up. An `opf` has terminal levels instead."""
    anywhere = np.zeros(len(storage)), storage.energy_mwh
    is_closed_loop = _is_closed_loop(trace)
    price: Array | float = _stored_energy_price(trace) if is_closed_loop else 0.0
    # A cyclic battery buys its first level and sells its last at one price, so the trades cancel.
    is_cyclic = storage.cyclic & (not is_closed_loop)
    if is_cyclic.any():
        price = is_cyclic * float(trace["price"].isel(time=0).median().fillna(0))
    if step == 0:
        least, most = (np.where(is_cyclic, side, storage.initial_mwh) for side in anywhere)
        return Border((least, most), price)
    if step < trace.sizes["time"]:
        known = trace["price_planned" if is_closed_loop else "price"].isel(time=step)
        return Border(anywhere, float(known.median().fillna(0)))
    if is_closed_loop:
        return Border(anywhere, price)
    target = storage.terminal_mwh
    low, high = (np.where(np.isnan(target), side, target) for side in anywhere)
    reached = by_step(trace, "state_of_charge")[..., -1].T
    return Border(spanning(low, high, reached), storage.terminal_cost + price)


def _stored_energy_price(trace: xr.Dataset) -> Array:
    """The $/MWh of `cost_storage`. A trace with no price of its own for that used the plan's."""
    return np.asarray(trace.get("price_stored_energy", trace["price_planned"]).mean("time"))


def _is_closed_loop(trace: xr.Dataset) -> bool:
    return "cost_storage" in trace
