"""The set points and the solved state that a case's file holds. Only `flow` uses them."""

from dataclasses import dataclass, replace

import numpy as np

from simulator.data.arrays import Array, ReadOnly
from simulator.network.grid import Buses


@dataclass(frozen=True, eq=False)
class StoredPowerFlow(ReadOnly):
    injection_mva: dict[tuple[str, str], complex]
    """By the device's kind (generator, renewable or storage) and name."""
    link_mw: Array
    is_regulated: Array
    """By bus: whether its devices hold its voltage, and not their MVAr."""
    voltage: Array
    """Complex, by bus. It is flat where the case is not solved."""
    voltage_shares: Array | None = None
    """The shares of demand that vary as the voltage and as its square, if any do: by that
    exponent, by MW or MVAr, and by bus."""
    faults: tuple[str, ...] = ()
    """Why a flow at these set points would not be the one that the case describes."""
    demand_voltage_pu: Array | float = 1.0
    """The voltage at which the buses' demand is stated."""
    converter_mva: Array | complex = 0j
    """By bus: the losses and reactive power that HVDC converters take beside their links' flows."""
    is_spare_reference: Array | bool = False
    """By bus: whether it stands in as the slack, because no reference bus has a unit."""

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
