"""The loop's record of each step, and its conversion to trace variables."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import TypeVar

import numpy as np

from simulator.data.arrays import Array, StepArrays
from simulator.data.operating_point import Decision, OperatingPoint, Plan, Status
from simulator.network.grid import Grid
from simulator.network.regulators import with_regulator_settings
from simulator.operation.reserves import ReserveHeld
from simulator.operation.window import Window
from simulator.trace.prices import real_time_price, reserve_price_variables
from simulator.trace.results import Variables, operation
from simulator.trace.variables import by_time

Record = TypeVar("Record", bound=StepArrays)


@dataclass(frozen=True, eq=False)
class StepRecord:
    """What was forecast, planned, decided and measured in one step. Arrays are by device."""

    expected: Window
    expected_ahead: Array
    """The forecast totals of demand, wind and solar by lead time; see `totals_by_lead`."""
    planned: Plan
    reason: Array
    notice_hours: Array
    hours_off: Array
    """The hours that each unit had been off before the step; 0 for a unit that was on."""
    available: Array
    """Whether each unit was free of an outage in the step."""
    rating_mva: Array
    """The ratings that the controller was given, which are net of any margins."""
    decision: Decision
    actual: Window
    point: OperatingPoint
    held: ReserveHeld
    """The reserve provided, with a step axis of length one."""


def step_variables(
    records: Sequence[StepRecord], *further: Callable[[Window, OperatingPoint], Variables]
) -> Variables:
    """One policy's trace variables over consecutive steps. `further` compute extra ones."""

    def by_step(attribute: str) -> Array:
        return np.stack([attrgetter(attribute)(record) for record in records], axis=-1)

    def asked(name: str) -> Array:
        return by_step(f"decision.setpoints.{name}")

    plan = Plan.stack([record.planned for record in records])
    point = OperatingPoint.stack([record.point for record in records])
    fault = np.array([record.decision.fault for record in records], dtype=object)
    actual = _concatenate([record.actual for record in records])
    demand, wind, solar = by_step("expected_ahead")
    held = _concatenate([record.held for record in records])
    correction = by_step("expected.correction_mw")
    planned_slack = asked("shed_mw"), asked("surplus_mw")
    return (
        operation(actual, by_step("available"), records[0].hours_off, point, held)
        | by_time(demand_ahead=demand, wind_ahead=wind, solar_ahead=solar)
        | reserve_price_variables(actual, asked("reserve_price"))
        | _regulator_variables(actual.grid, point)
        | _margin_variables(actual, by_step("rating_mva"))
        | {name: x for more in further for name, x in more(actual, point).items()}
        | by_time(
            demand_expected=by_step("expected.demand_mw"),
            renewable_expected=by_step("expected.renewable_mw"),
            commitment_reason=by_step("reason"),
            notice_given=by_step("notice_hours"),
            generation_ceiling=actual.ceiling_mw,
            generation_planned=plan.generation_mw,
            state_of_charge_planned=plan.storage_mwh,
            price_planned=plan.price,
            gap_planned=plan.gap,
            price_day_ahead=plan.bus_price,
            demand_planned=plan.served_mw,
            renewable_planned=plan.renewable_mw,
            storage_planned=plan.storage_mw,
            link_flow_planned=plan.link_mw,
            generation_setpoint=asked("generation_mw"),
            charge_setpoint=asked("charge_mw"),
            discharge_setpoint=asked("discharge_mw"),
            renewable_cap=asked("renewable_cap_mw"),
            branch_price=asked("branch_price"),
            limit_price=asked("limit_price"),
            storage_value=asked("storage_value"),
            demand_correction=correction[: len(actual.demand_mw)],
            renewable_correction=correction[len(actual.demand_mw) :],
            losses_planned=asked("losses_mw")
            + actual.grid.links.loss_mw(asked("link_mw")).sum(axis=0),
            price=real_time_price(actual, point, asked("price"), planned_slack),
            status=np.where(fault == "", asked("status"), Status.FALLBACK),
            gap=asked("gap"),
            rank_ratio=asked("rank_ratio"),
            exact=asked("exact"),
            solve_seconds=[record.decision.seconds for record in records],
            fault=fault,
        )
    )


def _margin_variables(actual: Window, given_mva: Array) -> Variables:
    if actual.settings.risk.overload is None:
        return {}
    return by_time(branch_margin=np.nan_to_num(actual.rating_mva) - np.nan_to_num(given_mva))


def _regulator_variables(grid: Grid, point: OperatingPoint) -> Variables:
    if point.regulator_settings is None:
        return {}
    each = [with_regulator_settings(grid, settings) for settings in point.regulator_settings.T]
    return by_time(
        shunt_mvar=np.column_stack([own.buses.shunt_mvar for own in each]),
        tap=np.column_stack([own.branches.tap for own in each]),
    )


def _concatenate(parts: Sequence[Record]) -> Record:
    names = [name for name, values in vars(parts[0]).items() if isinstance(values, np.ndarray)]
    arrays = {name: np.concatenate([getattr(part, name) for part in parts], -1) for name in names}
    return replace(parts[0], **arrays)
