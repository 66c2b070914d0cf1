"""What really happens in a step, whatever was asked."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from simulator import devices, regulators
from simulator.bids import participating_units
from simulator.errors import SolveError
from simulator.grid import Array
from simulator.network.ac import ac_network
from simulator.network.dc import dc_network
from simulator.network.power_flow import Flow, Schedule, modes_at, solve_power_flow
from simulator.participation import Participants, Shares, balance, deficit_mw, share_out
from simulator.protocol import OperatingPoint, Setpoints, State, Window
from simulator.switching import has_collapsed, regulated

BALANCED_MW = 1e-6
MAX_ROUNDS = 30


@dataclass(frozen=True, eq=False)
class Dispatch:
    """One step's devices, at their setpoints as far as their physics allows."""

    actual: Window
    groups: list[Participants]
    """In the order of use: planned shed or surplus, units, renewables, storage, the last resort."""
    link_mw: Array
    load_mw: Array
    """Demand and what links take, by bus."""
    setpoint_pu: Array
    island: Array
    is_live: Array
    """Whether each bus's island has any source of power."""

    def with_regulators(self, settings: Array | None) -> Self:
        grid = regulators.with_settings(self.actual.grid, settings)
        return replace(self, actual=replace(self.actual, grid=grid))


def apply(
    actual: Window, state: State, setpoints: Setpoints, before: OperatingPoint | None
) -> tuple[OperatingPoint, str]:
    """Meet one step's actuals. Returns the result, and the fault if the plant had to fall back."""
    dispatch = _within_physics(actual, state, setpoints)
    if actual.settings.plant.network == "dc":
        return _lossless(dispatch, state), ""
    settings = None if before is None else before.regulator_settings
    if settings is None and len(actual.grid.regulators):
        settings = actual.grid.regulators.stored

    def power_flow(settings: Array, start: OperatingPoint | None) -> OperatingPoint:
        return _solve_ac(dispatch.with_regulators(settings), state, start)

    try:
        if settings is None:
            point = _solve_ac(dispatch, state, before)
        else:
            point = regulated(actual, dispatch.setpoint_pu, settings, before, power_flow)
    except SolveError as error:
        point = _lossless(dispatch.with_regulators(settings), state)
        fault = f"{error}, so the step has lossless DC flows"
        return replace(point, regulator_settings=settings), fault
    if not has_collapsed(point):
        return point, ""
    worst = np.abs(point.shortfall_mvar).argmax()
    bus, lack = actual.grid.buses.name[worst], point.shortfall_mvar[worst]
    return point, f"bus {bus} needs {lack:.3g} MVAr that no device can give"


def _given(values: Array | None, default: Array | float) -> Array:
    return np.asarray(default if values is None else values)


def _within_physics(actual: Window, state: State, asked: Setpoints) -> Dispatch:
    grid, demand = actual.grid, actual.demand_mw[:, 0]
    island = dc_network(grid, actual.in_service[:, 0]).island
    low, high = (mw[:, 0] for mw in devices.output_range(actual, state))
    floor, available = devices.renewable_floor(actual)[:, 0], actual.renewable_mw[:, 0]
    renewable = np.clip(_given(asked.renewable_cap_mw, np.inf), floor, available)
    net_range = devices.storage_range(grid.storage, state.storage_mwh, actual.step_hours)
    net = np.clip(_given(asked.discharge_mw, 0) - _given(asked.charge_mw, 0), *net_range)
    groups = [
        participating_units(actual, np.clip(asked.generation_mw, low, high), low, high),
        Participants(grid.renewables.bus, renewable, floor, available),
        Participants(grid.storage.bus, net, *net_range),
    ]
    own_supply = np.maximum(-demand, 0) + sum(grid.at_buses(x.bus, x.high) for x in groups)
    link = _deliverable(actual, _given(asked.link_mw, 0), island, np.bincount(island, own_supply))
    imported = devices.link_injection(grid, link)
    is_live = np.bincount(island, own_supply + imported.clip(0))[island] > BALANCED_MW
    groups = [group.only(is_live[group.bus]) for group in groups]

    buses = np.arange(len(demand))
    sheddable = demand.clip(0) + grid.at_buses(groups[0].bus, (-groups[0].high).clip(0))
    forced = sum(grid.at_buses(x.bus, x.low.clip(0)) for x in groups)
    spillable = forced + (-demand).clip(0) + imported.clip(0) + (-grid.buses.shunt_mw).clip(0)
    relief = np.clip(_given(asked.shed_mw, 0) - _given(asked.surplus_mw, 0), -spillable, sheddable)
    planned = Participants(buses, relief, np.minimum(relief, 0), np.maximum(relief, 0))
    last = Participants(buses, 0 * relief, -spillable - planned.low, sheddable - planned.high)
    setpoint = _given(asked.voltage_pu, grid.buses.setpoint_pu)
    return Dispatch(
        actual, [planned, *groups, last], link, demand - imported, setpoint, island, is_live
    )


