"""`sdp`: the semidefinite relaxation of Gayme and Topcu, over chordal cliques."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from controllers.blocks.build import build_model
from controllers.blocks.cliques import CliqueFinder, chordal_cliques
from controllers.blocks.devices import DeviceVariables, reactive_demand
from controllers.blocks.limits import add_limits, limit_prices
from controllers.blocks.relaxed_ac import NEGLIGIBLE_PRICE, AcLimits, RelaxedAc, add_relaxed_ac
from controllers.blocks.reserves import reserve_bus_prices
from controllers.blocks.storage import add_batteries, add_terminal_target, stored_energy_value
from controllers.blocks.units import add_units
from controllers.dispatch.ac_lp import AcLp
from controllers.dispatch.dc.controller import Dc, observation_for_dc_plant
from controllers.problem import DispatchProblem, DispatchResult, rolling_problem
from controllers.solvers.conic import CONIC_OPTIMAL_GAP, solve_relaxation
from controllers.solvers.model import Model, Solution, relative_gap
from simulator.data.arrays import Array
from simulator.data.operating_point import OperatingPoint, Setpoints, Status
from simulator.devices.storage import terminal_cost
from simulator.devices.unit_costs import running_cost
from simulator.errors import InfeasibleError, SolveError, warn
from simulator.operation import costs
from simulator.operation.window import Observation, Window
from simulator.settings import AcLpSettings, reject_enforced_security

RANK_ONE_RATIO = 1e-5
"""The largest ratio of second to first eigenvalue at which a matrix counts as rank one."""
EXACT_TOLERANCE_PU = 1e-3
"""How far the voltages of a rank-one matrix may miss a balance or a limit."""
TIE_BREAK_SHARE = 1e-3
"""The tie-breaking cost on branches' series losses and batteries' throughput, as a share of a
typical price. It replaces the resistance that Gayme and Topcu add to transformers."""
REPAIR_ABOVE_PU = 1e-5
"""A recovered point that violates a balance or a limit by more is repaired by `ac-lp`."""
OPTIMAL_GAP = 1e-4
INFEASIBLE = (
    "the case is infeasible: its semidefinite relaxation has no solution, which proves that"
)


@dataclass(frozen=True, eq=False)
class SdpSolution:
    problem: DispatchProblem
    devices: DeviceVariables
    ac: RelaxedAc
    solution: Solution

    @cached_property
    def rank_ratio(self) -> Array:
        return self.ac.rank_ratio(self.solution)

    @cached_property
    def voltage(self) -> Array:
        return self.ac.voltages(self.solution)

    @cached_property
    def point(self) -> OperatingPoint:
        """The devices as solved, and the network at the recovered voltages."""
        return self.devices.ac_point(self.problem.window, self.solution, self.voltage)

    @cached_property
    def violation_pu(self) -> Array:
        """The recovered point's worst mismatch or violation by step, in per unit or radians."""
        window, network, point = self.problem.window, self.ac.network, self.point
        base = window.grid.working_mva
        injected = base * network.injections(self.voltage).real.reshape(network.shape)
        size = np.abs([point.from_mva, point.to_mva]).max(axis=0)
        breaches = [
            np.abs(injected - self.solution[self.devices.injection]) / base,
            np.abs(point.shortfall_mvar) / base,
            (size - window.rating_mva - self.solution.values("overload")) / base,
            np.radians(network.angle_excess(self.voltage)),
        ]
        return np.asarray(np.vstack(breaches).max(axis=0))

    @cached_property
    def is_exact(self) -> Array:
        """Whether each step is exact: rank one, no violation, no battery or link both ways."""
        does_both = np.minimum(self.point.charge_mw, self.point.discharge_mw).any(axis=0)
        does_both |= self.devices.sends_both_ways(self.solution).any(axis=0)
        is_feasible = self.violation_pu <= EXACT_TOLERANCE_PU
        return np.asarray((self.rank_ratio <= RANK_ONE_RATIO) & is_feasible & ~does_both)

    def priced(self, point: OperatingPoint) -> DispatchResult:
        """An operating point with this solution's prices of buses and branches."""
        price = self.problem.capped(self.solution.dual("balance"))
        limit = limit_prices(self.problem.window, self.solution)
        return DispatchResult(
            point,
            price,
            branch_price=self.ac.branch_prices(self.solution),
            limit_price=np.where(limit > NEGLIGIBLE_PRICE, limit, 0),
        )


