"""One AC power flow at a case file's own set points, to check that the grid was read correctly."""

import time
from dataclasses import replace

import numpy as np
import xarray as xr

from controllers.problem import DispatchResult
from gridmpc.runs.optimal_flow import opf_variables, whole_span_problem
from gridmpc.runs.sources import Source, check_usable, load
from scenarios.reading.problems import listing
from simulator.data.arrays import Array
from simulator.data.operating_point import OperatingPoint
from simulator.data.series import Series
from simulator.devices.storage import next_level
from simulator.errors import InputError, SolveError, warn
from simulator.network.ac import ac_network
from simulator.network.grid import Grid
from simulator.network.power_flow import PowerFlowSolution
from simulator.operation.supply import reactive_ranges, share_reactive_supply
from simulator.operation.window import Window
from simulator.plant.stored_flow import is_solved, slack_buses, solve_stored_flow
from simulator.scenario.definition import Scenario
from simulator.scenario.stored import StoredPowerFlow
from simulator.trace.results import finish_trace, trace_over_time
from simulator.trace.variables import by_time, trace_variable

CONTROLLER_LABEL = "flow"
MAX_LOAD_ITERATIONS = 200
LOAD_TOLERANCE_PU = 1e-9


def flow(scenario: Source, *, reactive_limits: bool = False) -> xr.Dataset:
    """One AC power flow at the set points that the case's file holds. It needs no costs.

        trace = gridmpc.flow("grid.raw")
        print(trace["losses"].item(), trace["voltage"].min().item())

    Each island has one slack, and taps and shunts are as stored. The trace has one step. Where the
    file holds a solved state, that is in `voltage_stored`, `angle_stored` and `losses_stored`.

    Args:
        scenario: A loaded scenario, or what `gridmpc.load` takes. Series and events are not used.
        reactive_limits: Hold units to their reactive limits, but for those at a slack bus.
    """
    scenario = scenario if isinstance(scenario, Scenario) else load(scenario)
    if not (stored := scenario.stored):
        raise InputError(f"{scenario.name}: no set points are read from its case; use opf or run")
    if stored.faults:
        raise InputError(*(f"{scenario.name}: {fault}" for fault in stored.faults))
    check_usable(scenario, "flow")
    began, grid = time.perf_counter(), scenario.grid
    given = _set_points(grid, stored)
    at_buses = grid.injection_mw({"link_mw": stored.link_mw}, [grid.links]) + 0j
    bus = np.hstack([grid.generators.bus, grid.renewables.bus, grid.storage.bus])
    np.add.at(at_buses, bus, np.hstack(given))
    is_regulated = stored.is_regulated & np.isin(np.arange(len(grid.buses)), bus)
    nominal = replace(grid.buses, is_reference=grid.buses.is_reference | stored.is_spare_reference)
    grid = replace(grid, buses=stored.with_demand_at(nominal, stored.demand_voltage_pu))
    try:
        for _ in range(MAX_LOAD_ITERATIONS):  # Loads that depend on voltage are found by iteration.
            scenario = _one_hour_scenario(replace(scenario, grid=grid), given[1].real)
            window = (problem := whole_span_problem(scenario)).window
            found = solve_stored_flow(
                window, at_buses, is_regulated, stored.voltage, reactive_limits=reactive_limits
            )
            buses = stored.with_demand_at(nominal, np.abs(found.voltage))
            change_mw = buses.demand_mw - grid.buses.demand_mw
            change_mvar = buses.demand_mvar - grid.buses.demand_mvar
            if np.hypot(change_mw, change_mvar).max() < LOAD_TOLERANCE_PU * grid.working_mva:
                break
            grid = replace(grid, buses=buses)
        else:
            raise SolveError("the loads that depend on voltage do not settle")
    except SolveError as error:
        raise SolveError(f"{scenario.name}: {error}") from None
    point = _solved_point(window, stored, given, found)
    problem = replace(problem, window=replace(window, renewable_mw=point.renewable_mw))
    answer = DispatchResult(point, np.full(window.demand_mw.shape, np.nan))
    results = opf_variables(scenario, problem, answer, time.perf_counter() - began)
    results |= _reactive_variables(window, given, is_regulated, point.supply_mvar[:, 0])
    scenario = _one_hour_scenario(scenario, point.renewable_mw[:, 0])
    trace = finish_trace(
        scenario,
        trace_over_time(scenario, range(1), {CONTROLLER_LABEL: results}),
        ends_a_plan=False,
    )
    return trace.assign(_stored_solution_variables(window, stored.voltage))


def _set_points(grid: Grid, stored: StoredPowerFlow) -> list[Array]:
    """The case's complex power set points in MVA: an array each for units, renewables, storage."""
    tables = {"generator": grid.generators, "renewable": grid.renewables, "storage": grid.storage}
    keys = {kind: [(kind, name) for name in table.name.tolist()] for kind, table in tables.items()}
    known = stored.injection_mva
    if new := [key[1] for key in keys["generator"] + keys["renewable"] if key not in known]:
        warn(f"flow: the case has no set point for {listing(new)}, so 0 MW is taken")
    given = [np.array([known.get(key, 0) for key in own], complex) for own in keys.values()]
    if not np.isfinite(np.hstack([*given, stored.link_mw])).all():
        raise InputError("flow: a set point of a unit or a link in the case is not a number")
    return given