def _deliverable(actual: Window, asked_mw: Array, island: Array, supply_mw: Array) -> Array:
    """Link flows within their limits, and no more out of an island than it has."""
    links = actual.grid.links
    flow = np.clip(asked_mw, links.min_mw, links.max_mw)
    source = island[np.where(flow > 0, links.from_bus, links.to_bus)]
    crosses = island[links.from_bus] != island[links.to_bus]
    sink = island[np.where(flow > 0, links.to_bus, links.from_bus)]
    exports = np.bincount(source, np.abs(flow) * crosses, minlength=len(supply_mw))
    able = np.ones(len(supply_mw))
    for _ in range(crosses.sum()):  # What one island cannot send, the next cannot pass on.
        imports = np.bincount(sink, np.abs(flow) * crosses * able[source], len(supply_mw))
        able = np.clip((supply_mw + imports) / np.maximum(exports, BALANCED_MW), 0, 1)
    return np.asarray(flow * np.where(crosses, able[source], 1))


def _lossless(dispatch: Dispatch, state: State) -> OperatingPoint:
    grid = dispatch.actual.grid
    network = dc_network(grid, dispatch.actual.in_service[:, 0])
    shunts = grid.buses.shunt_mw * dispatch.is_live
    shares = balance(dispatch.groups, dispatch.island, dispatch.load_mw + shunts)
    injection = (shares.injection_mw - dispatch.load_mw - shunts)[:, None]
    flow = network.flows(injection)[:, 0] * dispatch.is_live[grid.branches.from_bus] + 0j
    none = np.zeros(len(grid.buses))
    return OperatingPoint(
        **_device_results(dispatch, state, shares),
        supply_mvar=none,
        shortfall_mvar=none,
        voltage_pu=1.0 * dispatch.is_live,
        angle_degrees=np.degrees(network.angles(injection)[:, 0]) * dispatch.is_live,
        from_mva=flow,
        to_mva=-flow,
        losses_mw=np.asarray(shunts.sum() - shares.unmet_mw.sum()),
    )


def _solve_ac(dispatch: Dispatch, state: State, before: OperatingPoint | None) -> OperatingPoint:
    """Start from the last step's voltages; failing that, cautiously from the DC flow's angles."""
    if before is not None and (before.voltage_pu[dispatch.is_live] > 0).all():
        with suppress(SolveError):
            start = before.voltage_pu * np.exp(1j * np.radians(before.angle_degrees))
            shares, flow = _cover_losses(dispatch, start, before.supply_mvar)
            if not (np.abs(flow.mode) > 1).any():
                return _ac_point(dispatch, state, shares, flow)
    injection = (
        balance(dispatch.groups, dispatch.island, dispatch.load_mw).injection_mw - dispatch.load_mw
    )
    network = dc_network(dispatch.actual.grid, dispatch.actual.in_service[:, 0])
    angles = network.angles(injection[:, None])[:, 0]
    start = dispatch.actual.grid.buses.setpoint_pu * np.exp(1j * angles)
    return _ac_point(dispatch, state, *_cover_losses(dispatch, start, None))


