"""The grid as tables of read-only arrays, one row per device.

A column's declaration gives its default, its units and its meaning; the trace takes its
attributes from there. Columns that name a bus hold its row in `Buses`, not its number.
"""

import math
from dataclasses import MISSING, dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

INVERTER_MVAR_PER_MW = float(np.tan(np.arccos(0.95)))
"""Reactive range of an inverter: a power factor of 0.95 at its nameplate."""


USUAL_BASE_MVA = 100.0
PGLIB_UC = "pglib-uc"
"""The source of the reserve product that marks an instance of that library."""
LOAD_SHEDDING = "load shedding"
"""The category of a generator that stands for load that can be shed. It holds no reserve."""

LABEL = object
"""The type of a column that holds whole numbers or else, throughout, text."""


def column(units: str, meaning: str, default: Any = MISSING, dtype: type = float) -> Any:
    return field(metadata={"units": units, "meaning": meaning, "default": default, "dtype": dtype})


def frozen(values: Any, dtype: Any = None) -> Array:
    """A read-only copy that shares no memory with its source."""
    copy = np.array(values, dtype=dtype)
    copy.setflags(write=False)
    return copy


def summed(group: Array, values: Array | float, groups: int) -> Array:
    """Sum rows of `values` into the groups that are named for them, by row or by entry."""
    if np.ndim(values) < 2:
        return np.bincount(group, values + np.zeros(len(group)), groups).astype(float, copy=False)
    values = np.asarray(values)
    width = math.prod(values.shape[1:])
    places = (group if group.ndim > 1 else group[:, None]) * width + np.arange(width)
    total = np.bincount(places.ravel(), values.ravel(), groups * width)
    return total.astype(float, copy=False).reshape(groups, *values.shape[1:])


@dataclass(frozen=True, eq=False)
class ReadOnly:
    """A record that keeps frozen copies of its arrays."""

    def __post_init__(self) -> None:
        for name, values in vars(self).items():
            # A view is copied too, for its base may hold more than its reader is meant to see.
            if isinstance(values, np.ndarray) and (
                values.base is not None or values.flags.writeable
            ):
                vars(self)[name] = frozen(values)


@dataclass(frozen=True, eq=False)
class Table:
    name: Array = column("1", "name", dtype=str)

    def __post_init__(self) -> None:
        for spec in fields(self):
            values, dtype = getattr(self, spec.name), spec.metadata["dtype"]
            if dtype is LABEL:
                dtype = str if np.asarray(values).dtype.kind in "OU" else int
            object.__setattr__(self, spec.name, frozen(values, dtype))

    def __len__(self) -> int:
        return len(self.name)

    @classmethod
    def build(cls, name: Any = (), **columns: Any) -> Self:
        """A table from some of its columns; scalars and defaults fill every row."""
        for spec in fields(cls)[1:]:
            default = spec.metadata["default"]
            if spec.name in columns or default is not MISSING:
                values = columns.get(spec.name, default)
                width = np.shape(values)[-1:] if isinstance(default, tuple) else ()
                columns[spec.name] = np.broadcast_to(values, (len(name), *width))
            elif not len(name):
                columns[spec.name] = ()
        return cls(name=name, **columns)

    def take(self, rows: Array) -> Self:
        return replace(self, **{f.name: getattr(self, f.name)[rows] for f in fields(self)})


@dataclass(frozen=True, eq=False)
class Buses(Table):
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

    @property
    def after_outage_mva(self) -> Array:
        """The limit after the loss of another branch."""
        return np.where(np.isnan(self.emergency_mva), self.rating_mva, self.emergency_mva)


