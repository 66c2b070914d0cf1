"""For each step, a convex network model in which every controller's recorded dispatch is feasible.

That is the relaxed AC network where all runs obey the AC equations. A DC plant, a step that fell
back to DC flows and an `opf` by `dc` do not, and get a linear network.
"""

from dataclasses import replace

import numpy as np

from controllers.blocks.cliques import CliqueFinder
from controllers.blocks.devices import reactive_demand
from controllers.blocks.relaxed_ac import AcLimits, add_relaxed_ac
from controllers.planning.lower_bound.runs import RecordedRuns, widen_range
from controllers.solvers.expression import Expr
from controllers.solvers.model import Model
from simulator.data.arrays import Array
from simulator.network.ac import ac_network
from simulator.network.dc import susceptance_mw
from simulator.operation.window import Window

ROUNDING_MW = 1e-6


def obeys_ac_and_ratings(window: Window, runs: RecordedRuns) -> Array:
    """By step, whether all runs' MW flows obey the AC equations, and their MVA the ratings."""
    network, grid = ac_network(window.grid, window.in_service), window.grid
    flows = grid.working_mva * np.stack([network.flows(x) for x in runs.voltage], axis=1)
    is_true = np.abs(flows.real - [runs.from_mw, runs.to_mw]) <= ROUNDING_MW
    is_within = np.abs(flows) <= window.rating_mva + ROUNDING_MW
    return np.asarray((is_true & is_within).all(axis=(0, 1, 2)))


def add_ac_network(
    model: Model,
    window: Window,
    runs: RecordedRuns,
    injection: Expr,
    shed: Expr,
    cover: CliqueFinder,
) -> Expr:
    """Add the relaxed AC network, with limits widened to every run's voltages and MVAr by step.
    Returns each branch's MW at its from end."""
    network, limits = ac_network(window.grid, window.in_service), AcLimits.from_window(window)
    taken = np.array([network.injections(voltage) for voltage in runs.voltage])
    taken = window.grid.working_mva * taken.reshape(runs.injection_mw.shape)
    served = [window.grid.reactive_demand(window.demand_mw, mw) for mw in runs.shed_mw]
    needed = taken.imag + served
    given = np.clip(needed, *limits.supply_mvar)
    limits = replace(
        limits,
        magnitude_pu=widen_range(*limits.magnitude_pu, runs.voltage_pu),
        supply_mvar=widen_range(*limits.supply_mvar, given + _with_margin(needed - given)),
    )
    injection += _add_mismatch_slack(model, "ac mismatch", taken.real - runs.injection_mw)
    demand = reactive_demand(window, shed)
    return add_relaxed_ac(model, window, injection, demand, cover, limits).sent_mw


def add_linear_network(model: Model, window: Window, runs: RecordedRuns, injection: Expr) -> Expr:
    """Add a linear network whose branches take  loss / 2 + flow  and  loss / 2 - flow  MW.

    Losses lie between zero and the runs' own, and flows follow angles wherever the runs' do. On a
    DC plant that is the lossless DC network itself. Returns each branch's MW at its from end.
    """
    grid, branches = window.grid, window.grid.branches
    flows, losses = (runs.from_mw - runs.to_mw) / 2, runs.from_mw + runs.to_mw
    limits = (np.where(window.in_service, mw, 0) for mw in window.flow_limits_mw)
    flow = model.variable("flow", *widen_range(next(limits), next(limits), flows))
    loss = model.variable("loss", *widen_range(0, 0, _with_margin(losses)))

    taken = (loss * 0.5 + flow).sum_by_group(branches.from_bus, len(grid.buses))
    taken += (loss * 0.5 - flow).sum_by_group(branches.to_bus, len(grid.buses))
    shunts = grid.buses.shunt_mw[:, None]
    carried = [
        grid.at_buses(branches.from_bus, sent) + grid.at_buses(branches.to_bus, received)
        for sent, received in zip(runs.from_mw, runs.to_mw, strict=True)
    ]
    injection += _add_mismatch_slack(model, "linear mismatch", shunts + carried - runs.injection_mw)
    model.constrain("linear balance", injection - taken - shunts, 0, 0)
    _add_dc_flow_equations(model, window, runs, flow, flows)
    return loss * 0.5 + flow


def _add_dc_flow_equations(
    model: Model, window: Window, runs: RecordedRuns, flow: Expr, flows: Array
) -> None:
    grid, branches = window.grid, window.grid.branches
    slope, shift = susceptance_mw(grid)[:, None], np.radians(branches.shift_degrees)[:, None]
    across = runs.angle_radians[:, branches.from_bus] - runs.angle_radians[:, branches.to_bus]
    is_dc = (np.abs(flows - slope * (across - shift)) <= ROUNDING_MW).all(axis=0)
    is_dc &= window.in_service
    is_used = grid.at_buses(branches.from_bus, is_dc) + grid.at_buses(branches.to_bus, is_dc) > 0
    is_used.flat[ac_network(grid, window.in_service).reference] = False
    swing = np.where(is_used, np.inf, 0)
    angle = model.variable("angle", -swing, swing)
    driven = (angle[branches.from_bus] - angle[branches.to_bus] - shift) * slope
    model.constrain("dc flow", flow - driven, 0, 0, is_dc)


def _add_mismatch_slack(model: Model, name: str, missing_mw: Array) -> Expr:
    """Add a free injection at each bus, bounded by the power mismatch that the runs had there."""
    return model.variable(name, *widen_range(0, 0, _with_margin(missing_mw)))


def _with_margin(mw: Array) -> Array:
    """`mw` with noise zeroed and 0.1% added, so that a run is not the only feasible point."""
    return np.where(np.abs(mw) > ROUNDING_MW, mw * 1.001, 0)