def solve_sdp(
    problem: DispatchProblem,
    cover: CliqueFinder,
    *,
    breaks_ties: bool = False,
    has_slack: bool = True,
) -> SdpSolution:
    """Build and solve the relaxation. Without slack, no load is shed and no surplus is spilt."""
    model, window = Model(), problem.window
    batteries = add_batteries(model, window, problem.state.storage_mwh)
    add_terminal_target(model, batteries, problem.terminal, window.step_hours)
    for name in ("shortfall", "excess"):
        model.tighten(name, 0, 2 * window.grid.storage.energy_mwh[:, None])
    devices = build_model(model, problem, add_units(model, problem), None, batteries=batteries)[1]
    if not has_slack:
        for name in ("shed", "surplus"):
            model.tighten(name, 0, 0)
    demand, limits = reactive_demand(window, devices.shed), AcLimits.from_window(window)
    price = None if problem.is_exact else problem.overload_price
    ac = add_relaxed_ac(model, window, devices.injection, demand, cover, limits, price)
    add_limits(model, window, devices.powers, ac.sent_mw.__getitem__, problem.overload_price)
    if breaks_ties:
        for waste in (ac.series_loss_mva, batteries.charge, batteries.discharge):
            model.minimise(waste * (TIE_BREAK_SHARE * _mean_generation_cost(window)))
    return SdpSolution(problem, devices, ac, solve_relaxation(model))


def _mean_generation_cost(window: Window) -> float:
    """The mean $/MWh between no output and full output of all units; 1 if that is zero."""
    units = window.grid.generators
    rise = np.abs(
        np.subtract(*(running_cost(units, window, units.max_mw[:, None] * x) for x in (1, 0)))
    )
    return float(rise.mean(axis=1).sum() / max(np.abs(units.max_mw).sum(), 1e-9)) or 1.0


