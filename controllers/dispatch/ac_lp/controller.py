"""The iteration from a start to convergence, and what one window leaves to the next."""

from dataclasses import dataclass, replace

import numpy as np

from controllers.blocks.linearised_ac import LinearisedAc
from controllers.blocks.reserves import reserve_bus_prices
from controllers.blocks.security import SecurityLimits
from controllers.blocks.shift_factors import ShiftFactorNetwork
from controllers.dispatch.ac_lp.iterate import Iterate, Statuses, scheduled_flow
from controllers.dispatch.ac_lp.later_steps import Outlook
from controllers.dispatch.ac_lp.program import WindowProgram, linearise, segments_near
from controllers.dispatch.ac_lp.trust import SHRINK, Bounds, TrustRegion
from controllers.dispatch.dc.controller import Dc, for_dc_plant
from controllers.dispatch.dc.model import DcModel
from controllers.problem import DispatchProblem, DispatchResult, rolling_problem
from controllers.solvers.highs import Basis, later
from simulator.data.arrays import Array
from simulator.data.operating_point import OperatingPoint, Setpoints, Status
from simulator.errors import SolveError
from simulator.network.ac import ac_network
from simulator.network.power_flow import PowerFlowSolution
from simulator.operation.window import Observation, Window

FEASIBLE_PU = 1e-4
STALLED_AFTER = 6
"""Iterations after which a window's least move limit shrinks. Where a limit is very costly to
break, even the usual least move can overshoot it, back and forth for ever."""


@dataclass(frozen=True)
class Tolerance:
    gain: float
    """What a further iteration may still promise, as a share of the cost."""
    first_step: float
    later_steps: float
    """The worst breach of a limit or a balance; see `Iterate.breach`."""
    least_share: float
    """Of a move limit. In a window, smaller ones would distort prices and gain nothing."""
    iterations: int

    def dollars(self, window: Window, iterate: Iterate, count: int) -> float:
        """The gain that is not worth another iteration, after so many.

        What a dead island sheds is beyond any dispatch, so it is no measure of what is to gain.
        Only the AC steps have anything to gain, but the least moves may not settle finer.
        """
        is_dead = ~later(iterate.ac.is_live, window.steps, by=0)
        lost = window.settings.costs.lost_load * window.demand_mw[is_dead].sum()
        share = min(count * iterate.ac.window.steps / window.steps, 1)
        return float(self.gain * max(abs(iterate.solution.objective - lost) * share, 1))

    def is_kept_by(self, iterate: Iterate) -> Array:
        """By AC step."""
        breach = iterate.breach(beyond_plan=True)
        return breach <= np.where(np.arange(len(breach)), self.later_steps, self.first_step)


EXACT = Tolerance(1e-6, first_step=5e-6, later_steps=5e-6, least_share=1e-7, iterations=400)
ROLLING = Tolerance(2e-4, first_step=8e-3, later_steps=0.2, least_share=5e-3, iterations=25)
"""Only a window's first step is applied. The others are iterated on as the window rolls."""


