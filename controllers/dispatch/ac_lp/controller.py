"""The `ac-lp` controller: its iteration to convergence, and its warm start between windows."""

from dataclasses import dataclass, replace

import numpy as np

from controllers.blocks.limits import limit_prices
from controllers.blocks.linearised_ac import LinearisedAc
from controllers.blocks.reserves import reserve_bus_prices
from controllers.blocks.security import SecurityLimits
from controllers.blocks.shift_factors import ShiftFactorNetwork
from controllers.blocks.storage import stored_energy_value
from controllers.dispatch.ac_lp.iterate import BatteryDirections, Iterate, power_flow_at_setpoints
from controllers.dispatch.ac_lp.program import WindowProgram, cost_segments_near, linearise
from controllers.dispatch.ac_lp.trust import SHRINK, Bounds, TrustRegion
from controllers.dispatch.dc.controller import Dc, observation_for_dc_plant
from controllers.dispatch.dc.model import DcModel
from controllers.dispatch.later_steps import LaterSteps
from controllers.problem import DispatchProblem, DispatchResult, rolling_problem
from controllers.solvers.highs import Basis, later
from simulator.data.arrays import Array
from simulator.data.operating_point import OperatingPoint, Setpoints, Status
from simulator.errors import SolveError
from simulator.network.ac import ac_network
from simulator.network.power_flow import PowerFlowSolution
from simulator.operation.window import Observation, Window

FEASIBLE_PU = 1e-4
MAX_FAILURES = 3
"""How often an exact solve may retry an ill-conditioned program in a smaller trust region."""
STALL_ITERATIONS = 6
"""Iterations after which a rolling window's smallest move limit shrinks. Where a limit is very
costly to violate, even the usual smallest move can overshoot it back and forth for ever."""


@dataclass(frozen=True)
class StopCriteria:
    gain: float
    """The predicted saving, as a share of the cost, under which iteration may stop."""
    first_step: float
    later_steps: float
    """The worst violation allowed in the first and in later steps; see `Iterate.violation_pu`."""
    least_share: float
    """The smallest move limit, as a share of a control's range. Less would distort prices."""
    iterations: int

    def negligible_gain(self, window: Window, iterate: Iterate, count: int) -> float:
        """The saving that is not worth another iteration, after `count` iterations.

        It is a share of the cost without the load shed in de-energised islands. At first that share
        is only of the AC steps' cost; it grows with `count`, as the smallest moves may not settle.
        """
        is_dead = ~later(iterate.ac.is_live, window.steps, by=0)
        lost = window.settings.costs.lost_load * window.demand_mw[is_dead].sum()
        share = min(count * iterate.ac.window.steps / window.steps, 1)
        return float(self.gain * max(abs(iterate.solution.objective - lost) * share, 1))

    def is_feasible(self, iterate: Iterate) -> Array:
        """Whether the iterate's violations are within tolerance, in each AC step."""
        breach = iterate.violation_pu(beyond_plan=True)
        return breach <= np.where(np.arange(len(breach)), self.later_steps, self.first_step)


EXACT_STOP = StopCriteria(1e-6, first_step=5e-6, later_steps=5e-6, least_share=1e-7, iterations=400)
ROLLING_STOP = StopCriteria(2e-4, first_step=8e-3, later_steps=0.2, least_share=5e-3, iterations=25)
"""Loose, since only the first step is applied. The others converge as the window rolls on."""


