"""The elements that are dispatched or hold a voltage, gathered into one table of units."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from scenarios.grids.matpower.tables import UNLIMITED_MW, finite_range
from scenarios.grids.pandapower.network import WIDEST_PU, Network
from scenarios.grids.pandapower.tables import flags, in_service, is_dispatched, numbers
from simulator.grid import Array, Buses, Generators, Links

KINDS = ("ext_grid", "gen", "sgen", "load", "storage")
CONSUMERS = ("load", "storage")
"""pandapower counts their power as consumption. A unit's is generation."""
LIMITS = (("min_mw", "max_mw"), ("min_mvar", "max_mvar"))
NO_LIMIT = 1e8
"""pandapower writes 1e9 where none is given."""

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


def read_units(net: Any, network: Network) -> pd.DataFrame:
    """A row for each unit, by name, with its `kind`, its `bus` and the columns of `_DEFAULTS`."""
    parts = [_dispatched(net, network, kind) for kind in KINDS]
    parts += [_xward_sources(net, network), *_converters(net, network)]
    return pd.concat([part for part in parts if len(part)])


def generators_of(units: pd.DataFrame) -> Generators:
    """The units without their costs. Only those that can generate may be switched off."""
    limits = {}
    for low, high in LIMITS:
        limits[low], limits[high] = finite_range(units[low], units[high], NO_LIMIT)
    is_scheduled = (units.kind == "gen") & units.is_fixed
    must_run = (units.max_mw <= 0) | units.kind.isin(CONSUMERS) | is_scheduled
    return Generators.build(units.index.to_numpy(str), bus=units.bus, must_run=must_run, **limits)


def with_voltages(network: Network, units: pd.DataFrame) -> Buses:
    """The buses with the set point of their first unit, and within their units' voltage limits.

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


def read_links(net: Any, network: Network) -> Links:
    """As in pandapower, a dcline runs only in the direction of its `p_mw`."""
    lines = in_service(net, "dcline")
    scheduled = numbers(lines, "p_mw")
    most = numbers(lines, "max_p_mw", np.abs(scheduled)).clip(max=UNLIMITED_MW)
    return Links.build(
        [f"dcline_{index}" for index in lines.index],
        from_bus=network.node[network.rows(lines.from_bus)],
        to_bus=network.node[network.rows(lines.to_bus)],
        min_mw=np.where(scheduled > 0, 0, -most),
        max_mw=np.where(scheduled > 0, most, 0),
    )


def _units(kind: str, names: list[str], bus: Array, **columns: Any) -> pd.DataFrame:
    return pd.DataFrame({"kind": kind, "bus": bus} | _DEFAULTS | columns, index=names)


def _dispatched(net: Any, network: Network, kind: str) -> pd.DataFrame:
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
    if kind in CONSUMERS:
        mva, mw, mvar = -mva, 0 - mw[::-1], 0 - mvar[::-1]
    limits = dict(zip(np.ravel(LIMITS).tolist(), [*mw, *mvar], strict=True))
    names = [f"{kind}_{index}" for index in table.index]
    return _units(kind, names, network.node[network.rows(table.bus)], mva=mva, **limits, **voltage)


def _reactive_limits(net: Any, table: pd.DataFrame) -> Array:
    """The lower and upper limits. As in pandapower, a capability curve is read at `p_mw`."""
    limits = np.array([numbers(table, "min_q_mvar", -np.inf), numbers(table, "max_q_mvar", np.inf)])
    if "q_capability_characteristic" in net:
        for row in np.flatnonzero(flags(table, "reactive_capability_curve")):
            unit = table.iloc[row]
            curves = net.q_capability_characteristic.loc[unit.id_q_capability_characteristic]
            limits[:, row] = [curves[f"q_{x}_characteristic"](unit.p_mw) for x in ("min", "max")]
    return limits


def _xward_sources(net: Any, network: Network) -> pd.DataFrame:
    """The voltage source behind each xward's impedance, which gives no real power."""
    table = network.energised(net, "xward")
    names = [f"xward_{index}" for index in table.index]
    bus = network.branches.to_bus[pd.Index(network.branches.name).get_indexer(names)]
    return _units("xward", names, bus, vm_pu=numbers(table, "vm_pu"))


def _converters(net: Any, network: Network) -> Iterator[pd.DataFrame]:
    """Each end of a dcline holds its voltage. In a power flow the receiving end bears the loss."""
    lines = in_service(net, "dcline")
    scheduled = numbers(lines, "p_mw")
    loss_mw = np.abs(scheduled) * numbers(lines, "loss_percent") / 100 + numbers(lines, "loss_mw")
    for end, receives in (("from", scheduled <= 0), ("to", scheduled > 0)):
        yield _units(
            "dcline",
            [f"dcline_{index}_{end}" for index in lines.index],
            network.node[network.rows(lines[f"{end}_bus"])],
            mva=0j - loss_mw * receives,
            min_mvar=numbers(lines, f"min_q_{end}_mvar", -np.inf),
            max_mvar=numbers(lines, f"max_q_{end}_mvar", np.inf),
            vm_pu=numbers(lines, f"vm_{end}_pu"),
        )
