"""Two-stage stochastic commitment, against several sampled paths of forecast error.

Decisions that cannot wait for the next look-ahead run are binary, and shared by all paths. Each
path has its own dispatch and its own later commitment, which is relaxed. Mean cost is minimised.
"""

from dataclasses import replace

import numpy as np

from controllers.commitment.branching import branch
from controllers.commitment.milp import UnitCommitment
from controllers.commitment.search import LOCAL_GAP_SHARE
from controllers.solvers.expression import Expr
from controllers.solvers.highs import Basis
from controllers.solvers.model import Model
from controllers.solvers.solve import solve
from simulator.data.arrays import Array
from simulator.errors import InfeasibleError
from simulator.operation.spread import Spread
from simulator.operation.window import Window

STOCHASTIC_NODES = 40


def with_first_stage_fixed(
    commitment: UnitCommitment, leads: Array, is_urgent: Array, standing: Array, basis: Basis
) -> UnitCommitment:
    """The commitment with its `is_urgent` decisions fixed by the two-stage program. `leads` are
    lead times by period; `is_urgent` and the schedule `standing` are by unit and period."""
    window = commitment.window
    if not window.spread or not (is_urgent & window.committed & ~commitment.must_be_on).any():
        return commitment
    windows = sample_paths(window, window.spread, leads, window.settings.risk.scenarios)
    model, on = _two_stage_model(
        [_for_forecast_path(commitment, own) for own in windows], is_urgent, basis
    )
    kept = standing[model.variables["on"].present] * 1.0
    try:
        cost = solve(model.with_first_block_fixed(kept), replace(basis)).objective
    except InfeasibleError:
        cost = np.inf
    gap = LOCAL_GAP_SHARE * window.settings.commitment.gap
    found = branch(model, on, window, cost, gap, STOCHASTIC_NODES, basis).on
    if found is None and cost == np.inf:
        return commitment
    chosen = (standing if found is None else found) & is_urgent
    may_be_on = window.committed & (chosen | ~is_urgent)
    return commitment.within(commitment.must_be_on | chosen, may_be_on)


def sample_paths(window: Window, spread: Spread, leads: Array, count: int) -> list[Window]:
    """`count` equally likely forecasts: the median of each stratum of total net demand error."""
    expected = window.by_site
    errors = [
        spread.errors_mw(lead, lead - 1, mw) for lead, mw in zip(leads, expected.T, strict=True)
    ]
    known = min(mw.shape[1] for mw in errors)
    order = np.argsort(sum(spread.sites.sign @ mw[:, :known] for mw in errors), kind="stable")
    windows = []
    for path in order[((np.arange(count) + 0.5) / count * known).astype(int)]:
        mw = expected.copy()
        mw[spread.sites.rows] += np.column_stack([own[:, path] for own in errors])
        mw[len(window.demand_mw) :].clip(0, out=mw[len(window.demand_mw) :])
        windows.append(window.with_sites(mw))
    return windows


def _for_forecast_path(commitment: UnitCommitment, window: Window) -> UnitCommitment:
    """The commitment problem for one sampled forecast, `window`. Headroom tiers that rely on
    offline units are dropped, since the sampled forecasts already represent that risk.
    """
    if headroom := commitment.problem.headroom:
        headroom = replace(headroom, up=tuple(x for x in headroom.up if not x.is_standby.any()))
    problem = replace(commitment.problem, window=window, headroom=headroom)
    return replace(commitment, problem=problem, network=replace(commitment.network, window=window))


def _two_stage_model(
    paths: list[UnitCommitment], is_urgent: Array, basis: Basis
) -> tuple[Model, Expr]:
    """The two-stage model and its shared statuses, with each limit that its relaxation violates."""
    window, least = paths[0].window, paths[0].must_be_on
    model, most = Model(window.settings.solver.name), window.committed
    on = model.variable("on", least & is_urgent, most & is_urgent, integer=True)
    injections = []
    for number, path in enumerate(paths):
        with model.part(f"path {number} ", 1 / len(paths)):
            later = model.variable("on", least & ~is_urgent, most & ~is_urgent)
            injections.append(path.add(model, on + later).injection)
    solution = solve(model, basis)
    wider = []
    for number, (path, injection) in enumerate(zip(paths, injections, strict=True)):
        flows, own = path.network.flows(solution[injection]), solution.part(f"path {number} ")
        own = replace(own, duals=own.duals * len(paths))  # Its costs were weighted.
        wider.append(replace(path, network=path.network.with_needed_limits(flows, own)))
    if all(new.network is old.network for new, old in zip(wider, paths, strict=True)):
        return model, on
    return _two_stage_model(wider, is_urgent, basis)
