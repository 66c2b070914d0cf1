"""Reading columns of a pandapower net's element tables, and checking the tables for errors."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from scenarios.reading.problems import listing
from simulator.data.arrays import Array

_POWER_COLUMNS = ("p_mw", "q_mvar", "scaling")
_PHASE_COLUMNS = (*(f"p_{x}_mw" for x in "abc"), *(f"q_{x}_mvar" for x in "abc"), "scaling")
_WARD_COLUMNS = ("ps_mw", "qs_mvar", "pz_mw", "qz_mvar")
REQUIRED_COLUMNS = {
    "bus": ("vn_kv",),
    "ext_grid": ("vm_pu", "va_degree"),
    "gen": ("p_mw", "vm_pu", "scaling"),
    "sgen": _POWER_COLUMNS,
    "load": _POWER_COLUMNS,
    "storage": _POWER_COLUMNS,
    "asymmetric_load": _PHASE_COLUMNS,
    "asymmetric_sgen": _PHASE_COLUMNS,
    "motor": ("pn_mech_mw", "loading_percent", "efficiency_percent", "cos_phi", "scaling"),
    "shunt": ("p_mw", "q_mvar", "step"),
    "ward": _WARD_COLUMNS,
    "xward": (*_WARD_COLUMNS, "r_ohm", "x_ohm", "vm_pu"),
    "line": ("length_km", "r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "df", "parallel"),
    "trafo": ("sn_mva", "vn_hv_kv", "vn_lv_kv", "vk_percent", "vkr_percent", "df", "parallel"),
    "trafo3w": ("sn_hv_mva", "sn_mv_mva", "sn_lv_mva"),
    "impedance": ("rft_pu", "xft_pu", "rtf_pu", "xtf_pu", "sn_mva"),
    "dcline": ("p_mw", "loss_percent", "loss_mw", "vm_from_pu", "vm_to_pu"),
}
"""The elements that are modelled, and the columns in which each must have a number."""
_POSITIVE = ("vn_kv", "vm_pu", "vm_from_pu", "vm_to_pu", "parallel", "df", "efficiency_percent")
_BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")

_GEN_SUBSTITUTE = "a gen of 0 MW with its reactive limits"
UNMODELLED = {
    "svc": _GEN_SUBSTITUTE,
    "ssc": _GEN_SUBSTITUTE,
    "tcsc": "an impedance",
    **dict.fromkeys(("vsc", "vsc_stacked", "vsc_bipolar"), "a dcline"),
}
"""The FACTS devices and converters that are not modelled, each with a suggested substitute."""
DC_TABLES = ("bus_dc", "line_dc", "load_dc", "source_dc")
"""The tables of a DC grid. They cannot affect the AC grid unless a converter is in service."""

_KNOWN_TABLES = (*REQUIRED_COLUMNS, *UNMODELLED, "switch", "poly_cost", "pwl_cost")
_IGNORED = ("res_", "_", "bus_geodata", "line_geodata", "group", "measurement", "q_capability")


def numbers(table: pd.DataFrame, column: str, blank: float | Array = np.nan) -> Array:
    """Read an optional numeric column, with `blank` for each cell that is empty or missing."""
    values = table.reindex(columns=[column])[column].astype(float).to_numpy()
    return np.where(np.isnan(values), blank, values)


def flags(table: pd.DataFrame, column: str, blank: bool = False) -> Array:
    return np.asarray(numbers(table, column, blank) != 0)


def in_service(net: Any, kind: str) -> pd.DataFrame:
    return net[kind][flags(net[kind], "in_service", True)]


def is_dispatched(table: pd.DataFrame, kind: str) -> Array:
    """Whether each element is a dispatchable unit. The others are fixed, and count as demand."""
    if kind in ("sgen", "load", "storage"):
        return flags(table, "controllable")
    return np.full(len(table), kind in ("ext_grid", "gen", "xward"))


def input_errors(net: Any) -> Iterator[str]:
    """Yield an error message for each in-service element that is invalid or cannot be modelled."""
    for kind, substitute in UNMODELLED.items():
        if kind in net and len(rows := in_service(net, kind).index):
            yield (
                f"{kind} {listing(rows)} is not modelled, and leaving it out would change the "
                f"flows; set its in_service to False, and if need be put {substitute} in its place"
            )
    for kind, columns in REQUIRED_COLUMNS.items():
        table = in_service(net, kind)
        if len(rows := net[kind].index[net[kind].index.duplicated()]):
            yield f"the index {listing(rows)} is there twice in the table {kind}"
        for column in columns:
            values = numbers(table, column)
            if len(rows := table.index[~np.isfinite(values)]):
                yield f"{column} of {kind} {listing(rows)} is not a number"
            elif column in _POSITIVE and len(rows := table.index[values <= 0]):
                yield f"{column} of {kind} {listing(rows)} should be above 0"
        for column in table.columns.intersection(_BUS_COLUMNS):
            if len(rows := table.index[~table[column].isin(net.bus.index)]):
                yield f"{column} of {kind} {listing(rows)} is not in the table bus"
    yield from _impossible_values(net)


def _impossible_values(net: Any) -> Iterator[str]:
    series = in_service(net, "impedance")
    is_same = np.isclose(series.rft_pu + 1j * series.xft_pu, series.rtf_pu + 1j * series.xtf_pu)
    if len(rows := series.index[~is_same]):
        yield (
            f"impedance {listing(rows)} differs by direction, which is not modelled; "
            "make rtf_pu and xtf_pu equal to rft_pu and xft_pu"
        )
    motors = in_service(net, "motor")
    if len(rows := motors.index[(motors.cos_phi <= 0) | (motors.cos_phi > 1)]):
        yield f"cos_phi of motor {listing(rows)} should be above 0 and at most 1"


def unread_tables(net: Any) -> list[str]:
    """Name the non-empty tables that neither this reader nor `runpp` and `runopp` use."""
    return [
        f"the table {name}"
        for name, table in net.items()
        if isinstance(table, pd.DataFrame) and len(table) and name not in _KNOWN_TABLES
        if not name.startswith(_IGNORED) and "characteristic" not in name
    ]
