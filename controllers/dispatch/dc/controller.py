"""The `dc` controller, and its warm start from one window to the next."""

from dataclasses import replace

import numpy as np

from controllers.blocks.loss_blocks import LossBlockNetwork
from controllers.blocks.loss_curves import LossCurves, fitted_flow_spans
from controllers.blocks.security import SecurityLimits
from controllers.blocks.shift_factors import ShiftFactorNetwork
from controllers.dispatch.dc.binaries import remove_fictitious_losses
from controllers.dispatch.dc.model import DcModel, DcSolution
from controllers.dispatch.later_steps import LaterSteps
from controllers.problem import DispatchProblem, DispatchResult, rolling_problem
from controllers.solvers.highs import Basis, later
from simulator.data.arrays import Array
from simulator.data.operating_point import Setpoints
from simulator.network.dc import estimated_losses
from simulator.operation.window import Observation, Window
from simulator.settings import DcSettings

MAX_REFITS = 3
MARGIN_PER_MOVE, MARGIN_DECAY = 1.5, 0.9
"""A branch's flow margin follows the largest recent change in its flow between windows."""
LOSS_TOLERANCE, MAX_LINEARISATIONS = 0.01, 8
"""The share of its losses that loss factors may miss in a step that is applied."""


class Dc:
    """Rolling DC optimal power flow with piecewise-linear losses."""

    def __init__(self) -> None:
        self._basis = Basis()
        self._monitored: Array | None = None
        self._span_mw: Array | None = None
        self._flows_mw, self._loss_pays = np.empty(0), False
        self._margin_mw: Array | float = 0.0
        self._injection_mw: Array | None = None
        self._near_mw: Array | None = None
        self._security, self._uses_slack = SecurityLimits(), True
        self._outlook: LaterSteps | None = None

    def decide(self, observation: Observation) -> Setpoints:
        if not observation.step:  # It may have served another run.
            Dc.__init__(self)
        self._basis.advance()
        if self._near_mw is not None:
            self._near_mw = later(self._near_mw, observation.window.steps)
        solved, gap = self.solved(rolling_problem(observation))
        return solved.setpoints(gap)

    def solve(self, problem: DispatchProblem) -> DispatchResult:
        solved, gap = self.solved(problem)
        return solved.answer(gap)

    def solved(self, problem: DispatchProblem) -> tuple[DcSolution, float]:
        """Solve one window with the scenario's loss model. Returns the solution and its gap."""
        loss_model = problem.window.method.loss_model
        own = problem.window.cut(slice(1)) if loss_model == "first blocks" else problem.window
        self._security = self._security.for_next_window(own)
        self._basis.has_ties = loss_model == "none"
        if loss_model == "none":
            solved, gap = self._solve_with_network(problem, self._shift_factor_network(problem))
        elif loss_model == "factors":
            solved, gap = self._solve_with_loss_factors(problem)
        else:
            solved, gap = self._solve_with_loss_blocks(problem, own)
        if isinstance(network := solved.model.network, ShiftFactorNetwork):
            self._monitored = network.near_binding(solved.flows_mw)
        self._security = self._security.near_binding(own, solved.flows_mw)
        return solved, gap

    def _solve_with_network(
        self,
        problem: DispatchProblem,
        network: ShiftFactorNetwork | LossBlockNetwork,
        tail: ShiftFactorNetwork | None = None,
    ) -> tuple[DcSolution, float]:
        network = replace(network, security=self._security)
        problem = problem if self._uses_slack else replace(problem, slack_steps=0)
        relaxed = DcModel(problem, network, near_mw=self._near_mw, later=tail).solve(self._basis)
        if relaxed.model.near_mw is not None:
            self._near_mw = relaxed.output_mw
        solved, gap = remove_fictitious_losses(relaxed, self._basis)
        self._security = solved.model.network.security
        self._uses_slack = problem.is_exact or solved.devices.uses_slack(solved.solution)
        return solved, gap

    def _shift_factor_network(self, problem: DispatchProblem) -> ShiftFactorNetwork:
        window = problem.window
        monitored = False if self._monitored is None else later(self._monitored, window.steps)
        return ShiftFactorNetwork(window, problem.overload_price, monitored & window.in_service)

    def _solve_with_loss_blocks(
        self, problem: DispatchProblem, own: Window
    ) -> tuple[DcSolution, float]:
        """Solve with loss blocks in the steps of `own`, and with loss factors in any later ones.
        Both are fitted to the last window's flows, or at first to lossless ones."""
        window, first, rest = problem.window, slice(own.steps), slice(own.steps, None)
        if self._span_mw is None:
            lossless = DcModel(problem, self._shift_factor_network(problem)).solve(self._basis)
            expected, span = lossless.flows_mw, fitted_flow_spans(window.grid, lossless.flows_mw)
            injection = lossless.solution[lossless.devices.injection][:, own.steps - 1 :]
            self._outlook = LaterSteps(
                injection, np.zeros(expected[:, -1:].shape, bool), SecurityLimits()
            )
        else:
            span, expected = later(self._span_mw, window.steps), later(self._flows_mw, window.steps)
        tail = (
            self._outlook.network(problem, own.steps)
            if self._outlook and own.steps < window.steps
            else None
        )
        curves = LossCurves(own, window.method.loss_blocks, span[:, first])
        flows, margin = expected[:, first], np.inf if self._span_mw is None else self._margin_mw
        for _ in range(MAX_REFITS + 1):
            near = None if self._loss_pays else flows
            network = LossBlockNetwork(curves, problem.overload_price, near, margin)
            network.seed_basis(self._basis)
            solved, gap = self._solve_with_network(problem, network, tail)
            flows, self._loss_pays = solved.flows_mw, network.are_losses_profitable(solved.solution)
            if (refitted_to := curves.refitted_to(flows)) is curves:
                break
            curves, tail = refitted_to, solved.model.later
        if tail := solved.model.later:
            injection = solved.solution[solved.devices.injection][:, rest]
            self._outlook = LaterSteps.of(tail, injection)
            flows = np.hstack([flows, tail.flows(injection)])
        span = np.hstack([curves.span_mw, span[:, rest]])
        self._span_mw, self._flows_mw = fitted_flow_spans(window.grid, flows, span), flows
        moved = np.abs(flows - expected)[:, first].max(axis=1, keepdims=True)
        self._margin_mw = np.maximum(MARGIN_PER_MOVE * moved, MARGIN_DECAY * self._margin_mw)
        return solved, gap

    def _solve_with_loss_factors(self, problem: DispatchProblem) -> tuple[DcSolution, float]:
        """Solve with losses linearised about the last window's injections, and repeat until they
        are accurate. If they never are, the gap is NaN."""
        window, network = problem.window, self._shift_factor_network(problem)
        around = None if self._injection_mw is None else later(self._injection_mw, window.steps)
        applied = slice(None if problem.is_exact else 1)
        for count in range(MAX_LINEARISATIONS):
            if around is not None:
                network = network.with_losses_linearised_at(around).with_losses_linearised_at(
                    around
                )
            solved, gap = self._solve_with_network(problem, network)
            injection = self._injection_mw = solved.solution[solved.devices.injection]
            if (_loss_error(window, injection, solved.flows_mw)[applied] <= LOSS_TOLERANCE).all():
                return solved, gap
            if isinstance(wider := solved.model.network, ShiftFactorNetwork):
                network = replace(network, monitored=wider.monitored)
            around = injection if around is None or count < 2 else (around + injection) / 2
        return solved, np.nan


def observation_for_dc_plant(
    observation: Observation, *, complementarity: bool = True
) -> Observation:
    """The observation with which `Dc` decides in place of an AC controller.

    A DC plant has no losses, voltages or reactive power. An AC model would plan for them all the
    same, and the plant's correction of that plan would pass for the controller's cost.
    """
    window = observation.window.with_method(loss_model="none", loss_blocks=0)
    dc = DcSettings(complementarity=complementarity)
    keys = window.settings.controller.model_copy(update={"dc": dc})
    settings = window.settings.model_copy(update={"controller": keys})
    return replace(observation, window=replace(window, settings=settings))


def _loss_error(window: Window, injection_mw: Array, flows_mw: Array) -> Array:
    """The error in modelled losses in each step, as a share of the quadratic losses."""
    true = estimated_losses(window.grid, flows_mw).sum(axis=0)
    planned = injection_mw.sum(axis=0) - window.grid.buses.shunt_mw.sum()
    return np.asarray(np.abs(planned - true) / np.maximum(true, 1e-3))