@dataclass(frozen=True, eq=False)
class Generators(Table):
    """Dispatchable units. A unit that is on costs, in $/h,

        max over k of (cost_slope[k] p + cost_intercept[k]) + cost_quadratic p^2.

    The lines are in order of rising slope; a short row repeats its last line. A start costs the
    least of `start_cost` and each `warm_cost` whose `warm_hours` the unit has not yet been off for.
    """

    bus: Array = column("bus", "bus", dtype=int)
    fuel: Array = column("1", "fuel", "other", str)
    category: Array = column("1", "the case's class of unit, by which it may hold reserve", "", str)
    min_mw: Array = column("MW", "lowest output when on", 0)
    max_mw: Array = column("MW", "highest output")
    min_mvar: Array = column("MVAr", "lowest reactive output", 0)
    max_mvar: Array = column("MVAr", "highest reactive output", 0)
    ramp_mw_per_min: Array = column("MW/min", "ramp rate", np.inf)
    ramp_down_mw_per_min: Array = column("MW/min", "rate downwards, NaN if the same", np.nan)
    starting_mw: Array = column("MW", "most in its first step, NaN for one step's ramp", np.nan)
    stopping_mw: Array = column("MW", "most in its last step, NaN for one step's ramp", np.nan)
    stopping_with_reserve_mw: Array = column(
        "MW", "PGLib-UC's limit on output plus reserve in its last step, NaN if none", np.nan
    )
    min_up_hours: Array = column("h", "minimum up time", 0)
    min_down_hours: Array = column("h", "minimum down time", 0)
    start_minutes: Array = column("min", "notice needed for an intraday start", np.nan)
    start_cost: Array = column("$", "cost of a cold start", 0)
    warm_hours: Array = column("h", "time off under which each warmer start applies", (0,))
    warm_cost: Array = column("$", "cost of each warmer start", (0,))
    must_run: Array = column("1", "whether it is always on", False, bool)
    initial_mw: Array = column("MW", "output just before the start", np.nan)
    initial_hours: Array = column("h", "time on (+) or off (-) before the start", np.nan)
    cost_slope: Array = column("$/MWh", "slope of each cost line", (0,))
    cost_intercept: Array = column("$/h", "intercept of each cost line", (0,))
    cost_quadratic: Array = column("$/MW2h", "quadratic cost coefficient", 0)
    co2_slope: Array = column("t/MWh", "slope of each CO2 line", (np.nan,))
    co2_intercept: Array = column("t/h", "intercept of each CO2 line", (np.nan,))


@dataclass(frozen=True, eq=False)
class Renewables(Table):
    """All that follows a series."""

    bus: Array = column("bus", "bus", dtype=int)
    kind: Array = column("1", "wind, solar or hydro", dtype=str)
    capacity_mw: Array = column("MW", "nameplate capacity")
    must_take: Array = column("1", "whether it cannot be curtailed", False, bool)
    min_mw: Array = column("MW", "output that cannot be curtailed, unless a series gives it", 0)
    cost_linear: Array = column("$/MWh", "running cost", 0)
    min_mvar: Array = column("MVAr", "lowest reactive output", 0)
    max_mvar: Array = column("MVAr", "highest reactive output", 0)


@dataclass(frozen=True, eq=False)
class Storage(Table):
    bus: Array = column("bus", "bus", dtype=int)
    energy_mwh: Array = column("MWh", "energy capacity")
    charge_mw: Array = column("MW", "highest charging power")
    discharge_mw: Array = column("MW", "highest discharging power")
    charge_efficiency: Array = column("1", "charging efficiency", 1)
    discharge_efficiency: Array = column("1", "discharging efficiency", 1)
    self_discharge_per_hour: Array = column("1/h", "share of the level lost in an hour", 0)
    initial_mwh: Array = column("MWh", "level at the start", 0)
    terminal_mwh: Array = column("MWh", "level wanted at the end, NaN if free", np.nan)
    cyclic: Array = column(
        "1", "whether one optimisation chooses the level at which it begins and ends", False, bool
    )
    holding_cost: Array = column("$/MWh/h", "cost of each MWh short of full, per hour", 0)
    terminal_cost: Array = column("$/MWh", "cost of each MWh short of full at the end", 0)
    discharge_cost: Array = column("$/MWh", "cost of each MWh delivered", 0)
    min_mvar: Array = column("MVAr", "lowest reactive output", 0)
    max_mvar: Array = column("MVAr", "highest reactive output", 0)


@dataclass(frozen=True, eq=False)
class Links(Table):
    """Lossless HVDC links."""

    from_bus: Array = column("bus", "sending bus", dtype=int)
    to_bus: Array = column("bus", "receiving bus", dtype=int)
    min_mw: Array = column("MW", "lowest flow")
    max_mw: Array = column("MW", "highest flow")


