"""Collecting the elements that are dispatched or regulate voltage into one table of units."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from scenarios.grids.matpower.tables import UNLIMITED_MW, finite_range
from scenarios.grids.pandapower.network import WIDEST_PU, AcTopology
from scenarios.grids.pandapower.tables import flags, in_service, is_dispatched, numbers
from simulator.data.arrays import Array
from simulator.devices.generators import Generators
from simulator.devices.links import Links
from simulator.network.grid import Buses

UNIT_KINDS = ("ext_grid", "gen", "sgen", "load", "storage")
LOAD_KINDS = ("load", "storage")
"""The kinds of element whose power pandapower counts as consumption, so their sign is flipped."""
LIMIT_COLUMNS = (("min_mw", "max_mw"), ("min_mvar", "max_mvar"))
NO_LIMIT = 1e8
"""A limit beyond this magnitude means unlimited. pandapower writes 1e9 where none is given."""

_DEFAULTS = {
    "mva": 0j,  # the set point
    "min_mw": 0.0,
    "max_mw": 0.0,
    "min_mvar": -np.inf,
    "max_mvar": np.inf,
    "vm_pu": np.nan,  # the voltage that it holds in a power flow, if any
    "is_fixed": False,  # whether an optimum must keep that voltage too
    "min_pu": 0.0,
    "max_pu": np.inf,
}


def read_units(net: Any, network: AcTopology) -> pd.DataFrame:
    """A row for each unit, by name, with its `kind`, its `bus` and the columns of `_DEFAULTS`."""
    parts = [_dispatchable_units(net, network, kind) for kind in UNIT_KINDS]
    parts += [_xward_sources(net, network), *_dcline_terminals(net, network)]
    return pd.concat([part for part in parts if len(part)])


def build_generators(units: pd.DataFrame) -> Generators:
    """Build `Generators` without costs. Consumers and fixed-output units are must-run."""
    limits = {}
    for low, high in LIMIT_COLUMNS:
        limits[low], limits[high] = finite_range(units[low], units[high], NO_LIMIT)
    is_scheduled = (units.kind == "gen") & units.is_fixed
    must_run = (units.max_mw <= 0) | units.kind.isin(LOAD_KINDS) | is_scheduled
    return Generators.build(units.index.to_numpy(str), bus=units.bus, must_run=must_run, **limits)


def with_voltages(network: AcTopology, units: pd.DataFrame) -> Buses:
    """The buses, with their first unit's voltage set point and their units' voltage limits.

    As in `runopp`, an ext_grid or gen that is not controllable fixes its bus's voltage.
    """
    buses, at_bus = network.buses, units.groupby("bus")
    setpoint = at_bus.vm_pu.first().reindex(network.node).fillna(1).to_numpy()
    is_fixed = np.isin(network.node, units.bus[units.is_fixed])
    low = np.fmax(buses.min_pu, at_bus.min_pu.max().reindex(network.node))
    high = np.fmin(buses.max_pu, at_bus.max_pu.min().reindex(network.node))
    is_tied = network.node != np.arange(len(buses))  # it follows the first bus, so needs no limits
    return replace(
        buses,
        setpoint_pu=setpoint,
        min_pu=np.where(is_fixed, np.where(is_tied, WIDEST_PU[0], setpoint), low),
        max_pu=np.where(is_fixed, np.where(is_tied, WIDEST_PU[1], setpoint), high),
    )


def read_links(net: Any, network: AcTopology) -> Links:
    """Read the dclines. As in pandapower, each flows only in the direction of its `p_mw`."""
    lines = in_service(net, "dcline")
    scheduled = numbers(lines, "p_mw")
    most = numbers(lines, "max_p_mw", np.abs(scheduled)).clip(max=UNLIMITED_MW)
    return Links.build(
        [f"dcline_{index}" for index in lines.index],
        from_bus=network.node[network.bus_rows(lines.from_bus)],
        to_bus=network.node[network.bus_rows(lines.to_bus)],
        min_mw=np.where(scheduled > 0, 0, -most),
        max_mw=np.where(scheduled > 0, most, 0),
    )


def _unit_rows(kind: str, names: list[str], bus: Array, **columns: Any) -> pd.DataFrame:
    return pd.DataFrame({"kind": kind, "bus": bus} | _DEFAULTS | columns, index=names)


def _dispatchable_units(net: Any, network: AcTopology, kind: str) -> pd.DataFrame:
    table = network.energised(net, kind)
    table = table[is_dispatched(table, kind)]
    power = numbers(table, "p_mw", 0) + 1j * numbers(table, "q_mvar", 0)
    mva = power * numbers(table, "scaling", 1)
    is_one_way = kind in ("gen", "sgen", "load") and "min_p_mw" not in table
    lowest_mw = numbers(table, "min_p_mw", 0 if is_one_way else -np.inf)
    mw = np.array([lowest_mw, numbers(table, "max_p_mw", np.inf)])
    mvar, voltage = _reactive_limits(net, table), {}
    if kind in ("ext_grid", "gen"):
        is_fixed = ~flags(table, "controllable", kind == "gen")
        voltage = {"vm_pu": numbers(table, "vm_pu"), "is_fixed": is_fixed}
    if kind == "gen":
        mw = np.where(is_fixed, mva.real, mw)
        voltage["min_pu"] = numbers(table, "min_vm_pu", 0)
        voltage["max_pu"] = numbers(table, "max_vm_pu", np.inf)
    if kind in LOAD_KINDS:
        mva, mw, mvar = -mva, 0 - mw[::-1], 0 - mvar[::-1]
    limits = dict(zip(np.ravel(LIMIT_COLUMNS).tolist(), [*mw, *mvar], strict=True))
    names = [f"{kind}_{index}" for index in table.index]
    bus = network.node[network.bus_rows(table.bus)]
    return _unit_rows(kind, names, bus, mva=mva, **limits, **voltage)


def _reactive_limits(net: Any, table: pd.DataFrame) -> Array:
    """Each unit's lower and upper MVAr limits. A capability curve is evaluated at `p_mw`."""
    limits = np.array([numbers(table, "min_q_mvar", -np.inf), numbers(table, "max_q_mvar", np.inf)])
    if "q_capability_characteristic" in net:
        for row in np.flatnonzero(flags(table, "reactive_capability_curve")):
            unit = table.iloc[row]
            curves = net.q_capability_characteristic.loc[unit.id_q_capability_characteristic]
            limits[:, row] = [curves[f"q_{x}_characteristic"](unit.p_mw) for x in ("min", "max")]
    return limits


