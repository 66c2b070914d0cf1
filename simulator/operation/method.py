"""Chooses a policy's model formulations and solution methods from the size of the problem."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from simulator.data.arrays import Array
from simulator.data.clock import Clock
from simulator.devices.generators import ramps_mw
from simulator.network.dc import loss_coefficient
from simulator.network.grid import Grid
from simulator.settings import Settings

DEFAULT_LOSS_BLOCKS = 4
LARGE_GRID_BRANCHES = 400
"""The branch count above which loss blocks and dense shift-factor rows are too slow."""
LARGE_PLAN = 20_000
"""The size (units x periods) above which one branch-and-bound node takes seconds."""
SMALL_PLAN = 1500
"""The size (units x steps) up to which a plan may have a period per step, not per hour."""
EXACT_PLAN_UNITS, EXACT_PLAN = 20, 600
"""The most units, and units x periods, for which a plan is solved to optimality."""
SMALL_WINDOW = 512
"""The size (buses x steps) up to which every step has `ac-lp`'s AC equations, or loss blocks."""
FLAT_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Method:
    """The formulation and solution choices of one policy. The trace records them."""

    is_exact: bool = False
    """Whether one model covers the whole span, with true quadratic costs, hard limits and no
    reserve. Otherwise windows roll, with piecewise-linear costs and soft limits."""
    loss_model: Literal["none", "blocks", "first blocks", "factors"] = "none"
    """How the `dc` controller models losses. "first blocks" has factors after the first step."""
    loss_blocks: int = 0
    ac_steps: int = 1
    """The number of a window's first steps in which `ac-lp` has the AC equations."""
    is_condensed: bool = False
    """Whether rows of shift factors have one term for each bus, and not one for each device."""
    plan_period_steps: int = 1
    """The steps in one period of the day-ahead plan."""
    look_ahead_period_steps: int = 1
    """The steps in one period of the look-ahead commitment."""
    search: Literal["exact", "branching", "rounding"] = "branching"
    """How the commitment MILP is solved: to optimality; to `commitment.gap`; or by rounding the
    relaxation, and then period by period."""


def choose_method(
    grid: Grid,
    clock: Clock,
    settings: Settings,
    forecasts: list[Array],
    *,
    whole_span: bool = False,
) -> Method:
    """The method for a closed-loop run, or for one model of the `whole_span`. `forecasts` are the
    series that plans are made on."""
    is_large_grid, units = len(grid.branches) > LARGE_GRID_BRANCHES, len(grid.generators)
    plan_steps = min(clock.plan_steps(settings.commitment.horizon_hours), forecasts[0].shape[1])
    plan_steps = clock.steps if whole_span else plan_steps
    window_steps = clock.steps if whole_span else clock.horizon_steps
    hour, has_headroom = max(60 // clock.step_minutes, 1), settings.risk.shortage is not None
    is_small = units * plan_steps <= SMALL_PLAN
    period = math.gcd(hour, plan_steps)
    is_by_step = whole_span or _varies_within_periods(period, grid, clock, forecasts)
    period = 1 if is_small and is_by_step and not has_headroom else period

    search: Any = "branching"
    if is_large_grid or units * plan_steps // period > LARGE_PLAN:
        search = "rounding"
    elif units <= EXACT_PLAN_UNITS and units * plan_steps // period <= EXACT_PLAN:
        # Headroom weakens the relaxation so much that a proof of the optimum takes minutes.
        search = "branching" if has_headroom and settings.commitment.max_nodes is None else "exact"

    ac = settings.controller.ac_lp
    is_all_ac = len(grid.buses) * window_steps <= SMALL_WINDOW or not ac.voltage_control
    losses = "blocks"
    if is_large_grid and window_steps > 1:
        losses = "factors"
    elif not whole_span and window_steps > 1 and len(grid.buses) * window_steps > SMALL_WINDOW:
        losses = "first blocks"
    return Method(
        **_loss_choices(grid, settings, losses),
        ac_steps=min(ac.ac_steps or (window_steps if is_all_ac else 1), window_steps),
        is_condensed=is_large_grid,
        plan_period_steps=period,
        look_ahead_period_steps=1 if is_small else hour,
        search=search,
    )


def _loss_choices(grid: Grid, settings: Settings, preferred: str) -> dict[str, Any]:
    """The loss fields of `Method`. By default, `dc` is lossless if the plant is."""
    model, blocks = settings.controller.dc.loss_model, settings.controller.dc.loss_blocks
    if blocks is None:
        blocks = 0 if settings.plant.network == "dc" and model == "auto" else DEFAULT_LOSS_BLOCKS
    if not blocks or not loss_coefficient(grid).any():
        return {}
    return {"loss_model": preferred if model == "auto" else model, "loss_blocks": blocks}


def _varies_within_periods(length: int, grid: Grid, clock: Clock, forecasts: list[Array]) -> bool:
    """Whether periods of `length` steps would hide a change in a series or a ramp limit."""
    units, values = grid.generators, np.vstack(forecasts)
    values = values[:, : values.shape[1] // length * length].reshape(len(values), -1, length)
    is_slow = np.array(ramps_mw(units, clock.step_hours)) < units.max_mw - units.min_mw
    return bool(is_slow.any() or (np.ptp(values, axis=2) > FLAT_TOLERANCE).any())
