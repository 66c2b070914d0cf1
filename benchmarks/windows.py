"""The windows that `dc` meets on the default day, as plain arrays from which others can state them.

Arrays are device by step, or unit by segment by step. Times are CPU seconds. What that day lacks,
such as outages and phase shifters, is left out; the comparison of objectives would show it.
"""

import time
import warnings
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np

import gridmpc
from controllers.blocks.cost_segments import cost_segments
from controllers.blocks.storage import TIE_BREAK
from controllers.contingency_analysis import analyse_contingencies
from controllers.dispatch.dc import Dc
from controllers.reserve_held import reserve_held
from simulator.data.operating_point import Status
from simulator.devices.generators import ramps_mw
from simulator.devices.unit_costs import running_cost
from simulator.network import dc as dc_network
from simulator.operation import costs, reserves
from simulator.operation.security import contingencies

LOSSLESS = {"controller.dc.loss_blocks": 0}


@dataclass(frozen=True)
class Day:
    windows: list[SimpleNamespace]
    objectives: np.ndarray
    """Dollars over each window."""
    seconds: np.ndarray
    """All of each call of `decide`, the first and cold one included."""
    is_secure: np.ndarray
    """Whether the window keeps every limit after an outage, if it has any."""


class Watched(Dc):
    """Keeps each window's time, problem and answer."""

    def __init__(self):
        super().__init__()
        self.seconds, self.answers = [], []

    def decide(self, observation):
        began = time.process_time()
        setpoints = super().decide(observation)
        self.seconds.append(time.process_time() - began)
        self.answers.append((self.last[0].model.problem, self.last[0].answer(self.last[1])))
        return setpoints

    def solved(self, problem):
        self.last = super().solved(problem)
        return self.last


def default_day(overrides, hours=24):
    """Run `dc` in closed loop."""
    dc = Watched()
    with warnings.catch_warnings(action="ignore"):
        scenario = gridmpc.load(
            "rts-gmlc", {"time.hours": hours, "controller.storage": "plan"} | overrides
        )
        trace = gridmpc.run(scenario, dc, workers=1)
    if (trace.status == Status.FALLBACK).any():
        raise RuntimeError("dc fell back, so its time means nothing")
    return Day(
        [_plain(problem) for problem, _ in dc.answers],
        np.array([_objective(problem, answer.point) for problem, answer in dc.answers]),
        np.array(dc.seconds),
        np.array([_is_secure(problem.window, answer.point) for problem, answer in dc.answers]),
    )


def worst_difference(ours, theirs):
    return float(np.abs(np.asarray(theirs) / ours - 1).max())


def _is_secure(window, point):
    found = analyse_contingencies(window, point)
    return not found or found["contingency_overload"].values.max() < 1e-6


def _objective(problem, point):
    """The window's objective, priced again from the dispatch that `dc` answered."""
    window, terminal = problem.window, problem.terminal
    prices, rating = window.settings.costs, window.grid.branches.rating_mva[:, None]
    overload = (np.maximum(abs(point.from_mva), abs(point.to_mva)) - rating).clip(0)
    wasted = point.charge_mw.sum() + point.discharge_mw.sum() + point.losses_mw.sum()
    rate = (
        prices.reserve_shortfall
        * (reserves.needed_mw(window).sum() - reserve_held(window, point).generator_mw.sum())
        + prices.overload * overload.sum()
        + TIE_BREAK * wasted
    )
    short = (terminal.level_mwh - point.storage_mwh[:, -1]).clip(0)
    ledger = costs.operating_cost(window, point) + costs.penalty_cost(window, point)
    return ledger.sum() + rate * window.step_hours + terminal.shortfall_price[0] @ short


def _plain(problem):
    window, grid, terminal = problem.window, problem.window.grid, problem.terminal
    floor = window.renewable_floor_mw
    listed = contingencies(window)[0][0].listed if window.settings.security.is_enforced else []
    supply = grid.at_buses(grid.generators.bus, grid.generators.max_mw[:, None] * window.committed)
    return SimpleNamespace(
        hours=window.step_hours,
        outages=grid.branches.name[listed],
        prices=SimpleNamespace(**vars(window.settings.costs), tie_break=TIE_BREAK),
        demand=window.demand_mw,
        most_surplus=supply + grid.at_buses(grid.renewables.bus, floor),
        units=_units(window, problem.state),
        renewables=SimpleNamespace(**vars(grid.renewables), low=floor, high=window.renewable_mw),
        links=SimpleNamespace(**vars(grid.links)),
        storage=SimpleNamespace(
            **vars(grid.storage),
            level=problem.state.storage_mwh,
            target=terminal.level_mwh,
            shortfall_price=terminal.shortfall_price[0],
        ),
        branches=SimpleNamespace(
            **vars(grid.branches),
            susceptance=dc_network.susceptance_mw(grid),
            loss_coefficient=dc_network.loss_coefficient(grid),
            blocks=window.method.loss_blocks,
        ),
    )


def _units(window, state):
    """Output is the minimum plus the segments, whose bounds hold commitment and initial state."""
    units, on = window.grid.generators, window.committed
    pieces, reserve = cost_segments(window, None), reserves.spinning_limit_mw(units)
    low, high = (pieces.filled(mw) * on[:, None] for mw in window.output_range(state))
    needed = reserves.spinning_needed_mw(window)[0]
    ramp, reach = ramps_mw(units, window.step_hours)[1], units.max_mw - units.min_mw
    return SimpleNamespace(
        bus=units.bus,
        minimum=units.min_mw[:, None] * on,
        cost_at_minimum=(running_cost(units, window, units.min_mw[:, None]) * on).sum(),
        low=low,
        high=high,
        width=(pieces.end_mw - pieces.start_mw)[..., 0],
        slope=pieces.slope[..., 0],
        is_slow=ramp < reach,
        ramp=np.where(on[:, 1:] & on[:, :-1], ramp[:, None], reach[:, None]),
        eats_reserve=pieces.start_mw[..., 0] >= (units.max_mw - reserve)[:, None] - 1e-9,
        spare_reserve=reserve @ on - needed,
    )