def _xward_sources(net: Any, network: AcTopology) -> pd.DataFrame:
    """The voltage source behind each xward's impedance, which gives no real power."""
    table = network.energised(net, "xward")
    names = [f"xward_{index}" for index in table.index]
    bus = network.branches.to_bus[pd.Index(network.branches.name).get_indexer(names)]
    return _unit_rows("xward", names, bus, vm_pu=numbers(table, "vm_pu"))


def _dcline_terminals(net: Any, network: AcTopology) -> Iterator[pd.DataFrame]:
    """Yield a voltage-regulating unit for each dcline end. The receiving end takes the losses."""
    lines = in_service(net, "dcline")
    scheduled = numbers(lines, "p_mw")
    loss_mw = np.abs(scheduled) * numbers(lines, "loss_percent") / 100 + numbers(lines, "loss_mw")
    for end, receives in (("from", scheduled <= 0), ("to", scheduled > 0)):
        yield _unit_rows(
            "dcline",
            [f"dcline_{index}_{end}" for index in lines.index],
            network.node[network.bus_rows(lines[f"{end}_bus"])],
            mva=0j - loss_mw * receives,
            min_mvar=numbers(lines, f"min_q_{end}_mvar", -np.inf),
            max_mvar=numbers(lines, f"max_q_{end}_mvar", np.inf),
            vm_pu=numbers(lines, f"vm_{end}_pu"),
        )