def _cover_losses(
    dispatch: Dispatch, voltage: Array, supply_mvar: Array | None
) -> tuple[Shares, Flow]:
    """Alternate between sharing the imbalance and the power flow that says how large it is.

    Given the last reactive supply, buses that were at a limit begin there. Else it goes cautiously.
    """
    actual, grid, base = dispatch.actual, dispatch.actual.grid, dispatch.actual.grid.working_mva
    network = ac_network(grid, actual.in_service)
    least, most = devices.reactive_supply_range(grid, actual.committed)
    losses = base * network.injections(voltage).real * dispatch.is_live
    amount, mode = deficit_mw(dispatch.groups, dispatch.island, dispatch.load_mw + losses), None
    if supply_mvar is not None:
        mode = modes_at(
            supply_mvar, least[:, 0], most[:, 0], np.abs(voltage) - dispatch.setpoint_pu
        )
    for _ in range(MAX_ROUNDS):
        shares = share_out(dispatch.groups, dispatch.island, amount)
        shed = (shares.values[0] + shares.values[-1]).clip(0)
        reactive = grid.reactive_demand(actual.demand_mw, shed[:, None])[:, 0]
        slack_share = shares.marginal.copy()
        slack_share[network.reference] += 1 - np.bincount(dispatch.island, slack_share).round()
        injection = (shares.injection_mw - dispatch.load_mw - 1j * reactive) / base
        limits = least[:, 0] / base, most[:, 0] / base
        schedule = Schedule(
            injection, slack_share, dispatch.setpoint_pu, *limits, is_live=dispatch.is_live
        )
        flow = solve_power_flow(network, schedule, voltage, mode, cautiously=supply_mvar is None)
        if np.abs(flow.slack).max() * base < BALANCED_MW:
            return shares, flow
        amount += flow.slack * base - shares.unmet_mw
        voltage, mode = flow.voltage, flow.mode
    raise SolveError("no dispatch covers the AC network's losses")


def _ac_point(dispatch: Dispatch, state: State, shares: Shares, flow: Flow) -> OperatingPoint:
    base = dispatch.actual.grid.working_mva
    network = ac_network(dispatch.actual.grid, dispatch.actual.in_service)
    from_mva, to_mva = base * network.flows(flow.voltage)[..., 0]
    return OperatingPoint(
        **_device_results(dispatch, state, shares),
        supply_mvar=base * flow.supply,
        shortfall_mvar=base * flow.shortfall,
        voltage_pu=np.abs(flow.voltage),
        angle_degrees=np.degrees(np.angle(flow.voltage)) * dispatch.is_live,
        from_mva=from_mva,
        to_mva=to_mva,
        losses_mw=np.asarray(base * network.injections(flow.voltage).real.sum()),
    )


def _device_results(dispatch: Dispatch, state: State, shares: Shares) -> dict[str, Array]:
    planned, generation, renewable, net, last = shares.values
    storage, hours = dispatch.actual.grid.storage, dispatch.actual.step_hours
    charge, discharge = (-net).clip(0), net.clip(0)
    columns = (state.storage_mwh[:, None], charge[:, None], discharge[:, None])
    level = devices.next_level(storage, *columns, hours)[:, 0]
    return {
        "generation_mw": generation,
        "renewable_mw": renewable,
        "charge_mw": charge,
        "discharge_mw": discharge,
        "storage_mwh": np.clip(level, 0, storage.energy_mwh),
        "link_mw": dispatch.link_mw,
        "shed_mw": (planned + last).clip(0),
        "surplus_mw": (-planned - last).clip(0),
    }
