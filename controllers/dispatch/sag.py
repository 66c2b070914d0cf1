"""When a voltage sags towards collapse, `uc-gsf` treats it as an overload of a kind.

The power flow's Jacobian at the last measurement says how the voltage follows real injections.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from simulator.data.arrays import Array
from simulator.errors import SolveError
from simulator.network.ac import ac_network
from simulator.network.branch_flows import BranchFlows
from simulator.network.jacobian import Jacobian
from simulator.network.power_flow import REGULATING, modes_at
from simulator.operation.supply import reactive_supply_range, slack_shares
from simulator.operation.window import Observation

EMERGENCY_PU = 0.05
"""Under a bus's lower limit. Lesser excursions are borne, as the practice knows no voltages."""
OVERSHOOT = 2
"""A voltage under the emergency limit is aimed this many times as far above it, since near collapse
the Jacobian promises too much."""


@dataclass(frozen=True, eq=False)
class Sag:
    """effect x injections >= least    [MW]"""

    bus: int
    effect: Array
    """By bus: how a MW there raises the voltage, as a share of the largest such effect."""
    least_mw: float

    @classmethod
    def worst(cls, observation: Observation) -> Self | None:
        """At the bus that was furthest under its limit. None if no voltage was near the emergency
        limit, or no injection moves it."""
        window, point = observation.window.cut(slice(1)), observation.measured
        if point is None or window.settings.plant.network == "dc":
            return None
        grid, is_live = window.grid, point.voltage_pu > 0
        margin = np.where(is_live, point.voltage_pu - grid.buses.min_pu + EMERGENCY_PU, np.inf)
        if margin[bus := int(margin.argmin())] > EMERGENCY_PU:
            return None
        network = ac_network(grid, window.in_service)
        least, most = reactive_supply_range(grid, observation.state.online[:, None])
        above = point.voltage_pu - grid.buses.setpoint_pu
        is_free = modes_at(point.supply_mvar, least[:, 0], most[:, 0], above) != REGULATING
        voltage = np.where(is_live, point.voltage_pu, 1) * np.exp(
            1j * np.radians(point.angle_degrees)
        )
        shares = slack_shares(window, network.island)
        try:
            jacobian = Jacobian(network, voltage, is_free & is_live, is_live, shares)
        except SolveError:
            return None
        pu_per_mw = jacobian.magnitude_by_injection(bus) / grid.working_mva
        if not (largest := np.abs(pu_per_mw).max()) > 0:
            return None
        flow = BranchFlows.of(point.from_mva, point.to_mva).real_mw
        sent = grid.at_buses(grid.branches.from_bus, flow) - grid.at_buses(
            grid.branches.to_bus, flow
        )
        rise_pu = np.clip(-OVERSHOOT * margin[bus], 0, EMERGENCY_PU) - margin[bus]
        return cls(bus, pu_per_mw / largest, float(pu_per_mw @ sent + rise_pu) / largest)
