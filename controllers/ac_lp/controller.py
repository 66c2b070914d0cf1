"""The iteration from a start to convergence, and what one window leaves to the next."""

from dataclasses import dataclass, replace

import numpy as np

from controllers.ac_lp.iteration import (
    Iterate,
    control_extents,
    controls_of,
    held_as_in,
    scheduled_flow,
    solve_program,
)
from controllers.ac_lp.status import Statuses
from controllers.ac_lp.trust import MoveLimits
from controllers.blocks.linearised_ac import LinearisedAc
from controllers.blocks.shift_factors import ShiftFactorNetwork
from controllers.dc.model import DcModel
from controllers.optimise.highs import Basis, later
from controllers.problem import Answer, Problem, rolling_problem
from simulator import devices
from simulator.ac_network import ac_network
from simulator.errors import SolveError
from simulator.grid import Array
from simulator.powerflow import Flow
from simulator.protocol import Observation, OperatingPoint, Setpoints, Status, Window

WATCH_ABOVE = 0.8
"""The share of a limit from which it is in the linear program."""
import os

DEBUG = os.environ.get("ACDEBUG")


@dataclass(frozen=True)
class Tolerance:
    gain: float
    """What a further iteration may still promise, as a share of the cost."""
    first_step: float
    later_steps: float
    """The worst breach of a limit or a balance, in per unit."""
    iterations: int


EXACT = Tolerance(gain=2e-6, first_step=5e-6, later_steps=5e-6, iterations=300)
ROLLING = Tolerance(gain=2e-4, first_step=4e-3, later_steps=0.2, iterations=25)
"""Only a window's first step is applied. The others are iterated on as the window rolls."""


class AcLp:
    """Rolling AC optimal power flow by sequential linear programming."""

    def __init__(self) -> None:
        self._basis = Basis()
        self._last: tuple[OperatingPoint, MoveLimits] | None = None

    def decide(self, observation: Observation) -> Setpoints:
        problem, window = rolling_problem(observation), observation.window
        last, self._last = self._last, None
        answer = None
        if last:
            self._basis.advance()
            try:
                answer = self._iterate(problem, *_rolled(window, *last))
            except SolveError:
                self._basis = Basis()
        answer = answer or self.solve(problem)
        is_decided = window.settings.controller.ac_lp.voltage_control
        return answer.setpoints(window, with_voltages=is_decided)

    def solve(self, problem: Problem) -> Answer:
        """From a cold start: the lossless DC optimum, at flat voltages."""
        window = problem.window
        network = ShiftFactorNetwork(
            window, problem.overload_price, np.zeros_like(window.in_service)
        )
        point = DcModel(problem, network).solve(Basis()).point()
        buses = window.grid.buses
        flat = np.clip(1, buses.min_pu, buses.max_pu)[:, None] * point.voltage_pu
        return self.solve_from(problem, replace(point, voltage_pu=flat))

    def solve_from(self, problem: Problem, start: OperatingPoint) -> Answer:
        limits = MoveLimits.around(controls_of(start), control_extents(problem.window.grid))
        return self._iterate(problem, start, limits)

    def _iterate(self, problem: Problem, start: OperatingPoint, limits: MoveLimits) -> Answer:
        window, settings = problem.window, problem.window.settings.controller.ac_lp
        tolerance = EXACT if problem.is_exact else ROLLING
        allowed = np.where(np.arange(window.steps), tolerance.later_steps, tolerance.first_step)
        voltage = (start.voltage_pu * np.exp(1j * np.radians(start.angle_degrees))).ravel()
        ac = _linearised(problem, voltage, _first_flow(window, voltage), None)
        statuses = Statuses.free(len(window.grid.storage), window.steps)
        merit, is_done = np.nan, False
        for count in range(tolerance.iterations):
            bounds = limits.bounds() if count else _voltages_only(window, limits)
            iterate = solve_program(problem, ac, bounds, statuses.direction, self._basis)
            scale = max(abs(iterate.solution.objective), 1)
            promised, made = merit - iterate.solution.objective, merit - iterate.merit
            merit, before = iterate.merit, statuses
            if settings.complementarity:
                statuses = statuses.after(iterate.devices.batteries, iterate.solution)
            is_settled = max(abs(promised), abs(made)) <= tolerance.gain * scale
            is_true = bool((iterate.breach(beyond_plan=True) <= allowed).all())
            quality = made / promised if promised > 0 else 0.1
            limits = limits.after(iterate.controls, quality if iterate.flow else -1)
            if DEBUG:
                b = iterate.breach(beyond_plan=True)
                print(
                    count,
                    f"obj {iterate.solution.objective:.2f} prom {promised / scale:.1e} q {quality:.2f} breach {b[0]:.1e} {b.max():.1e} all {iterate.breach(beyond_plan=False).max():.1e} shed {iterate.point.shed_mw.sum():.2f} share {np.median(limits.share):.1e} {limits.share.min():.1e} pf {bool(iterate.flow)} w {ac.watched.sum()}",
                )
            if is_done := is_settled and is_true and statuses is before:
                break
            if is_settled and not is_true:
                limits = limits.scaled(0.5)
            ac = _linearised(problem, iterate.voltage, iterate.flow, ac)
        answer = _answer(problem, iterate, is_done)
        self._last = answer.point, limits
        return answer


