"""One step of the plant: clip the setpoints, balance each island and solve the power flow."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from simulator.data.arrays import Array
from simulator.data.operating_point import OperatingPoint, Setpoints, State
from simulator.devices.kind import Participants
from simulator.errors import SolveError
from simulator.network import regulators
from simulator.network.ac import ac_network
from simulator.network.dc import dc_network
from simulator.network.power_flow import (
    FLOOR_PU,
    BusSchedule,
    PowerFlowSolution,
    initial_pv_pq_modes,
    solve_power_flow,
)
from simulator.operation.supply import reactive_supply_range
from simulator.operation.window import Window
from simulator.plant.connections import within_connections
from simulator.plant.participation import ImbalanceShares, balance, deficit_mw, share_imbalance
from simulator.plant.switching import Outcome, step_regulators

TOLERANCE_MW = 1e-6
NEGLIGIBLE_MVAR = 1e-3
NEGLIGIBLE_PU = 0.01
MAX_ROUNDS = 30
HIGH_FLOOR_PU = 0.85
"""The voltage at which a collapsing bus is held, if the power flow has no solution at the usual
floor. Under a heavy transfer, the nose of the PV curve can lie above that."""


@dataclass(frozen=True, eq=False)
class Dispatch:
    """One step's setpoints, clipped to the devices' physical limits, before balancing."""

    actual: Window
    groups: list[Participants]
    """The balancing groups in order of use: planned shedding or surplus, each kind of device in the
    grid's order, and unplanned shedding or surplus."""
    link_mw: Array
    load_mw: Array
    """Demand plus net exports over HVDC links, by bus."""
    setpoint_pu: Array
    island: Array
    is_live: Array
    """Whether each bus's island has any source of power."""

    def with_regulators(self, settings: Array | None) -> Self:
        grid = regulators.with_regulator_settings(self.actual.grid, settings)
        return replace(self, actual=replace(self.actual, grid=grid))


def apply(
    actual: Window, state: State, setpoints: Setpoints, before: OperatingPoint | None
) -> Outcome:
    """Simulate one step. Returns the operating point, and a fault message that is empty if none."""
    dispatch = _clip_setpoints(actual, state, setpoints)
    if actual.settings.plant.network == "dc":
        return _solve_dc(dispatch, state), ""
    settings = None if before is None else before.regulator_settings
    if settings is None and len(actual.grid.regulators):
        settings = actual.grid.regulators.stored

    def power_flow(settings: Array, start: OperatingPoint | None) -> Outcome:
        return _solve_ac(dispatch.with_regulators(settings), state, start)

    try:
        if settings is None:
            return _solve_ac(dispatch, state, before)
        return step_regulators(actual, dispatch.setpoint_pu, settings, before, power_flow)
    except SolveError as error:
        point = _solve_dc(dispatch.with_regulators(settings), state)
        fault = f"{error}, so the step has lossless DC flows"
        return replace(point, regulator_settings=settings), fault


def _clip_setpoints(actual: Window, state: State, asked: Setpoints) -> Dispatch:
    grid, demand = actual.grid, actual.demand_mw[:, 0]
    island = dc_network(grid, actual.in_service[:, 0]).island
    kinds = grid.devices_besides(grid.links)
    by_kind = {kind.DIM: kind.participants(actual, state, asked, island) for kind in kinds}
    groups = within_connections(actual, by_kind)
    own_supply = np.maximum(-demand, 0) + sum(grid.at_buses(x.bus, x.high) for x in groups)
    link = grid.links.deliverable_mw(
        actual, asked.of("link_mw"), island, np.bincount(island, own_supply)
    )
    imported = grid.injection_mw({"link_mw": link}, [grid.links])
    is_live = np.bincount(island, own_supply + imported.clip(0))[island] > TOLERANCE_MW
    groups = [group.only(is_live[group.bus]) for group in groups]

    buses = np.arange(len(demand))
    sheddable = demand.clip(0) + sum(grid.at_buses(x.bus, (-x.high).clip(0)) for x in groups)
    forced = sum(grid.at_buses(x.bus, x.low.clip(0)) for x in groups)
    spillable = forced + (-demand).clip(0) + imported.clip(0) + (-grid.buses.shunt_mw).clip(0)
    relief = np.clip(asked.of("shed_mw") - asked.of("surplus_mw"), -spillable, sheddable)
    planned = Participants(buses, relief, np.minimum(relief, 0), np.maximum(relief, 0))
    last = Participants(buses, 0 * relief, -spillable - planned.low, sheddable - planned.high)
    setpoint = asked.of("voltage_pu", grid.buses.setpoint_pu)
    groups = [planned, *groups, last]
    return Dispatch(actual, groups, link, demand - imported, setpoint, island, is_live)


def _solve_dc(dispatch: Dispatch, state: State) -> OperatingPoint:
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


