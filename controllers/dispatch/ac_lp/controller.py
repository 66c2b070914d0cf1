"""The iteration from a start to convergence, and what one window leaves to the next."""

from dataclasses import dataclass, replace

import numpy as np

from controllers.blocks.chords import are_coarse
from controllers.blocks.reserves import reserve_prices
from controllers.blocks.security import SecurityLimits
from controllers.blocks.shift_factors import ShiftFactorNetwork
from controllers.dispatch.ac_lp.iterate import Iterate, scheduled_flow
from controllers.dispatch.ac_lp.program import chords_near, linearise, solve_program
from controllers.dispatch.ac_lp.status import Statuses
from controllers.dispatch.ac_lp.trust import POWERS, TrustRegion
from controllers.dispatch.dc.model import DcModel
from controllers.problem import Answer, Problem, rolling_problem
from controllers.solvers.highs import Basis, later
from simulator.errors import SolveError
from simulator.grid import Array
from simulator.network.ac import ac_network
from simulator.network.power_flow import Flow
from simulator.protocol import Observation, OperatingPoint, Setpoints, Status, Window

FEASIBLE_PU = 1e-4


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


EXACT = Tolerance(1e-6, first_step=5e-6, later_steps=5e-6, least_share=1e-7, iterations=400)
ROLLING = Tolerance(2e-4, first_step=8e-3, later_steps=0.2, least_share=5e-3, iterations=25)
"""Only a window's first step is applied. The others are iterated on as the window rolls."""


class AcLp:
    """Rolling AC optimal power flow by sequential linear programming."""

    def __init__(self) -> None:
        self._basis = Basis()
        self._last: tuple[OperatingPoint, TrustRegion] | None = None
        self._security = SecurityLimits()

    def decide(self, observation: Observation) -> Setpoints:
        if not observation.step:  # It may have served another run.
            AcLp.__init__(self)
        answer, window = self.solve_next(rolling_problem(observation)), observation.window
        is_decided = window.settings.controller.ac_lp.voltage_control
        return answer.setpoints(window, with_voltages=is_decided)

    def solve_next(self, problem: Problem) -> Answer:
        """A problem that begins one step after the last, from that one's answer if it serves."""
        return self._from_last_window(problem) or self.solve(problem)

    def solve(self, problem: Problem) -> Answer:
        """From a cold start: the lossless DC optimum, at flat voltages."""
        window, buses = problem.window, problem.window.grid.buses
        unwatched = np.zeros_like(window.in_service)
        network = ShiftFactorNetwork(
            window,
            problem.overload_price,
            unwatched,
            security=SecurityLimits(is_hard=problem.is_exact),
        )
        solved = DcModel(problem, network).solve(Basis())
        point, self._security = solved.point(), solved.model.network.security
        flat = np.clip(1, buses.min_pu, buses.max_pu)[:, None] * point.voltage_pu
        return self.solve_from(problem, replace(point, voltage_pu=flat))

    def solve_from(self, problem: Problem, start: OperatingPoint) -> Answer:
        controls = {name: getattr(start, name) for name in (*POWERS, "voltage_pu", "supply_mvar")}
        least = (EXACT if problem.is_exact else ROLLING).least_share
        region = TrustRegion.around(problem.window.grid, controls, least)
        return self._iterate(problem, start, region, free=(*POWERS, "supply_mvar"))

    def _from_last_window(self, problem: Problem) -> Answer | None:
        if not self._last:
            return None
        (point, region), self._last = self._last, None
        steps = later(np.arange(point.voltage_pu.shape[1]), problem.window.steps)
        self._basis.advance()
        self._security = self._security.rolled(problem.window)
        try:
            return self._iterate(problem, point.cut(steps), region.rolled(steps), free=POWERS)
        except SolveError:
            self._basis = Basis()
            return None

    def _iterate(
        self, problem: Problem, start: OperatingPoint, region: TrustRegion, free: tuple[str, ...]
    ) -> Answer:
        """The `free` controls have no move limit at first: the start may be far from feasible."""
        window, tolerance = problem.window, EXACT if problem.is_exact else ROLLING
        allowed = np.where(np.arange(window.steps), tolerance.later_steps, tolerance.first_step)
        voltage = (start.voltage_pu * np.exp(1j * np.radians(start.angle_degrees))).ravel()
        ac = linearise(problem, voltage, _first_flow(window, voltage), self._security)
        statuses = Statuses.free(len(window.grid.storage), window.steps)
        merit, is_done = np.nan, False
        # What a dead island sheds is beyond any dispatch, so it is no measure of what is to gain.
        lost = window.settings.costs.lost_load * window.demand_mw[~ac.is_live].sum()
        for _ in range(tolerance.iterations):
            bounds, pieces = (
                region.bounds(free),
                chords_near(problem, region.limits["generation_mw"].centre),
            )
            iterate = solve_program(problem, ac, bounds, pieces, statuses.direction, self._basis)
            objective, before = iterate.solution.objective, statuses
            promised, made, merit = merit - objective, merit - iterate.merit, iterate.merit
            if window.settings.controller.ac_lp.complementarity:
                statuses = statuses.after(iterate.devices.batteries, iterate.solution)
            has_yielded = ac.security.yielding(window, iterate.solution) is not ac.security
            free = () if statuses is before and not has_yielded else POWERS
            is_settled = max(abs(promised), abs(made)) <= tolerance.gain * max(
                abs(objective - lost), 1
            )
            if not problem.is_exact and are_coarse(
                window, pieces, iterate.controls["generation_mw"]
            ):
                is_settled = False
            is_true = iterate.breach(beyond_plan=True) <= allowed
            quality = made / promised if promised > 0 else 0.1
            region = region.after(iterate.controls, quality if iterate.flow else -1)
            if is_done := bool(is_settled and is_true.all() and not free):
                break
            if is_settled:
                region = region.scaled(np.where(is_true, 1, 0.4))
            ac = linearise(problem, iterate.voltage, iterate.flow, iterate)
        answer = _answer(problem, iterate, is_done)
        self._last = answer.point, region
        self._security = ac.security.nearly_full(window, answer.point.from_mva.real)
        return answer


def _answer(problem: Problem, iterate: Iterate, has_converged: bool) -> Answer:
    status = Status.OPTIMAL if has_converged else Status.FEASIBLE
    if problem.is_exact and iterate.breach(beyond_plan=False).max() > FEASIBLE_PU:
        status = Status.FALLBACK
    elif not iterate.flow and not has_converged:
        raise SolveError("the AC power flow has no solution near the linear program's")
    price = np.where(iterate.ac.is_live, iterate.solution.dual("balance"), np.inf)
    reserve = reserve_prices(problem, iterate.solution)
    return Answer(iterate.point, problem.capped(price), status, reserve_price=reserve)


def _first_flow(window: Window, voltage: Array) -> Flow | None:
    """Without voltage control, the model needs to know which regulators are at their limits."""
    if window.settings.controller.ac_lp.voltage_control:
        return None
    real = ac_network(window.grid, window.in_service).injections(voltage).real
    real = window.grid.working_mva * real.reshape(window.demand_mw.shape)
    reactive = window.grid.reactive_demand(window.demand_mw)
    return scheduled_flow(window, real - 1j * reactive, voltage)