def _answer(problem: Problem, iterate: Iterate, has_converged: bool) -> Answer:
    status = Status.OPTIMAL if has_converged else Status.FEASIBLE
    if problem.is_exact and iterate.breach(beyond_plan=False).max() > 1e-4:
        status = Status.FALLBACK
    elif not iterate.flow and not has_converged:
        raise SolveError("the AC power flow has no solution near the linear program's")
    return Answer(iterate.point, iterate.solution.dual("balance"), status)


def _rolled(
    window: Window, point: OperatingPoint, limits: MoveLimits
) -> tuple[OperatingPoint, MoveLimits]:
    """The last window, one step on. Powers start afresh; voltages keep some of what was learnt."""
    steps = later(np.arange(point.voltage_pu.shape[1]), window.steps)
    limits = limits.cut(steps)
    share = np.full(limits.share.shape, 0.25)
    buses = len(window.grid.buses)
    share[-buses:] = np.clip(limits.share[-buses:], 0.03, 0.1)
    return point.cut(steps), replace(limits, share=share)


def _voltages_only(window: Window, limits: MoveLimits) -> tuple[Array, Array]:
    """The first program may move powers freely, as the start need not obey this window's limits."""
    low, high = limits.bounds()
    is_power = np.arange(len(low))[:, None] < len(low) - len(window.grid.buses)
    return low - 2 * limits.extent * is_power, high + 2 * limits.extent * is_power


def _first_flow(window: Window, voltage: Array) -> Flow | None:
    """Without voltage control, the model needs to know which regulators are at their limits."""
    if window.settings.controller.ac_lp.voltage_control:
        return None
    real = ac_network(window.grid, window.in_service).injections(voltage).real
    real = window.grid.base_mva * real.reshape(window.demand_mw.shape)
    return scheduled_flow(
        window, real - 1j * window.grid.reactive_demand(window.demand_mw), voltage
    )


def _linearised(
    problem: Problem, voltage: Array, flow: Flow | None, last: LinearisedAc | None
) -> LinearisedAc:
    """About these voltages, with every limit that is near now or has been."""
    window, grid, branches = problem.window, problem.window.grid, problem.window.grid.branches
    if window.settings.controller.ac_lp.voltage_control:
        magnitudes = grid.buses.min_pu[:, None], grid.buses.max_pu[:, None]
        supplies = devices.reactive_supply_range(grid, window.committed)
    elif flow:
        voltage, (magnitudes, supplies) = flow.voltage, held_as_in(window, flow)
    else:
        raise SolveError("the AC power flow has no solution at the case's voltage schedule")
    network = ac_network(grid, window.in_service)
    size = grid.base_mva * np.abs(network.flows(voltage))
    watched = size > WATCH_ABOVE * branches.rating_mva[:, None]
    across = network.angle_differences(voltage)
    low, high = branches.min_angle_degrees[:, None], branches.max_angle_degrees[:, None]
    is_wide = (across > np.minimum(high, WATCH_ABOVE * high)) | (
        across < np.maximum(low, WATCH_ABOVE * low)
    )
    angles = is_wide & window.in_service
    if last:
        watched, angles = watched | last.watched, angles | last.watched_angles
    return LinearisedAc(
        window, problem.overload_price, voltage, magnitudes, supplies, watched, angles
    )
