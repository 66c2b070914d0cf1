"""One AC power flow at given set points, with a single slack in each island."""

from contextlib import suppress

import numpy as np

from simulator.data.arrays import Array
from simulator.errors import SolveError
from simulator.network.ac import ac_network
from simulator.network.dc import dc_network
from simulator.network.power_flow import BusSchedule, PowerFlowSolution, solve_power_flow
from simulator.operation.supply import reactive_supply_range
from simulator.operation.window import Window

MIN_PU, MAX_PU = 0.2, 3.0
NEGLIGIBLE_PU = 1e-7


def slack_buses(window: Window) -> Array:
    """The slack bus of each island that has a source: its reference bus if that has a device, else
    the bus with the most capacity, else the end of a link."""
    grid = window.grid
    island = dc_network(grid, window.in_service[:, 0]).island
    size = grid.at_buses(grid.generators.bus, grid.generators.max_mw.clip(0) + 1)
    size += grid.at_buses(grid.renewables.bus, grid.renewables.capacity_mw + 1)
    size[np.append(grid.links.from_bus, grid.links.to_bus)] += 0.5
    order = np.lexsort((-size, ~(grid.buses.is_reference & (size > 0))))
    first = order[np.unique(island[order], return_index=True)[1]]
    return np.asarray(first[size[first] > 0])


def solve_stored_flow(
    window: Window, given_mva: Array, is_regulated: Array, stored: Array, *, reactive_limits: bool
) -> PowerFlowSolution:
    """Solve the AC power flow for the injections `given_mva`, with free MVAr at regulated buses. It
    starts from the better of the `stored` voltages and the DC flow's angles."""
    grid, base, slack = window.grid, window.grid.working_mva, slack_buses(window)
    network, dc = ac_network(grid, window.in_service), dc_network(grid, window.in_service[:, 0])
    is_slack = np.isin(np.arange(len(grid.buses)), slack)
    low, high = (mvar[:, 0] for mvar in reactive_supply_range(window))
    is_free = is_slack | is_regulated & (not reactive_limits)
    low, high = (
        np.select([is_free, is_regulated], [sign * np.inf, limit], given_mva.imag) / base
        for sign, limit in ((-1, low), (1, high))
    )
    net = given_mva.real - grid.buses.demand_mw - 1j * grid.buses.demand_mvar
    is_live, setpoint = np.isin(dc.island, dc.island[slack]), grid.buses.setpoint_pu
    schedule = BusSchedule(net / base, is_slack * 1.0, setpoint, low, high, MIN_PU, MAX_PU, is_live)
    balanced = net.real - is_slack * np.bincount(dc.island, net.real)[dc.island]
    starts = [setpoint * np.exp(1j * dc.angles(balanced[:, None])[:, 0])]
    if is_solved(stored):
        starts.append(stored)
    # From a poor start, Newton's method may find a true solution at far too low a voltage.
    starts.sort(key=lambda x: np.abs(base * network.injections(x).real - balanced).sum())
    for start in starts:
        with suppress(SolveError):
            flow = solve_power_flow(network, schedule, start, cautiously=reactive_limits)
            is_held = np.abs(flow.mode) != 1  # Elsewhere a shortfall is only the last mismatch.
            if np.abs(flow.shortfall[is_held]).max(initial=0) < NEGLIGIBLE_PU:
                return flow
    raise SolveError("the AC power flow has no solution at the file's set points")


def is_solved(stored: Array) -> bool:
    """Whether a case's stored voltages are a power flow solution rather than a flat start."""
    varies = len(np.unique(np.angle(stored).round(9))) >= np.clip(len(stored), 2, 3)
    return bool(np.isfinite(stored).all() and stored.all() and varies)
