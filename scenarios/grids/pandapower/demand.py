"""The elements with fixed power. Their sum at each bus is its demand."""

from typing import Any

import numpy as np
import pandas as pd

from scenarios.grids.pandapower.network import Network
from scenarios.grids.pandapower.tables import is_dispatched, numbers
from simulator.grid import Array

KINDS = ("load", "sgen", "storage", "motor", "ward", "xward", "asymmetric_load", "asymmetric_sgen")


def read_demand(net: Any, network: Network) -> Array:
    """Complex MVA by bus, at a voltage of 1 p.u."""
    tables = {kind: _fixed(net, network, kind) for kind in KINDS}
    by_kind = [_at_buses(network, x, _consumption(x, kind)) for kind, x in tables.items()]
    return np.asarray(np.sum(by_kind, axis=0))


def voltage_dependent_demand(net: Any, network: Network) -> Array:
    """The MVA of that demand which are of constant current, and those of constant impedance."""
    loads = _fixed(net, network, "load")
    mva, parts = _consumption(loads, "load"), []
    for model in "iz":
        real, reactive = (numbers(loads, f"const_{model}_{x}_percent", 0) / 100 for x in "pq")
        parts.append(_at_buses(network, loads, real * mva.real + 1j * reactive * mva.imag))
    return np.array(parts)


def _fixed(net: Any, network: Network, kind: str) -> pd.DataFrame:
    """An xward is both a fixed load and, behind its impedance, a unit."""
    table = network.energised(net, kind)
    return table if kind == "xward" else table[~is_dispatched(table, kind)]


def _consumption(table: pd.DataFrame, kind: str) -> Array:
    if kind.endswith("ward"):
        return np.asarray(numbers(table, "ps_mw") + 1j * numbers(table, "qs_mvar"))
    if kind == "motor":
        shaft_mw = numbers(table, "pn_mech_mw") * numbers(table, "loading_percent") / 100
        mw = shaft_mw / (numbers(table, "efficiency_percent") / 100)
        mva = mw * (1 + 1j * np.tan(np.arccos(numbers(table, "cos_phi"))))
    else:
        phases = ("_a", "_b", "_c") if kind.startswith("asymmetric") else ("",)
        mva = sum(numbers(table, f"p{x}_mw") + 1j * numbers(table, f"q{x}_mvar") for x in phases)
    return np.asarray(mva * numbers(table, "scaling") * (-1 if kind.endswith("sgen") else 1))


def _at_buses(network: Network, table: pd.DataFrame, mva: Array) -> Array:
    total = np.zeros(len(network.buses), complex)
    np.add.at(total, network.rows(table.bus), mva)
    return total