class AcLp:
    """Rolling AC optimal power flow by sequential linear programming."""

    rolling_stop = ROLLING_STOP

    def __init__(self) -> None:
        self._basis = Basis()
        self._last: tuple[OperatingPoint, TrustRegion, Array] | None = None
        self._security, self._uses_slack = SecurityLimits(), True
        self._outlook: LaterSteps | None = None
        self._dc = Dc()

    def decide(self, observation: Observation) -> Setpoints:
        if not observation.step:  # It may have served another run.
            AcLp.__init__(self)
        window, own = observation.window, observation.window.settings.controller.ac_lp
        if window.settings.plant.network == "dc":
            return self._dc.decide(
                observation_for_dc_plant(observation, complementarity=own.complementarity)
            )
        steps = min(window.method.ac_steps, window.steps)
        answer = self.solve_next_window(rolling_problem(observation), steps)
        return answer.setpoints(window, with_voltages=own.voltage_control)

    def solve_next_window(self, problem: DispatchProblem, steps: int) -> DispatchResult:
        """Solve the window after the last one, warm-started if possible, with `steps` AC steps."""
        return self._solve_from_last_window(problem, steps) or self.solve(problem, steps)

    def solve(self, problem: DispatchProblem, steps: int | None = None) -> DispatchResult:
        """Solve from a cold start: the lossless DC optimum, at flat voltages."""
        window, buses = problem.window, problem.window.grid.buses
        unmonitored = np.zeros_like(window.in_service)
        network = ShiftFactorNetwork(window, problem.overload_price, unmonitored)
        solved = DcModel(problem, network).solve(Basis())
        point, security, first = solved.point(), solved.model.network.security, slice(steps)
        self._security = replace(security, monitored=security.monitored[:, first])
        self._outlook, rest = None, slice((steps or window.steps) - 1, None)
        if steps and steps < window.steps:
            injection = solved.solution[solved.devices.injection][:, rest]
            self._outlook = LaterSteps(injection, unmonitored[:, rest], SecurityLimits())
        flat = np.clip(1, buses.min_pu, buses.max_pu)[:, None] * point.voltage_pu
        start = replace(point, voltage_pu=flat).cut(first)
        return self.solve_from(problem, start, point.generation_mw)

    def solve_from(
        self, problem: DispatchProblem, start: OperatingPoint, output_mw: Array | None = None
    ) -> DispatchResult:
        """Solve from `start`. If that covers only the AC steps, `output_mw` covers the window."""
        powers = problem.window.grid.powers
        controls = {name: getattr(start, name) for name in (*powers, "voltage_pu", "supply_mvar")}
        least = (EXACT_STOP if problem.is_exact else self.rolling_stop).least_share
        region = TrustRegion.around(problem.window.grid, controls, least)
        output = start.generation_mw if output_mw is None else output_mw
        return self._iterate(problem, start, region, output, free=(*powers, "supply_mvar"))

    def solve_again(self, problem: DispatchProblem) -> DispatchResult:
        """Solve the last problem at other prices, starting from its answer."""
        assert self._last
        point, region, output = self._last
        region = region.for_next_window(np.arange(problem.window.steps))
        return self._iterate(problem, point, region, output, tuple(problem.window.grid.powers))

    def _solve_from_last_window(
        self, problem: DispatchProblem, steps: int
    ) -> DispatchResult | None:
        if not self._last or (steps < problem.window.steps and not self._outlook):
            return None
        (point, region, output), self._last = self._last, None
        for_next_window = later(np.arange(point.voltage_pu.shape[1]), steps)
        self._basis.advance()
        self._security = self._security.for_next_window(problem.window.cut(slice(steps)))
        output = later(output, problem.window.steps)
        region = replace(
            region.for_next_window(for_next_window), least_share=self.rolling_stop.least_share
        )
        free = tuple(problem.window.grid.powers)
        try:
            return self._iterate(problem, point.cut(for_next_window), region, output, free)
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
        """Alternate LPs and AC power flows, from the point `start`, until they converge.

        `free` names the controls that the trust `region` does not limit at first.
        """
        whole, steps = problem.window, start.voltage_pu.shape[1]
        program = self._window_program(problem, steps, output_mw)
        own = replace(problem, window=whole.cut(slice(steps))) if program.later else problem
        window, tolerance = own.window, EXACT_STOP if problem.is_exact else self.rolling_stop
        voltage = (start.voltage_pu * np.exp(1j * np.radians(start.angle_degrees))).ravel()
        ac = linearise(own, voltage, _initial_power_flow(window, voltage), self._security)
        statuses = BatteryDirections.unrestricted(len(window.grid.storage), whole.steps)
        merit, objective, is_done, failures = np.nan, np.nan, False, 0
        is_cold = "supply_mvar" in free and not problem.is_exact
        for count in range(1, tolerance.iterations * (2 if is_cold else 1) + 1):
            try:
                bounds = region.bounds(free)
                solved, iterate = self._solve_lp(program, ac, bounds, statuses.direction)
            except SolveError:
                if not problem.is_exact or count == 1 or (failures := failures + 1) > MAX_FAILURES:
                    raise
                region = region.scaled(SHRINK)
                continue
            program, before = solved.refined(iterate.whole), statuses
            promised, made = merit - iterate.solution.objective, merit - iterate.merit
            # A program that repeats its answer is at a fixed point, whatever it still promises.
            is_repeat = not problem.is_exact and abs(iterate.solution.objective - objective) < 1e-6
            merit, objective = iterate.merit, iterate.solution.objective
            if window.settings.controller.ac_lp.complementarity:
                statuses = statuses.updated_from(solved.devices.batteries, iterate.solution)
            has_yielded = (
                ac.security.with_penalty_cut_if_shedding(window, iterate.solution)
                is not ac.security
            )
            free = () if statuses is before and not has_yielded else tuple(window.grid.powers)
            to_gain = max(0 if is_repeat else abs(promised), abs(made))
            if count == 1 and not is_cold and not problem.is_exact:
                # It began at the last window's optimum, so one accurate program is enough.
                to_gain = abs(merit - objective)
            is_settled = to_gain <= tolerance.negligible_gain(whole, iterate, count)
            is_settled &= problem.is_exact or program is solved
            is_true = tolerance.is_feasible(iterate)
            quality = made / promised if promised > 0 else 0.1
            if count >= STALL_ITERATIONS and not problem.is_exact:
                region = replace(region, least_share=SHRINK * region.least_share)
            region = region.updated_from(iterate.controls, quality if iterate.flow else -1)
            if is_done := bool(is_settled and is_true.all() and not free):
                break
            if is_settled:
                region = region.scaled(np.where(is_true, 1, 0.4))
            ac = linearise(own, iterate.voltage, iterate.flow, iterate)
        answer = _to_result(problem, iterate, is_done)
        self._last = answer.point, region, iterate.whole[solved.devices.generation]
        self._security = ac.security.near_binding(window, answer.point.from_mva.real)
        if program.later:
            injection = solved.dc_step_injections(iterate.whole)
            self._outlook = LaterSteps.of(program.later, injection, answer.point)
            self._uses_slack = solved.devices.uses_slack(iterate.whole)
        return answer

    def _window_program(
        self, problem: DispatchProblem, steps: int, output_mw: Array
    ) -> WindowProgram:
        """The program for a window whose first `steps` are AC, and whose others are DC."""
        outlook = self._outlook if steps < problem.window.steps else None
        tail = outlook.network(problem, steps) if outlook else None
        stated = problem if self._uses_slack or not tail else replace(problem, slack_steps=steps)
        return WindowProgram(stated, cost_segments_near(problem, output_mw), tail)

    def _solve_lp(
        self, program: WindowProgram, ac: LinearisedAc, bounds: Bounds, direction: Array
    ) -> tuple[WindowProgram, Iterate]:
        try:
            return program, program.solve(ac, bounds, direction, self._basis)
        except SolveError:
            if program.problem.slack_steps is None:
                raise
            return self._solve_lp(program.with_slack_in_all_steps(), ac, bounds, direction)