def _one_hour_scenario(scenario: Scenario, renewable_mw: Array) -> Scenario:
    keys = {"commitment": {"reserve_fraction": 0.0, "reserves": "none"}, "plant": {"network": "ac"}}
    return replace(
        scenario.under(keys),
        clock=replace(scenario.clock, step_minutes=60, steps=1),
        first_step=0,
        time_series={
            "demand": Series.certain(scenario.grid.buses.demand_mw[:, None]),
            "renewable": Series.certain(renewable_mw[:, None]),
        },
        events=(),
    )


def _solved_point(
    window: Window, stored: StoredPowerFlow, given: list[Array], found: PowerFlowSolution
) -> OperatingPoint:
    """The operating point of a solved power flow.

    The first unit or renewable at each slack bus takes up the imbalance. If there is none, the
    imbalance counts as load shed or surplus.
    """
    grid, base = window.grid, window.grid.working_mva
    network = ac_network(window.grid, window.in_service)
    is_live, voltage, slacks = found.voltage != 0, found.voltage, slack_buses(window)
    buses = grid.generators.bus, grid.renewables.bus, grid.storage.bus
    units, plants, net = (mva.real * is_live[at] for mva, at in zip(given, buses, strict=True))
    unmet = grid.buses.demand_mw * ~is_live
    for bus in slacks:
        here, mw = network.island == network.island[bus], base * found.slack[network.island[bus]]
        angle = np.angle(stored.voltage[bus]) if np.isfinite(stored.voltage[bus]) else 0
        voltage = np.where(here, voltage * np.exp(1j * (angle - np.angle(voltage[bus]))), voltage)
        takers = (
            (units, grid.generators.bus),
            (plants, grid.renewables.bus),
            (unmet, np.arange(len(unmet))),
        )
        values, place = next((values, at) for values, at in takers if bus in at)
        values[np.argmax(place == bus)] += mw
        if values is unmet:
            warn(f"flow: bus {grid.buses.name[bus]} is the slack of an island that only links feed")
    if not is_live.all():
        warn(f"flow: no source reaches bus {listing(grid.buses.name[~is_live])}")
    storage, charge, discharge = grid.storage, (-net[:, None]).clip(0), net[:, None].clip(0)
    from_mva, to_mva = base * network.flows(voltage)
    powers = {name: np.zeros((len(kind), 1)) for name, kind in window.grid.powers.items()}
    powers |= {"generation_mw": units[:, None], "renewable_mw": plants[:, None]}
    powers |= {"charge_mw": charge, "discharge_mw": discharge, "link_mw": stored.link_mw[:, None]}
    return OperatingPoint(
        **powers,
        storage_mwh=next_level(storage, storage.initial_mwh[:, None], charge, discharge, 1),
        spill_mw=0 * charge,
        shed_mw=unmet.clip(0)[:, None],
        surplus_mw=(-unmet).clip(0)[:, None],
        supply_mvar=base * found.supply[:, None],
        shortfall_mvar=np.zeros((len(voltage), 1)),
        voltage_pu=np.abs(voltage)[:, None],
        angle_degrees=np.angle(voltage, deg=True)[:, None],
        from_mva=from_mva,
        to_mva=to_mva,
        losses_mw=base * network.injections(voltage).real.sum(keepdims=True),
    )


def _reactive_variables(
    window: Window, given: list[Array], is_regulated: Array, supply_mvar: Array
) -> dict[str, xr.Variable]:
    """Trace variables of reactive power, with each bus's supply divided among its devices.

    Voltage-regulating devices share in proportion to their ranges, and any excess equally.
    """
    grid = window.grid
    bus, low, high = reactive_ranges(window)
    within = supply_mvar.clip(grid.at_buses(bus, low[:, 0]), grid.at_buses(bus, high[:, 0]))
    shared = np.vstack(share_reactive_supply(window, within[:, None]))[:, 0]
    mvar = np.where(is_regulated[bus], shared, np.hstack(given).imag)
    left = supply_mvar - grid.at_buses(bus, mvar)
    count = np.bincount(bus, minlength=len(grid.buses))
    mvar += (left / count.clip(1))[bus]
    units, plants, stores = np.split(mvar[:, None], np.cumsum([len(x) for x in given[:2]]))
    return by_time(
        generation_mvar=units,
        renewable_mvar=plants,
        storage_mvar=stores,
        shortfall_mvar=(left * (count == 0))[:, None],
        served_mvar=grid.buses.demand_mvar[:, None],
    )


def _stored_solution_variables(window: Window, voltage: Array) -> dict[str, xr.Variable]:
    if not is_solved(voltage):
        return {}
    injected = ac_network(window.grid, window.in_service).injections(voltage)
    losses_mw = window.grid.working_mva * injected.real.sum()
    return {
        "voltage_stored": trace_variable("voltage_stored", ("bus",), np.abs(voltage)),
        "angle_stored": trace_variable("angle_stored", ("bus",), np.angle(voltage, deg=True)),
        "losses_stored": trace_variable("losses_stored", (), losses_mw),
    }
