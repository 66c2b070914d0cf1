"""Relax, test the rank, and recover or repair."""

from dataclasses import replace

import numpy as np

from controllers.blocks.cliques import Cover, chordal_cliques
from controllers.blocks.reserves import reserve_bus_prices
from controllers.dispatch.ac_lp import AcLp
from controllers.dispatch.dc.controller import Dc, for_dc_plant
from controllers.dispatch.sdp.relaxation import Relaxed, relax
from controllers.problem import DispatchProblem, DispatchResult, rolling_problem
from controllers.solvers.conic import CLOSE_GAP
from controllers.solvers.model import relative_gap
from simulator.data.operating_point import OperatingPoint, Setpoints, Status
from simulator.devices.storage import terminal_cost
from simulator.errors import InfeasibleError, SolveError, warn
from simulator.operation import costs
from simulator.operation.window import Observation
from simulator.settings import AcLpSettings, refuse_security

TRUE_PU = 1e-5
"""A recovered point that misses a balance or a limit by more is polished."""
OPTIMAL_GAP = 1e-4
PROOF = "the case is infeasible: its semidefinite relaxation has no solution, which proves that"


class Sdp:
    """AC optimal power flow by semidefinite relaxation, repaired by `ac-lp` where inexact."""

    cover: Cover = staticmethod(chordal_cliques)

    def decide(self, observation: Observation) -> Setpoints:
        """Only the first step is applied, so only that one need be exact."""
        refuse_security(observation.window.settings, "sdp")
        if observation.window.settings.plant.network == "dc":
            return Dc().decide(for_dc_plant(observation))
        problem = rolling_problem(observation)
        try:
            relaxed = relax(problem, self.cover, breaks_ties=True)
        except InfeasibleError:
            warn(
                "sdp: a window is infeasible, as its relaxation proves: no dispatch holds every "
                "limit on voltage, reactive power and angle; ac-lp decides such steps"
            )
            answer = replace(AcLp().solve(_for_repair(problem)), status=Status.FEASIBLE, exact=0)
        else:
            if relaxed.is_exact[0]:
                energy = problem.capped(relaxed.solution.dual("balance"))
                reserve = reserve_bus_prices(problem, relaxed.solution)
                answer = DispatchResult(relaxed.point, energy, reserve_price=reserve)
            else:
                answer = _repaired(problem, relaxed.point)
                answer = replace(answer, status=max(answer.status, Status.FEASIBLE))
            answer = replace(answer, rank_ratio=relaxed.rank_ratio, exact=relaxed.is_exact)
        return answer.setpoints(observation.window, with_voltages=True)

    def solve(self, problem: DispatchProblem) -> DispatchResult:
        """The bound comes from a solve with no tie-break. Raises if the case is infeasible."""
        plain = self._feasible(problem)
        relaxed = plain if plain.is_exact.all() else self._lowest_rank(plain)
        if relaxed.is_exact.all() and relaxed.breach.max() <= TRUE_PU:
            answer = DispatchResult(relaxed.point, problem.capped(plain.solution.dual("balance")))
        else:
            answer = _repaired(problem, relaxed.point)
        bound = plain.solution.bound * problem.window.step_hours - _steering(problem, answer.point)
        cost = _cost(problem, answer.point)
        if relative_gap(bound, cost) <= CLOSE_GAP:  # Rounding can leave the cost just under it.
            bound = min(bound, cost)
        gap = relative_gap(cost, bound)
        status = Status.OPTIMAL if gap <= OPTIMAL_GAP else Status.FEASIBLE
        return replace(
            answer,
            status=Status.FALLBACK if answer.status == Status.FALLBACK else status,
            gap=gap,
            lower_bound=bound,
            tolerance=abs(plain.solution.objective - plain.solution.bound)
            * problem.window.step_hours,
            rank_ratio=relaxed.rank_ratio,
            exact=relaxed.is_exact,
        )

    def _feasible(self, problem: DispatchProblem) -> Relaxed:
        """Shedding and spilling may be the cheapest way, but must not be the only one."""
        try:
            relaxed = relax(problem, self.cover)
        except InfeasibleError:
            raise InfeasibleError(
                f"{PROOF} no dispatch holds the limits on voltage, reactive power, flow and "
                "angle, even with load shed"
            ) from None
        shed, surplus = (
            mw.sum() * problem.window.step_hours
            for mw in (relaxed.point.shed_mw, relaxed.point.surplus_mw)
        )
        try:
            if shed or surplus:
                relax(problem, self.cover, has_slack=False)
        except InfeasibleError:
            raise InfeasibleError(
                f"{PROOF} no dispatch balances the load within the limits. The relaxation has to "
                f"shed {shed:,.6g} MWh and spill {surplus:,.6g} MWh; ac-lp gives a dispatch that "
                "sheds and spills"
            ) from None
        return relaxed

    def _lowest_rank(self, plain: Relaxed) -> Relaxed:
        """An interior-point method returns the optimum of highest rank. Look for another."""
        try:
            tied = relax(plain.problem, self.cover, breaks_ties=True)
        except SolveError:
            return plain
        before, after = (_objective(plain.problem, x.point) for x in (plain, tied))
        return tied if relative_gap(after, before) <= CLOSE_GAP else plain


def _repaired(problem: DispatchProblem, start: OperatingPoint) -> DispatchResult:
    """The local optimum near the relaxation's point or, if there is none, from a cold start."""
    problem = _for_repair(problem)
    try:
        answer = AcLp().solve_from(problem, start)
    except SolveError:
        return AcLp().solve(problem)
    return AcLp().solve(problem) if answer.status == Status.FALLBACK else answer


def _for_repair(problem: DispatchProblem) -> DispatchProblem:
    """Whatever the scenario says of `ac-lp`, a repair decides voltages and keeps to physics."""
    settings = problem.window.settings
    controller = settings.controller.model_copy(update={"ac_lp": AcLpSettings()})
    settings = settings.model_copy(update={"controller": controller})
    return replace(problem, window=replace(problem.window, settings=settings))


def _cost(problem: DispatchProblem, point: OperatingPoint) -> float:
    """Dollars, as the trace counts them, without starts."""
    window = problem.window
    running = costs.operating_cost(window, point) + costs.penalty_cost(window, point)
    ending = terminal_cost(window.grid.storage, point.storage_mwh)
    return float(running.sum() + ending * problem.terminal.has_cost)


def _steering(problem: DispatchProblem, point: OperatingPoint) -> float:
    """What the model charges for missing terminal levels, which nobody pays."""
    terminal = problem.terminal
    above = np.nan_to_num(point.storage_mwh[:, -1] - terminal.level_mwh)
    return float(
        terminal.excess_price @ above.clip(0) + terminal.shortfall_price @ (-above).clip(0)
    )


def _objective(problem: DispatchProblem, point: OperatingPoint) -> float:
    return _cost(problem, point) + _steering(problem, point)