def _to_result(problem: DispatchProblem, iterate: Iterate, has_converged: bool) -> DispatchResult:
    status = Status.OPTIMAL if has_converged else Status.FEASIBLE
    if problem.is_exact and iterate.violation_pu(beyond_plan=False).max() > FEASIBLE_PU:
        status = Status.FALLBACK
    elif not iterate.flow and not has_converged:
        raise SolveError("the AC power flow has no solution near the linear program's")
    price = np.where(iterate.ac.is_live, iterate.solution.dual("balance"), np.inf)
    reserve = reserve_bus_prices(problem, iterate.whole)
    price, value = (
        problem.capped(price),
        stored_energy_value(iterate.whole, problem.window.step_hours)[:, 0],
    )
    branch = iterate.ac.branch_prices(iterate.solution)
    return DispatchResult(
        iterate.point,
        price,
        status,
        reserve_price=reserve,
        storage_value=value,
        branch_price=branch,
        limit_price=limit_prices(iterate.ac.window, iterate.solution),
    )


def _initial_power_flow(window: Window, voltage: Array) -> PowerFlowSolution | None:
    """The power flow that shows which regulators are at their limits; None with voltage control."""
    if window.settings.controller.ac_lp.voltage_control:
        return None
    real = ac_network(window.grid, window.in_service).injections(voltage).real
    real = window.grid.working_mva * real.reshape(window.demand_mw.shape)
    reactive = window.grid.reactive_demand(window.demand_mw)
    return power_flow_at_setpoints(window, real - 1j * reactive, voltage)