class Sdp:
    """AC optimal power flow by semidefinite relaxation, repaired by `ac-lp` where inexact."""

    cover: CliqueFinder = staticmethod(chordal_cliques)

    def decide(self, observation: Observation) -> Setpoints:
        """The setpoints for this step, repaired by `ac-lp` if its relaxation is not exact."""
        reject_enforced_security(observation.window.settings, "sdp")
        if observation.window.settings.plant.network == "dc":
            return Dc().decide(observation_for_dc_plant(observation))
        problem = rolling_problem(observation)
        try:
            relaxed = solve_sdp(problem, self.cover, breaks_ties=True)
        except InfeasibleError:
            warn(
                "sdp: a window is infeasible, as its relaxation proves: no dispatch holds every "
                "limit on voltage, reactive power and angle; ac-lp decides such steps"
            )
            answer = replace(
                AcLp().solve(_with_ac_lp_defaults(problem)), status=Status.FEASIBLE, exact=0
            )
        else:
            if relaxed.is_exact[0]:
                reserve = reserve_bus_prices(problem, relaxed.solution)
                value = stored_energy_value(relaxed.solution, problem.window.step_hours)[:, 0]
                answer = relaxed.priced(relaxed.point)
                answer = replace(answer, reserve_price=reserve, storage_value=value)
            else:
                answer = _repair_with_ac_lp(problem, relaxed.point)
                answer = replace(answer, status=max(answer.status, Status.FEASIBLE))
            answer = replace(answer, rank_ratio=relaxed.rank_ratio, exact=relaxed.is_exact)
        return answer.setpoints(observation.window, with_voltages=True)

    def solve(self, problem: DispatchProblem) -> DispatchResult:
        """The optimal power flow, with a lower bound on its cost. Raises if it is infeasible."""
        plain = self._solve_or_raise(problem)
        relaxed = plain if plain.is_exact.all() else self._solve_for_lowest_rank(plain)
        if relaxed.is_exact.all() and relaxed.violation_pu.max() <= REPAIR_ABOVE_PU:
            answer = plain.priced(relaxed.point)
        else:
            answer = _repair_with_ac_lp(problem, relaxed.point)
        solution, hours = plain.solution, problem.window.step_hours
        bound = solution.bound * hours - problem.terminal.penalty(answer.point.storage_mwh)
        cost = _running_cost(problem, answer.point)
        if (
            relative_gap(bound, cost) <= CONIC_OPTIMAL_GAP
        ):  # Rounding can leave the cost just under it.
            bound = min(bound, cost)
        gap = relative_gap(cost, bound)
        status = Status.OPTIMAL if gap <= OPTIMAL_GAP else Status.FEASIBLE
        return replace(
            answer,
            status=Status.FALLBACK if answer.status == Status.FALLBACK else status,
            gap=gap,
            lower_bound=bound,
            tolerance=abs(solution.objective - solution.bound) * hours,
            rank_ratio=relaxed.rank_ratio,
            exact=relaxed.is_exact,
        )

    def _solve_or_raise(self, problem: DispatchProblem) -> SdpSolution:
        """Solve the relaxation. Raises if it has no solution without shedding or spilling."""
        try:
            relaxed = solve_sdp(problem, self.cover)
        except InfeasibleError:
            raise InfeasibleError(
                f"{INFEASIBLE} no dispatch holds the limits on voltage, reactive power, flow and "
                "angle, even with load shed"
            ) from None
        point, hours = relaxed.point, problem.window.step_hours
        shed, surplus = point.shed_mw.sum() * hours, point.surplus_mw.sum() * hours
        try:
            if shed or surplus:
                solve_sdp(problem, self.cover, has_slack=False)
        except InfeasibleError:
            raise InfeasibleError(
                f"{INFEASIBLE} no dispatch balances the load within the limits. The relaxation has "
                f"to shed {shed:,.6g} MWh and spill {surplus:,.6g} MWh; ac-lp gives a dispatch "
                "that sheds and spills"
            ) from None
        return relaxed

    def _solve_for_lowest_rank(self, plain: SdpSolution) -> SdpSolution:
        """Re-solve with tie-breaking costs, for a solution as cheap as `plain` but of lower rank.

        Among equally cheap solutions, an interior-point solver returns the one of highest rank.
        """
        try:
            tied = solve_sdp(plain.problem, self.cover, breaks_ties=True)
        except SolveError:
            return plain
        problem, points = plain.problem, (plain.point, tied.point)
        before, after = (
            _running_cost(problem, x) + problem.terminal.penalty(x.storage_mwh) for x in points
        )
        return tied if relative_gap(after, before) <= CONIC_OPTIMAL_GAP else plain


def _repair_with_ac_lp(problem: DispatchProblem, start: OperatingPoint) -> DispatchResult:
    """The `ac-lp` optimum from the relaxation's point or, if that fails, from a cold start."""
    problem = _with_ac_lp_defaults(problem)
    try:
        answer = AcLp().solve_from(problem, start)
    except SolveError:
        return AcLp().solve(problem)
    return AcLp().solve(problem) if answer.status == Status.FALLBACK else answer


def _with_ac_lp_defaults(problem: DispatchProblem) -> DispatchProblem:
    """The problem with default `ac-lp` settings: voltage control and complementarity are on."""
    settings = problem.window.settings
    controller = settings.controller.model_copy(update={"ac_lp": AcLpSettings()})
    settings = settings.model_copy(update={"controller": controller})
    return replace(problem, window=replace(problem.window, settings=settings))


def _running_cost(problem: DispatchProblem, point: OperatingPoint) -> float:
    """The operating point's cost in dollars as the trace counts it, without start costs."""
    window = problem.window
    running = costs.operating_cost(window, point) + costs.penalty_cost(window, point)
    ending = terminal_cost(window.grid.storage, point.storage_mwh)
    return float(running.sum() + ending * problem.terminal.has_cost)
