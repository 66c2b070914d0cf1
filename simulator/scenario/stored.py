"""The set points and the solved state that a case's file holds. Only `flow` uses them."""

from dataclasses import dataclass, replace

import numpy as np

from simulator.data.arrays import Array, ReadOnly
from simulator.network.grid import Buses


@dataclass(frozen=True, eq=False)
class StoredPowerFlow(ReadOnly):
    injection_mva: dict[tuple[str, str], complex]
    """Each device's complex injection, keyed by kind (generator, renewable or storage) and name."""
    link_mw: Array
    """The flow of each of the case's links."""
    is_regulated: Array
    """Whether each bus is a PV bus, whose devices hold its voltage rather than their MVAr."""
    voltage: Array
    """The complex voltage of each bus; a flat start if the case is not solved."""
    voltage_shares: Array | None = None
    """The constant-current and constant-impedance shares of demand, if any; by those two, by MW or
    MVAr, and by bus."""
    faults: tuple[str, ...] = ()
    """Why a flow at these set points would not be the one that the case describes."""
    demand_voltage_pu: Array | float = 1.0
    """The voltage at which the buses' demand is stated."""
    converter_mva: Array | complex = 0j
    """The losses and reactive power that HVDC converters draw at each bus."""
    is_spare_reference: Array | bool = False
    """Whether each bus stands in as the slack, because no reference bus has a unit."""

    def with_demand_at(self, buses: Buses, voltage_pu: Array | float) -> Buses:
        """The buses with their demand at these voltages V, where it is stated at U:

        demand (1 + current share (V - U) + impedance share (V^2 - U^2)) + converters' demand
        """
        current, impedance = (0, 0) if self.voltage_shares is None else self.voltage_shares
        stated = self.demand_voltage_pu
        factor = 1 + current * (voltage_pu - stated) + impedance * (voltage_pu**2 - stated**2)
        mw, mvar = factor * np.array([buses.demand_mw, buses.demand_mvar])
        taken = self.converter_mva
        return replace(buses, demand_mw=mw + taken.real, demand_mvar=mvar + taken.imag)
