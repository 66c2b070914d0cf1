"""Builds the trace: variables from operating points, then totals and the scenario's parameters."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from simulator.data.arrays import Array
from simulator.data.operating_point import OperatingPoint
from simulator.data.series import SERIES, stated_or
from simulator.devices.storage import next_level
from simulator.devices.unit_switching import switching_costs
from simulator.operation import costs
from simulator.operation.limits import limit_flow_mw
from simulator.operation.merit_order import merit_order_price
from simulator.operation.reserves import ReserveHeld, needed_mw
from simulator.operation.supply import share_reactive_supply
from simulator.operation.window import Window
from simulator.scenario import world
from simulator.scenario.definition import Scenario
from simulator.trace.leads import lead_coordinate
from simulator.trace.parameters import parameters
from simulator.trace.variables import attributes, by_time, trace_variable

Variables = dict[str, xr.Variable]

NO_SHORTFALL_MW = 1e-6
COST_PARTS = ("cost_operating", "cost_start", "cost_penalty")
COMMITMENT_VARIABLES = (
    *("committed", "commitment_reason", "notice_given"),
    *("generation_planned", "state_of_charge_planned", "price_planned", "gap_planned"),
    *("price_day_ahead", "demand_planned", "renewable_planned", "storage_planned"),
    "link_flow_planned",
)


def trace_over_time(
    scenario: Scenario,
    steps: range,
    results: Mapping[str, Variables],
    *,
    has_one_commitment: bool = True,
) -> xr.Dataset:
    """The time-varying part of a trace: the shared input series, and each policy's `results`."""
    actual = world.actual_window(scenario, np.array(steps))
    series = {}
    for field_name, spec in SERIES.items():
        if spec.variable and (values := getattr(actual, field_name)) is not None:
            series[spec.variable] = values
        if spec.has_forecast:
            series[f"{spec.name}_forecast"] = scenario.values(spec, "forecast", np.array(steps))
    variables = by_time(**series, in_service=actual.in_service) | by_time(
        available=actual.committed,
        renewable_minimum=actual.renewable_floor_mw,
        price_stored_energy=merit_order_price(actual)[scenario.grid.storage.bus],
    )
    known = {name: x for own in reversed(list(results.values())) for name, x in own.items()}
    for name, first in known.items():
        if has_one_commitment and name in COMMITMENT_VARIABLES:
            variables[name] = first
        else:
            each = [
                own[name].values if name in own else _placeholder_like(first)
                for own in results.values()
            ]
            values = np.stack(each)
            variables[name] = trace_variable(name, ("controller", *map(str, first.dims)), values)
    times = scenario.clock.time_at(np.array(steps)).astype("datetime64[ns]")
    labels = {"standard_name": "time", "axis": "T", "long_name": "start of the interval"}
    labels["units_metadata"] = "leap_seconds: none"
    coordinates = {
        "time": ("time", times, labels),
        "controller": ("controller", list(results), attributes("1", "controller")),
    }
    if "demand_ahead" in variables:
        variables["lead"] = lead_coordinate(scenario.clock.step_minutes)
    return xr.Dataset(variables, coordinates)


def _placeholder_like(like: xr.Variable) -> Array:
    """A placeholder array (NaN, "" or 0) for a policy that does not produce this variable."""
    return np.full(like.shape, {"f": np.nan, "O": ""}.get(like.dtype.kind, 0), like.dtype)


def operation(
    actual: Window, available: Array, hours_off: Array, point: OperatingPoint, held: ReserveHeld
) -> Variables:
    """The trace variables of device outputs, flows, reserves and costs. `available` is where
    units have no outage, and `hours_off` how long each had been off before the first step."""
    grid, is_ac = actual.grid, bool(point.supply_mvar.any() or point.from_mva.imag.any())
    mvar = share_reactive_supply(actual, point.supply_mvar)
    served = grid.reactive_demand(actual.demand_mw, point.shed_mw) * (point.voltage_pu > 0)
    size = np.abs([point.from_mva, point.to_mva]).max(axis=0)
    required = needed_mw(actual).sum(axis=1)
    missing = required - held.generator_mw.sum(axis=0) - held.storage_mw.sum(axis=0)
    units, hours = grid.generators, actual.step_hours
    switching = switching_costs(units, actual.committed, available, hours_off, hours)
    return by_time(
        **{k: x for kind in grid.devices for k, x in kind.trace_variables(actual, point).items()},
        generation_mvar=mvar[0] * is_ac,
        renewable_mvar=mvar[1] * is_ac,
        storage_mvar=mvar[2] * is_ac,
        served_mvar=served * is_ac,
        shortfall_mvar=point.shortfall_mvar,
        load_shed=point.shed_mw,
        surplus=point.surplus_mw,
        voltage=point.voltage_pu,
        angle=point.angle_degrees,
        flow_from=point.from_mva.real,
        flow_to=point.to_mva.real,
        loading=size / actual.rating_mva,
        limit_flow=limit_flow_mw(grid, vars(point), point.from_mva.real),
        losses=point.losses_mw + grid.links.loss_mw(point.link_mw).sum(axis=0),
        reserve_required=required,
        generator_reserve=held.generator_mw,
        storage_reserve=held.storage_mw,
        reserve_shortfall=(missing * (missing > NO_SHORTFALL_MW)).sum(axis=0),
        co2=costs.co2_tonnes(actual, point),
        cost_operating=costs.operating_cost(actual, point),
        cost_bids=-costs.bid_value(actual, point) + 0.0,
        cost_start=switching.sum(axis=0),
        cost_penalty=costs.penalty_cost(actual, point),
    )