def _solve_ac(dispatch: Dispatch, state: State, before: OperatingPoint | None) -> Outcome:
    """Solve the AC power flow from the last step's voltages or, failing that, from DC angles."""
    if before is not None and (before.voltage_pu[dispatch.is_live] > 0).all():
        with suppress(SolveError):
            start = before.voltage_pu * np.exp(1j * np.radians(before.angle_degrees))
            shares, flow = _iterate_losses(dispatch, start, before.supply_mvar)
            if not (np.abs(flow.mode) > 1).any():
                return _ac_outcome(dispatch, state, shares, flow)
    shares = balance(dispatch.groups, dispatch.island, dispatch.load_mw)
    injection = shares.injection_mw - dispatch.load_mw
    network = dc_network(dispatch.actual.grid, dispatch.actual.in_service[:, 0])
    angles = network.angles(injection[:, None])[:, 0]
    start = dispatch.actual.grid.buses.setpoint_pu * np.exp(1j * angles)
    with suppress(SolveError):
        return _ac_outcome(dispatch, state, *_iterate_losses(dispatch, start, None))
    return _ac_outcome(dispatch, state, *_iterate_losses(dispatch, start, None, HIGH_FLOOR_PU))


def _iterate_losses(
    dispatch: Dispatch, voltage: Array, supply_mvar: Array | None, floor: float = FLOOR_PU
) -> tuple[ImbalanceShares, PowerFlowSolution]:
    """Alternate between sharing the imbalance and an AC power flow, until losses are covered.

    Buses whose last `supply_mvar` was at a limit start as PQ. Without it, switching is cautious.
    """
    actual, grid, base = dispatch.actual, dispatch.actual.grid, dispatch.actual.grid.working_mva
    network = ac_network(grid, actual.in_service)
    least, most = (mvar[:, 0] for mvar in reactive_supply_range(actual))
    losses = base * network.injections(voltage).real * dispatch.is_live
    amount, mode = deficit_mw(dispatch.groups, dispatch.island, dispatch.load_mw + losses), None
    if supply_mvar is not None:
        above_setpoint = np.abs(voltage) - dispatch.setpoint_pu
        mode = initial_pv_pq_modes(supply_mvar, least, most, above_setpoint)
    for _ in range(MAX_ROUNDS):
        shares = share_imbalance(dispatch.groups, dispatch.island, amount)
        shed = (shares.values[0] + shares.values[-1]).clip(0)
        reactive = grid.reactive_demand(actual.demand_mw, shed[:, None])[:, 0]
        slack_share = shares.marginal.copy()
        slack_share[network.reference] += 1 - np.bincount(dispatch.island, slack_share).round()
        injection = (shares.injection_mw - dispatch.load_mw - 1j * reactive) / base
        voltage_control = dispatch.setpoint_pu, least / base, most / base, floor
        schedule = BusSchedule(injection, slack_share, *voltage_control, is_live=dispatch.is_live)
        flow = solve_power_flow(network, schedule, voltage, mode, cautiously=supply_mvar is None)
        if np.abs(flow.slack).max() * base < TOLERANCE_MW:
            return shares, flow
        amount += flow.slack * base - shares.unmet_mw
        voltage, mode = flow.voltage, flow.mode
    raise SolveError("no dispatch covers the AC network's losses")


def _ac_outcome(
    dispatch: Dispatch, state: State, shares: ImbalanceShares, flow: PowerFlowSolution
) -> Outcome:
    base = dispatch.actual.grid.working_mva
    network = ac_network(dispatch.actual.grid, dispatch.actual.in_service)
    from_mva, to_mva = base * network.flows(flow.voltage)[..., 0]
    point = OperatingPoint(
        **_device_results(dispatch, state, shares),
        supply_mvar=base * flow.supply,
        shortfall_mvar=base * flow.shortfall,
        voltage_pu=np.abs(flow.voltage),
        angle_degrees=np.degrees(np.angle(flow.voltage)) * dispatch.is_live,
        from_mva=from_mva,
        to_mva=to_mva,
        losses_mw=np.asarray(base * network.injections(flow.voltage).real.sum()),
    )
    return point, _voltage_fault(dispatch, flow)


def _voltage_fault(dispatch: Dispatch, flow: PowerFlowSolution) -> str:
    """Why the grid could not hold this power flow's voltages; empty if it could.

    Where more reactive power lowers the voltage, regulators cannot settle. The power flow then ends
    with some at the limit that drives their voltage away from its set point.
    """
    grid = dispatch.actual.grid
    lack = grid.working_mva * flow.shortfall
    if abs(lack[worst := np.abs(lack).argmax()]) > NEGLIGIBLE_MVAR:
        return f"bus {grid.buses.name[worst]} needs {lack[worst]:.3g} MVAr that no device can give"
    least, most = (mvar[:, 0] for mvar in reactive_supply_range(dispatch.actual))
    regulates = (most > least) & dispatch.is_live & (np.abs(flow.mode) == 1)
    away = flow.mode * (np.abs(flow.voltage) - dispatch.setpoint_pu) * regulates
    if away.max() > NEGLIGIBLE_PU:
        return f"the voltage at bus {grid.buses.name[away.argmax()]} is unstable"
    return ""


def _device_results(dispatch: Dispatch, state: State, shares: ImbalanceShares) -> dict[str, Array]:
    (planned, *injections, last), grid = shares.values, dispatch.actual.grid
    results = {"shed_mw": (planned + last).clip(0), "surplus_mw": (-planned - last).clip(0)}
    for kind, mw in zip(grid.devices_besides(grid.links), injections, strict=True):
        results |= kind.outputs(dispatch.actual, state, mw)
    return results | {"link_mw": dispatch.link_mw}