class AcLp:
    """Rolling AC optimal power flow by sequential linear programming."""

    def __init__(self) -> None:
        self._basis = Basis()
        self._last: tuple[OperatingPoint, TrustRegion, Array] | None = None
        self._security, self._uses_slack = SecurityLimits(), True
        self._outlook: Outlook | None = None
        self._dc = Dc()

    def decide(self, observation: Observation) -> Setpoints:
        if not observation.step:  # It may have served another run.
            AcLp.__init__(self)
        window, own = observation.window, observation.window.settings.controller.ac_lp
        if window.settings.plant.network == "dc":
            return self._dc.decide(for_dc_plant(observation, complementarity=own.complementarity))
        steps = min(window.method.ac_steps, window.steps)
        answer = self.solve_next(rolling_problem(observation), steps)
        return answer.setpoints(window, with_voltages=own.voltage_control)

    def solve_next(self, problem: DispatchProblem, steps: int) -> DispatchResult:
        """The first so many steps of a problem that begins one step after the last."""
        return self._from_last_window(problem, steps) or self.solve(problem, steps)

    def solve(self, problem: DispatchProblem, steps: int | None = None) -> DispatchResult:
        """From a cold start: the lossless DC optimum, at flat voltages."""
        window, buses = problem.window, problem.window.grid.buses
        unmonitored = np.zeros_like(window.in_service)
        network = ShiftFactorNetwork(window, problem.overload_price, unmonitored)
        solved = DcModel(problem, network).solve(Basis())
        point, security, first = solved.point(), solved.model.network.security, slice(steps)
        self._security = replace(security, monitored=security.monitored[:, first])
        self._outlook, rest = None, slice((steps or window.steps) - 1, None)
        if steps and steps < window.steps:
            injection = solved.solution[solved.devices.injection][:, rest]
            self._outlook = Outlook(injection, unmonitored[:, rest], SecurityLimits())
        flat = np.clip(1, buses.min_pu, buses.max_pu)[:, None] * point.voltage_pu
        start = replace(point, voltage_pu=flat).cut(first)
        return self.solve_from(problem, start, point.generation_mw)

    def solve_from(
        self, problem: DispatchProblem, start: OperatingPoint, output_mw: Array | None = None
    ) -> DispatchResult:
        """`output_mw` is over the whole window, where `start` is not."""
        powers = problem.window.grid.powers
        controls = {name: getattr(start, name) for name in (*powers, "voltage_pu", "supply_mvar")}
        least = (EXACT if problem.is_exact else ROLLING).least_share
        region = TrustRegion.around(problem.window.grid, controls, least)
        output = start.generation_mw if output_mw is None else output_mw
        return self._iterate(problem, start, region, output, free=(*powers, "supply_mvar"))

    def _from_last_window(self, problem: DispatchProblem, steps: int) -> DispatchResult | None:
        if not self._last or (steps < problem.window.steps and not self._outlook):
            return None
        (point, region, output), self._last = self._last, None
        rolled = later(np.arange(point.voltage_pu.shape[1]), steps)
        self._basis.advance()
        self._security = self._security.rolled(problem.window.cut(slice(steps)))
        output = later(output, problem.window.steps)
        region = replace(region.rolled(rolled), least_share=ROLLING.least_share)
        free = tuple(problem.window.grid.powers)
        try:
            return self._iterate(problem, point.cut(rolled), region, output, free)
        except SolveError:
            self._basis = Basis()
            return None

    def _iterate(
        self,
        problem: DispatchProblem,
        start: OperatingPoint,
        region: TrustRegion,
        output_mw: Array,
        free: tuple[str, ...],
    ) -> DispatchResult:
        """The `free` controls have no move limit at first: the start may be far from feasible."""
        whole, steps = problem.window, start.voltage_pu.shape[1]
        outlook = self._outlook if steps < whole.steps else None
        tail = outlook.network(problem, steps) if outlook else None
        stated = problem if self._uses_slack or not tail else replace(problem, slack_steps=steps)
        program = WindowProgram(stated, segments_near(problem, output_mw), tail)
        own = replace(problem, window=whole.cut(slice(steps))) if tail else problem
        window, tolerance = own.window, EXACT if problem.is_exact else ROLLING
        voltage = (start.voltage_pu * np.exp(1j * np.radians(start.angle_degrees))).ravel()
        ac = linearise(own, voltage, _first_flow(window, voltage), self._security)
        statuses = Statuses.free(len(window.grid.storage), whole.steps)
        merit, objective, is_done = np.nan, np.nan, False
        for count in range(1, tolerance.iterations + 1):
            solved, iterate = self._solved(program, ac, region.bounds(free), statuses.direction)
            program, before = solved.widened(iterate.whole), statuses
            promised, made = merit - iterate.solution.objective, merit - iterate.merit
            # A program that repeats its answer is at a fixed point, whatever it still promises.
            is_repeat = not problem.is_exact and abs(iterate.solution.objective - objective) < 1e-6
            merit, objective = iterate.merit, iterate.solution.objective
            if window.settings.controller.ac_lp.complementarity:
                statuses = statuses.after(solved.devices.batteries, iterate.solution)
            has_yielded = ac.security.yielding(window, iterate.solution) is not ac.security
            free = () if statuses is before and not has_yielded else tuple(window.grid.powers)
            to_gain = max(0 if is_repeat else abs(promised), abs(made))
            is_settled = to_gain <= tolerance.dollars(whole, iterate, count)
            is_settled &= problem.is_exact or program is solved
            is_true = tolerance.is_kept_by(iterate)
            quality = made / promised if promised > 0 else 0.1
            if count >= STALLED_AFTER and not problem.is_exact:
                region = replace(region, least_share=SHRINK * region.least_share)
            region = region.after(iterate.controls, quality if iterate.flow else -1)
            if is_done := bool(is_settled and is_true.all() and not free):
                break
            if is_settled:
                region = region.scaled(np.where(is_true, 1, 0.4))
            ac = linearise(own, iterate.voltage, iterate.flow, iterate)
        answer = _answer(problem, iterate, is_done)
        self._last = answer.point, region, iterate.whole[solved.devices.generation]
        self._security = ac.security.nearly_full(window, answer.point.from_mva.real)
        if program.later:
            injection = solved.later_injections(iterate.whole)
            self._outlook = Outlook.of(program.later, injection, answer.point)
            self._uses_slack = solved.devices.uses_slack(iterate.whole)
        return answer

    def _solved(
        self, program: WindowProgram, ac: LinearisedAc, bounds: Bounds, direction: Array
    ) -> tuple[WindowProgram, Iterate]:
        try:
            return program, program.solve(ac, bounds, direction, self._basis)
        except SolveError:
            if program.problem.slack_steps is None:
                raise
            return self._solved(program.with_all_slack(), ac, bounds, direction)


def _answer(problem: DispatchProblem, iterate: Iterate, has_converged: bool) -> DispatchResult:
    status = Status.OPTIMAL if has_converged else Status.FEASIBLE
    if problem.is_exact and iterate.breach(beyond_plan=False).max() > FEASIBLE_PU:
        status = Status.FALLBACK
    elif not iterate.flow and not has_converged:
        raise SolveError("the AC power flow has no solution near the linear program's")
    price = np.where(iterate.ac.is_live, iterate.solution.dual("balance"), np.inf)
    reserve = reserve_bus_prices(problem, iterate.whole)
    return DispatchResult(iterate.point, problem.capped(price), status, reserve_price=reserve)


def _first_flow(window: Window, voltage: Array) -> PowerFlowSolution | None:
    """Without voltage control, the model needs to know which regulators are at their limits."""
    if window.settings.controller.ac_lp.voltage_control:
        return None
    real = ac_network(window.grid, window.in_service).injections(voltage).real
    real = window.grid.working_mva * real.reshape(window.demand_mw.shape)
    reactive = window.grid.reactive_demand(window.demand_mw)
    return scheduled_flow(window, real - 1j * reactive, voltage)