@dataclass(frozen=True, eq=False)
class Regulators(Table):
    """Switched shunts and tap changers. `Buses` and `Branches` hold them as they are stored."""

    bus: Array = column("bus", "bus at which it stands", dtype=int)
    branch: Array = column("1", "name of a tap changer's branch, empty for a shunt", "", str)
    watched_bus: Array = column("bus", "bus whose voltage it holds", dtype=int)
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
    """Reserve products. The first is that of `commitment.reserve_fraction`. Lists are of names
    with commas between them."""

    direction: Array = column("1", "up or down", "up", str)
    minutes: Array = column("min", "time in which it must be given", 10)
    fraction: Array = column("1", "share of its areas' demand that is required", 0)
    areas: Array = column("1", "list of the areas that hold it, empty for all", "", str)
    barred: Array = column("1", "list of the categories of unit that may not hold it", "", str)
    storage_minutes: Array = column("min", "time that a battery must last, NaN if none may", np.nan)
    source: Array = column("1", "scenario, case or pglib-uc", "scenario", str)

    @classmethod
    def usual(cls) -> Self:
        return cls.build(["reserve_fraction"])


@dataclass(frozen=True, eq=False)
class Grid:
    base_mva: float
    buses: Buses
    branches: Branches
    generators: Generators
    renewables: Renewables = field(default_factory=Renewables.build)
    storage: Storage = field(default_factory=Storage.build)
    links: Links = field(default_factory=Links.build)
    reserves: Reserves = field(default_factory=Reserves.usual)
    regulators: Regulators = field(default_factory=Regulators.build)

    @cached_property
    def working_mva(self) -> float:
        """The power base of all AC calculations, and so of their tolerances.

        A case's own base is an arbitrary choice, on which no result may depend. This one is
        100 MVA or, on a smaller grid, the power of ten above its size.
        """
        sources = self.generators.max_mw, self.renewables.capacity_mw, self.storage.discharge_mw
        size = max(np.abs(self.buses.demand_mw).sum(), np.abs(np.concatenate(sources)).sum())
        return float(min(10 ** np.ceil(np.log10(size or USUAL_BASE_MVA)), USUAL_BASE_MVA))

    @property
    def impedance_pu(self) -> Array:
        """Each branch's complex series impedance, on the working base."""
        given = self.branches.resistance_pu + 1j * self.branches.reactance_pu
        return np.asarray(given * (self.working_mva / self.base_mva))

    def at_buses(self, bus: Array, values: Array) -> Array:
        """Sum rows of `values` into the buses that `bus` names."""
        return summed(bus, values, len(self.buses))

    def branch_shunts_mva(self, counts: Array) -> Array:
        """The part of each bus's shunt, as MW + j MVAr, that belongs to the branches for which
        `counts` is 1: their line reactors and magnetising admittances. It may be by step too."""
        lines, bus = self.branches, np.append(self.branches.from_bus, self.branches.to_bus)
        mw, mvar = (
            self.at_buses(bus, (np.append(*ends) * np.concatenate([counts, counts]).T).T)
            for ends in (
                (lines.from_shunt_mw, lines.to_shunt_mw),
                (lines.from_shunt_mvar, lines.to_shunt_mvar),
            )
        )
        return np.asarray(mw + 1j * mvar)

    def with_shunts_added(self, mva: Array) -> Self:
        """The grid with these MW + j MVAr added to the buses' shunts."""
        mw, mvar = self.buses.shunt_mw + mva.real, self.buses.shunt_mvar + mva.imag
        return replace(self, buses=replace(self.buses, shunt_mw=mw, shunt_mvar=mvar))

    def reactive_demand(self, demand_mw: Array, shed_mw: Array | float = 0.0) -> Array:
        """MVAr served, by bus and step. Load keeps the power factor that it has in the case."""
        real, reactive = self.buses.demand_mw[:, None], self.buses.demand_mvar[:, None]
        scale = np.divide(demand_mw - shed_mw, real, out=np.ones(demand_mw.shape), where=real != 0)
        return np.asarray(reactive * scale)
