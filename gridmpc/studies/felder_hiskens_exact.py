"""Felder and Hiskens' mixed-integer quadratic program as published, against the default `dc`.

Theirs has exact quadratic costs (1a), loss segments of one angle width on every line (3), and
binaries for every segment, flow direction and battery (4, 5, 11). `dc` has piecewise-linear costs,
loss segments fitted to each flow, and binaries only where they are needed.
"""

from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from controllers.blocks.loss_blocks import LossBlockNetwork
from controllers.blocks.loss_curves import LossCurves
from controllers.dispatch.dc import Dc
from controllers.dispatch.dc.model import DcModel, DcSolution
from controllers.problem import DispatchProblem
from controllers.solvers.through_cvxpy import SearchLimits, solve_model
from gridmpc.runs.optimal_flow import whole_span_problem
from gridmpc.studies.folder import Finding, StudyFolder, finding
from simulator.data.arrays import Array
from simulator.errors import InputError, SolveError, warn
from simulator.network.dc import estimated_losses, susceptance_mw
from simulator.operation import costs
from simulator.scenario.definition import Scenario
from simulator.solvers import installed_solver_name

BLOCK_DEGREES = 2.5
"""Width of each loss segment. The paper gives none; four of these span the case's widest angle."""
SEARCH_LIMITS = SearchLimits(gap=1e-6, nodes=100_000)
WIND_MW = np.array([150.0, 120, 40, 10])
NOTE = (
    "The paper's own window, a mixed-integer quadratic program, is solved by SCIP on IEEE 14 with "
    f"a wind farm and a battery, for {len(WIND_MW)} hourly steps, with blocks of {BLOCK_DEGREES} "
    "degrees. Both plans are priced on the true quadratic costs."
)


class PlanEvaluation(NamedTuple):
    """The true cost of a dispatch plan, and how far it overstates losses."""

    dollars: float
    losses: float
    """Modelled losses divided by the quadratic losses of the plan's own flows."""


def compare(folder: StudyFolder) -> list[Finding]:
    """Solve a small case with the paper's exact model and with `dc`; compare cost and losses."""
    claim = "dc's cost against the paper's own window"
    try:
        installed_solver_name("SCIP")
    except InputError as error:
        warn(f"the paper's mixed-integer quadratic window is left out: {error}")
        return [finding(claim, "", np.nan, "needs SCIP")]
    problem = whole_span_problem(_small_case(folder))
    default, _ = Dc().solved(replace(problem, window=problem.window.with_method(is_exact=False)))
    fitted = cast(LossBlockNetwork, default.model.network)
    blocks = fitted.curves.blocks
    span = blocks * np.radians(BLOCK_DEGREES) * np.abs(susceptance_mw(problem.window.grid))
    spans = span[:, None] + 0 * fitted.curves.span_mw, fitted.curves.span_mw
    ours, paper, alike = map(
        _evaluate_plan, [default, *(solve_paper_model(problem, blocks, x) for x in spans)]
    )
    as_published, same_blocks = (100 * (ours.dollars / x.dollars - 1) for x in (paper, alike))
    return [
        finding(claim, "", as_published, "{:+.2f}%"),
        finding("The same, with dc's blocks in both", "", same_blocks, "{:+.3f}%"),
        finding("The paper's blocks overstate losses", "", 100 * (paper.losses - 1), "by {:.1f}%"),
        finding("dc's blocks overstate losses", "", 100 * (ours.losses - 1), "by {:.1f}%"),
    ]


def solve_paper_model(problem: DispatchProblem, blocks: int, span_mw: Array) -> DcSolution:
    """Solve the paper's model with all its binaries, and loss segments that cover `span_mw`."""
    window = problem.window
    curves, stores = LossCurves(window, blocks, span_mw), len(window.grid.storage)
    network = LossBlockNetwork(curves, problem.overload_price, is_ordered=window.in_service)
    stated = DcModel(problem, network, is_chosen=np.ones((stores, window.steps), bool))
    built = stated.build()
    solution = solve_model(replace(built.model, solver="SCIP"), SEARCH_LIMITS)
    if not solution.is_optimal:
        raise SolveError(
            f"SCIP proves no optimum of the paper's window in {SEARCH_LIMITS.nodes} nodes"
        )
    return DcSolution(stated, built.devices, solution)


def _small_case(folder: StudyFolder) -> Scenario:
    wind = folder.write_series("exact-wind", {"farm": WIND_MW})
    sizes = {"energy_mwh": 80, "charge_mw": 40, "discharge_mw": 40}
    efficiency = {"charge_efficiency": 0.9, "discharge_efficiency": 0.9}
    return folder.scenario(
        "exact",
        base="ieee14",
        time={"hours": len(WIND_MW), "step_minutes": 60},
        series={"renewable": wind, "renewable_forecast": wind},
        commitment={"reserve_fraction": 0},
        renewable={"farm": {"bus": 9, "capacity_mw": 150}},
        storage={"battery": {"bus": 4} | sizes | efficiency},
    )


def _evaluate_plan(solved: DcSolution) -> PlanEvaluation:
    window, point = solved.model.problem.window, solved.point()
    dollars = costs.operating_cost(window, point) + costs.penalty_cost(window, point)
    true = estimated_losses(window.grid, solved.flows_mw).sum()
    modelled = (point.from_mva + point.to_mva).real.sum()
    return PlanEvaluation(float(dollars.sum()), float(modelled / true))