def totals(scenario: Scenario, trace: xr.Dataset, *, ends_a_plan: bool) -> Variables:
    """The trace's totals over time: cost, and any shortfall from terminal levels if `ends_a_plan`.

    A closed-loop run also pays for the stored energy that it used up.
    """
    storage, level = scenario.grid.storage, trace["state_of_charge"].isel(time=-1).values
    total = sum(trace[name].values.sum(axis=1) for name in COST_PARTS)
    short = np.nan_to_num(storage.terminal_mwh - level).clip(0) * ends_a_plan
    dims = "controller", "storage"
    variables = {"terminal_shortfall": trace_variable("terminal_shortfall", dims, short)}
    if "price_planned" in trace:
        used_mwh = trace["storage_initial_mwh"].values - level + _storage_jumps_mwh(scenario, trace)
        used = used_mwh @ trace["price_stored_energy"].values.mean(axis=0)
        variables["cost_storage"] = trace_variable("cost_storage", ("controller",), used)
        total += used
    return variables | {"cost_total": trace_variable("cost_total", ("controller",), total)}


def _storage_jumps_mwh(scenario: Scenario, trace: xr.Dataset) -> Array | float:
    """The jumps in stored energy where a split run's pieces join; by policy and battery."""
    if "seam" not in trace:
        return 0.0
    storage, seams = scenario.grid.storage, np.flatnonzero(trace["seam"])
    level, charge, discharge, spill, unmet = (
        trace[name].values.swapaxes(1, 2)
        for name in ("state_of_charge", "charge", "discharge", "spill", "unmet_draw")
    )
    inflow = stated_or(trace["inflow"].values.T if "inflow" in trace else None, storage.inflow_mw)
    net = (inflow - spill + unmet)[..., seams]
    flows = charge[..., seams], discharge[..., seams], scenario.clock.step_hours, net
    gained = level[..., seams] - next_level(storage, level[..., seams - 1], *flows)
    return np.asarray(gained.sum(axis=-1))


def finish_trace(
    scenario: Scenario, trace: xr.Dataset, *, ends_a_plan: bool, warm_up: xr.Dataset | None = None
) -> xr.Dataset:
    """The finished trace: the time-varying variables, plus totals and the grid's parameters. After
    a `warm_up`, the parameters of the initial state say where it left each policy."""
    fixed = parameters(scenario)
    whole = trace.merge(fixed, compat="no_conflicts", join="exact").assign_attrs(fixed.attrs)
    if warm_up is not None:
        for name, values in _state_after(scenario, warm_up).items():
            whole[name] = ("controller", *whole[name].dims), values, whole[name].attrs
    return whole.assign(totals(scenario, whole, ends_a_plan=ends_a_plan))


def _state_after(scenario: Scenario, warm_up: xr.Dataset) -> dict[str, Array]:
    """The initial state's parameters at the end of the warm-up, by policy and device."""
    grid, generation = scenario.grid, warm_up["generation"]
    on = warm_up["committed"].broadcast_like(generation).transpose(*generation.dims).values > 0
    is_unchanged = np.logical_and.accumulate((on == on[:, -1:])[:, ::-1], axis=1)
    sign, stated = np.where(on[:, -1], 1, -1), grid.generators.initial_hours
    earlier = np.where(np.isnan(stated), np.inf, (sign * stated).clip(0))
    hours = is_unchanged.sum(axis=1) * scenario.clock.step_hours
    return {
        "generator_initial_hours": sign * (hours + np.where(is_unchanged[:, -1], earlier, 0)),
        "generator_initial_mw": generation.values[:, -1],
        "storage_initial_mwh": warm_up["state_of_charge"].values[:, -1],
    }
