"""The rolling controller, and what it remembers from one window to the next."""

import numpy as np

from controllers.blocks.loss_blocks import LossBlockNetwork, fitted_spans
from controllers.blocks.shift_factors import ShiftFactorNetwork
from controllers.dc.binaries import OPTIMAL_GAP, make_physical
from controllers.dc.model import DcModel, Solved
from controllers.optimise.highs import Basis, later
from controllers.problem import Answer, Problem, rolling_problem
from simulator.dc_network import loss_coefficient
from simulator.grid import Array
from simulator.protocol import Observation, Setpoints, Status

MAX_REFITS = 3


class Dc:
    """Rolling DC optimal power flow with piecewise-linear losses."""

    def __init__(self) -> None:
        self._basis = Basis()
        self._watched: Array | None = None
        self._span_mw: Array | None = None

    def decide(self, observation: Observation) -> Setpoints:
        self._basis.advance()
        return self.solve(rolling_problem(observation)).setpoints(observation.window)

    def solve(self, problem: Problem) -> Answer:
        window = problem.window
        is_lossy = window.settings.controller.dc.loss_blocks and loss_coefficient(window.grid).any()
        solved, gap = self._with_losses(problem) if is_lossy else self._lossless(problem)
        status = Status.OPTIMAL if gap <= OPTIMAL_GAP else Status.FEASIBLE
        return Answer(solved.point(), solved.prices(), status, gap)

    def _relax_lossless(self, problem: Problem) -> Solved:
        window = problem.window
        watched = np.zeros_like(window.in_service)
        if self._watched is not None:
            watched = later(self._watched, window.steps) & window.in_service
        network = ShiftFactorNetwork(window, problem.overload_price, watched)
        return DcModel(problem, network).solve(self._basis)

    def _lossless(self, problem: Problem) -> tuple[Solved, float]:
        solved, gap = make_physical(self._relax_lossless(problem), self._basis)
        if isinstance(network := solved.model.network, ShiftFactorNetwork):
            self._watched = network.nearly_full(solved.flows())
        return solved, gap

    def _with_losses(self, problem: Problem) -> tuple[Solved, float]:
        window = problem.window
        if self._span_mw is None:
            span = fitted_spans(self._relax_lossless(problem).flows())
            self._basis = Basis()
        else:
            span = later(self._span_mw, window.steps)
        blocks = window.settings.controller.dc.loss_blocks
        network = LossBlockNetwork.relaxed(window, problem.overload_price, blocks, span)
        for _ in range(MAX_REFITS + 1):
            solved, gap = make_physical(DcModel(problem, network).solve(self._basis), self._basis)
            if (refitted := network.refitted(solved.flows())) is network:
                break
            network = refitted
        self._span_mw = fitted_spans(solved.flows(), network.span_mw)
        return solved, gap
