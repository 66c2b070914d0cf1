"""The grid: its buses, branches, limits and reserve products, and the tables of its devices."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property, wraps
from typing import Self, cast

import numpy as np

from simulator.data.arrays import Array, Function, cache_by_value, sum_by_group
from simulator.data.tables import LABEL, Table, column, outage_rate_column, repair_hours_column
from simulator.devices.generators import Generators
from simulator.devices.kind import DeviceTable, Powers
from simulator.devices.links import Links
from simulator.devices.renewables import Renewables
from simulator.devices.storage import Storage

INVERTER_MVAR_PER_MW = float(np.tan(np.arccos(0.95)))
"""Reactive range of an inverter: a power factor of 0.95 at its nameplate."""
DEFAULT_BASE_MVA = 100.0
PGLIB_UC = "pglib-uc"
"""The `Reserves.source` of the reserve product of a PGLib-UC instance."""


@dataclass(frozen=True, eq=False)
class Buses(Table):
    DIM = "bus"

    name: Array = column("1", "bus number or name", dtype=LABEL)
    area: Array = column("1", "area number or name", 1, LABEL)
    demand_mw: Array = column("MW", "real load in the case", 0)
    demand_mvar: Array = column("MVAr", "reactive load in the case", 0)
    shunt_mw: Array = column("MW", "shunt consumption at 1 p.u.", 0)
    ac_shunt_mw: Array = column("MW", "further shunt consumption that DC models leave out", 0)
    shunt_mvar: Array = column("MVAr", "shunt injection at 1 p.u.", 0)
    setpoint_pu: Array = column("p.u.", "scheduled voltage", 1)
    min_pu: Array = column("p.u.", "lowest allowed voltage", 0.95)
    max_pu: Array = column("p.u.", "highest allowed voltage", 1.05)
    is_reference: Array = column("1", "whether the case makes it an angle reference", False, bool)
    latitude: Array = column("degrees_north", "latitude", np.nan)
    longitude: Array = column("degrees_east", "longitude", np.nan)


@dataclass(frozen=True, eq=False)
class Branches(Table):
    """Pi sections behind an ideal transformer at the from end, as in MATPOWER.

    A row's impedance and ratings are those of all its `circuits` together. Rows with the same
    `device`, such as the windings of a three-winding transformer, are one piece of equipment.
    """

    DIM = "branch"

    from_bus: Array = column("bus", "bus at the from end", dtype=int)
    to_bus: Array = column("bus", "bus at the to end", dtype=int)
    resistance_pu: Array = column("p.u.", "series resistance", 0)
    reactance_pu: Array = column("p.u.", "series reactance")
    charging_pu: Array = column("p.u.", "total charging susceptance", 0)
    rating_mva: Array = column("MVA", "rating, infinite if unlimited", np.inf)
    emergency_mva: Array = column("MVA", "short-term rating, NaN if none is given", np.nan)
    tap: Array = column("1", "turns ratio", 1)
    shift_degrees: Array = column("degree", "phase shift", 0)
    min_angle_degrees: Array = column("degree", "lowest angle difference", -np.inf)
    max_angle_degrees: Array = column("degree", "highest angle difference", np.inf)
    circuits: Array = column("1", "number of identical parallel circuits that it stands for", 1)
    device: Array = column("1", "equipment whose branches trip together, empty if none", "", str)
    from_shunt_mw: Array = column("MW", "the part of its from bus's shunt that is its own", 0)
    from_shunt_mvar: Array = column("MVAr", "the part of its from bus's shunt that is its own", 0)
    to_shunt_mw: Array = column("MW", "the part of its to bus's shunt that is its own", 0)
    to_shunt_mvar: Array = column("MVAr", "the part of its to bus's shunt that is its own", 0)
    outage_rate: Array = outage_rate_column()
    repair_hours: Array = repair_hours_column()


@dataclass(frozen=True, eq=False)
class Regulators(Table):
    """Switched shunts and tap changers. `Buses` and `Branches` include their `stored` settings."""

    bus: Array = column("bus", "bus at which it stands", dtype=int)
    branch: Array = column("1", "name of a tap changer's branch, empty for a shunt", "", str)
    controlled_bus: Array = column("bus", "bus whose voltage it holds", dtype=int)
    min_pu: Array = column("p.u.", "voltage under which it acts")
    max_pu: Array = column("p.u.", "voltage over which it acts")
    stored: Array = column("1", "its stored setting: MVAr at 1 p.u., or a turns ratio")
    settings: Array = column("1", "all its settings, in order of the voltage they give", (0,))
    min_mvar: Array = column("MVAr", "least that a model may ask of it", 0)
    max_mvar: Array = column("MVAr", "most that a model may ask of it", 0)

    @property
    def is_shunt(self) -> Array:
        return np.asarray(self.branch == "")


@dataclass(frozen=True, eq=False)
class Reserves(Table):
    """Reserve products. The first is the spinning reserve of `commitment.reserve_fraction`. The
    list columns hold comma-separated names."""

    DIM = "reserve"

    direction: Array = column("1", "up or down", "up", str)
    minutes: Array = column("min", "time in which it must be given", 10)
    fraction: Array = column("1", "share of its areas' demand that is required", 0)
    areas: Array = column("1", "list of the areas that hold it, empty for all", "", str)
    barred: Array = column("1", "list of the categories of unit that may not hold it", "", str)
    storage_minutes: Array = column("min", "time that a battery must last, NaN if none may", np.nan)
    offline: Array = column("1", "whether units that are off may hold it", False, bool)
    providers: Array = column("1", "JSON list of who may hold it, empty for all", "", str)
    source: Array = column("1", "scenario, case or pglib-uc", "scenario", str)

    @classmethod
    def spinning_only(cls) -> Self:
        return cls.build(["reserve_fraction"])


@dataclass(frozen=True, eq=False)
class Limits(Table):
    """Bounds on weighted sums of flows and injections, such as interfaces and shared connections.

    Terms name their devices, and one that is not in the grid counts for nothing.
    """

    DIM = "limit"

    terms: Array = column("1", "JSON of the weights, by kind of device and name", "{}", str)
    min_mw: Array = column("MW", "lowest sum", -np.inf)
    max_mw: Array = column("MW", "highest sum", np.inf)


@dataclass(frozen=True, eq=False)
class Grid:
    base_mva: float
    buses: Buses
    branches: Branches
    generators: Generators
    renewables: Renewables = field(default_factory=Renewables.build)
    storage: Storage = field(default_factory=Storage.build)
    links: Links = field(default_factory=Links.build)
    reserves: Reserves = field(default_factory=Reserves.spinning_only)
    regulators: Regulators = field(default_factory=Regulators.build)
    limits: Limits = field(default_factory=Limits.build)

    @cached_property
    def limit_weights(self) -> dict[str, Array]:
        """The limits' weights on each kind of device and on "branch", by limit and device."""
        terms = [json.loads(text) for text in self.limits.terms]
        return {
            kind.DIM: np.reshape(
                [[own.get(kind.DIM, {}).get(name, 0.0) for name in kind.name] for own in terms],
                (len(terms), len(kind)),
            )
            for kind in (self.branches, *self.devices)
        }

    @cached_property
    def devices(self) -> tuple[DeviceTable, ...]:
        """The table of each kind of device."""
        tables = (getattr(self, name) for name in TABLES)
        return tuple(table for table in tables if isinstance(table, DeviceTable))

    @cached_property
    def powers(self) -> dict[str, DeviceTable]:
        """Maps each power field of `DeviceOutputs` to the table of its devices."""
        return {name: kind for kind in self.devices for name in kind.POWERS}

    @cached_property
    def scheduled(self) -> list[DeviceTable]:
        """The kinds of device, such as links, that hold no reserve and follow the plan unless an
        optimal power flow moves them."""
        return self.devices_besides(self.generators, self.renewables, self.storage)

    def devices_besides(self, *tables: DeviceTable) -> list[DeviceTable]:
        return [kind for kind in self.devices if not any(kind is table for table in tables)]

    def injection_mw(self, mw: Powers, kinds: Iterable[DeviceTable] | None = None) -> Array:
        """The net injection at each bus of these kinds of device (default: all) at powers `mw`."""
        terminals = (x for kind in kinds or self.devices for x in kind.injections(mw))
        return np.asarray(sum(self.at_buses(*terminal) for terminal in terminals))

    @cached_property
    def working_mva(self) -> float:
        """The MVA base of all AC calculations, which also scales their tolerances.

        A case's own base is an arbitrary choice, on which no result may depend. This one is 100 MVA
        or, on a smaller grid, the power of ten above its size.
        """
        sources = self.generators.max_mw, self.renewables.capacity_mw, self.storage.discharge_mw
        size = max(np.abs(self.buses.demand_mw).sum(), np.abs(np.concatenate(sources)).sum())
        return float(min(10 ** np.ceil(np.log10(size or DEFAULT_BASE_MVA)), DEFAULT_BASE_MVA))

    @property
    def impedance_pu(self) -> Array:
        """Each branch's complex series impedance, in per unit of `working_mva`."""
        given = self.branches.resistance_pu + 1j * self.branches.reactance_pu
        return np.asarray(given * (self.working_mva / self.base_mva))

    def at_buses(self, bus: Array, values: Array) -> Array:
        """Sum rows of `values` into the buses that `bus` names."""
        return sum_by_group(bus, values, len(self.buses))

    def branch_shunts_mva(self, counts: Array) -> Array:
        """The line reactors and magnetising admittances of the branches where `counts` is 1, summed
        at each bus as MW + j MVAr. `counts` is by branch, or by branch and step."""
        lines, bus = self.branches, np.append(self.branches.from_bus, self.branches.to_bus)
        mw = np.append(lines.from_shunt_mw, lines.to_shunt_mw)
        mvar = np.append(lines.from_shunt_mvar, lines.to_shunt_mvar)
        at_ends = np.concatenate([counts, counts]).T
        mw, mvar = (self.at_buses(bus, (shunt * at_ends).T) for shunt in (mw, mvar))
        return np.asarray(mw + 1j * mvar)

    def with_shunts_added(self, mva: Array) -> Self:
        """The grid with these MW + j MVAr added to the buses' shunts."""
        mw, mvar = self.buses.shunt_mw + mva.real, self.buses.shunt_mvar + mva.imag
        return replace(self, buses=replace(self.buses, shunt_mw=mw, shunt_mvar=mvar))

    def with_setpoints(self, setpoint_pu: Array) -> Self:
        """The grid with these voltage set points."""
        grid = replace(self, buses=replace(self.buses, setpoint_pu=setpoint_pu))
        vars(grid).update({name: getattr(self, name) for name in _SAME_AT_ANY_SETPOINTS})
        return grid

    @cached_property
    def network(self) -> "Grid":
        """A grid that differs from this one at most in its voltage set points."""
        return self

    def reactive_demand(self, demand_mw: Array, shed_mw: Array | float = 0.0) -> Array:
        """MVAr served, by bus and step. Load keeps the power factor that it has in the case."""
        real, reactive = self.buses.demand_mw[:, None], self.buses.demand_mvar[:, None]
        scale = np.divide(demand_mw - shed_mw, real, out=np.ones(demand_mw.shape), where=real != 0)
        return np.asarray(reactive * scale)


TABLES: dict[str, type[Table]] = {
    name: kind for name, kind in Grid.__annotations__.items() if hasattr(kind, "DIM")
}
"""The tables that users see in `Scenario.table` and in the trace, by their field in `Grid`."""
_SAME_AT_ANY_SETPOINTS = ("network", "limit_weights", "devices", "powers", "working_mva")


def cache_by_network(function: Function) -> Function:
    """`cache_by_value` for a function of a grid that does not read its voltage set points."""
    cached = cache_by_value(function)
    return cast(Function, wraps(function)(lambda grid, *rest: cached(grid.network, *rest)))
