"""Contingency analysis of a realised operating point, independent of what was planned."""

import numpy as np

from controllers.blocks.corrections import CorrectiveResources
from controllers.blocks.security import SecurityLimits, paid_overload_mw
from controllers.blocks.storage import Batteries
from controllers.solvers.expression import Expr
from controllers.solvers.highs import Basis
from controllers.solvers.model import Model
from controllers.solvers.solve import solve
from simulator.data.arrays import Array
from simulator.data.operating_point import OperatingPoint
from simulator.errors import warn
from simulator.network.branch_flows import BranchFlows
from simulator.network.equipment import outage_names
from simulator.operation.security import (
    contingencies,
    contingency_shortfall_mw,
    worst_flows,
)
from simulator.operation.window import Window
from simulator.trace.results import Variables
from simulator.trace.variables import by_time

NAMES_SHOWN = 6
STEPS_PER_SOLVE = 16


def analyse_contingencies(window: Window, point: OperatingPoint) -> Variables:
    """Trace variables for post-contingency loading and overload. Real flows change by the outage
    distribution factors; reactive flows and losses stay as they are."""
    if window.settings.security.mode == "off":
        return {}
    flows = BranchFlows.of(point.from_mva, point.to_mva)
    is_listed, is_monitored = _contingency_masks(window)
    limit, worst = window.after_outage_mva, worst_flows(window, flows.real_mw, point.generation_mw)
    loading = flows.size_mva(worst.flow_mw) / limit * is_monitored
    room = flows.room_mw(limit)
    overload = (np.abs(worst.flow_mw) - room).clip(0)
    if window.settings.security.mode == "corrective":
        insecure = np.flatnonzero(overload.any(axis=0))
        for first in range(0, len(insecure), STEPS_PER_SOLVE):
            steps = insecure[first : first + STEPS_PER_SOLVE]
            own = window.cut(steps), point.cut(steps), flows.real_mw[:, steps], room[:, steps]
            overload[:, steps] = _overload_after_corrections(*own)
    name_of = outage_names(window.grid, window.settings.security.contingencies)
    names = [
        name_of[outage[share.argmax()]] if share.any() else ""
        for share, outage in zip(loading.T, worst.outage.T, strict=True)
    ]
    return by_time(
        contingency_shortfall=contingency_shortfall_mw(window, point),
        contingency_loading=loading,
        contingency_overload=overload,
        is_contingency=is_listed,
        worst_contingency=np.array(list(map(str, names)), dtype=object),
    )


def _contingency_masks(window: Window) -> tuple[Array, Array]:
    """Two branch-by-step masks: outaged in some contingency, and monitored in some contingency.
    Warns of the contingencies that are left out because they would split the grid."""
    is_listed, is_monitored = np.zeros((2, *window.in_service.shape), bool)
    for own, steps in contingencies(window):
        is_listed[np.ix_(own.trips.branch[own.trips.share > 0], steps)] = True
        is_monitored[:, steps] = own.is_monitored[:, None]
        if count := len(
            names := outage_names(window.grid, window.settings.security.contingencies)[
                own.splitting
            ]
        ):
            shown = ", ".join(names[:NAMES_SHOWN]) + ", ..." * (count > NAMES_SHOWN)
            warn(
                f"security: {count} {'outage is' if count == 1 else 'outages are'} left out, for "
                f"the grid would split: {shown}; see is_contingency in the trace"
            )
    return is_listed, is_monitored


def _overload_after_corrections(
    window: Window, point: OperatingPoint, flows_mw: Array, room_mw: Array
) -> Array | float:
    """Each branch's worst overload, after the corrective actions that minimise their sum."""
    renewable = Expr.of(np.maximum(point.renewable_mw, window.renewable_floor_mw))
    flexible = CorrectiveResources(
        Batteries.fixed_at(window, point), renewable, Expr.of(point.generation_mw)
    )
    limits, solution, basis = SecurityLimits(generation_mw=point.generation_mw), None, Basis()
    while (wider := limits.with_violated_limits(window, flows_mw, solution, room_mw)) is not limits:
        limits, model = wider, Model()
        flows, room = (Expr.of(mw).__getitem__ for mw in (flows_mw, room_mw))
        limits.add(model, window, flows, flexible, room)
        solution = solve(model, basis)
    return paid_overload_mw(solution)
