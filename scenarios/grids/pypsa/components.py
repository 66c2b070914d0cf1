"""A PyPSA network's tables, with a record of what has been read, and what makes it unfit."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from scenarios.grids.matpower.tables import UNLIMITED_MW
from scenarios.reading.problems import listing
from simulator.grid import Array

READ = (
    "buses",
    "lines",
    "transformers",
    "links",
    "generators",
    "storage_units",
    "loads",
    "shunt_impedances",
)
LABELS_ONLY = ("carriers", "line_types", "transformer_types", "sub_networks", "shapes")
INERT = (
    *(
        "name",
        "type",
        "carrier",
        "unit",
        "location",
        "active",
        "length",
        "terrain_factor",
        "weight",
    ),
    *("num_parallel", "tap_position", "build_year", "lifetime", "v_nom", "x", "r", "g", "b", "y"),
    *("capital_cost", "overnight_cost", "discount_rate", "fom_cost", "model"),
)
"""Labels, costs of building, and what PyPSA has already worked into impedances."""
UNBUILT_MW = 1e-6
"""What a solver may leave, of either sign, where it means zero."""
DERIVED = ("v_nom",)
"""Columns that PyPSA adds to tables for which it does not list them."""


class Component:
    """The active rows of one kind."""

    def __init__(self, network: Any, kind: str) -> None:
        self.kind, self._own = kind, network.components[kind]
        static = self._own.static
        self.table = static[static["active"]] if "active" in static else static
        self.names: Array = self.table.index.to_numpy(str)
        self._read: set[str] = set()
        self._read_series: set[str] = set()

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, attribute: str) -> Array:
        self._read.add(attribute)
        return np.asarray(self.table[attribute].to_numpy())

    def varies(self, attribute: str) -> Array:
        return np.isin(self.names, self._own.dynamic[attribute].columns)

    def series(self, attribute: str) -> Array:
        """Row by snapshot. The static value stands where there is no series."""
        self._read_series.add(attribute)
        stated = self._own.dynamic[attribute].reindex(columns=self.table.index).to_numpy(float).T
        return np.where(
            self.varies(attribute)[:, None], stated, self[attribute].astype(float)[:, None]
        )

    def first(self, attribute: str) -> Array:
        """The value in the first snapshot. The rest of a series stays unread."""
        values = self.series(attribute)[:, 0]
        self._read_series.discard(attribute)
        return values

    def size(self, attribute: str) -> Array:
        """The nominal power, which is the optimal one where the network has chosen it."""
        is_chosen = self[f"{attribute}_extendable"]
        chosen = self[f"{attribute}_opt"]
        size = np.where(is_chosen, chosen * (np.abs(chosen) > UNBUILT_MW), self[attribute])
        return np.where(np.isposinf(size) & (attribute == "p_nom"), UNLIMITED_MW, size)

    def curves(self) -> Iterator[tuple[str, Array]]:
        """Each attribute of operation that is piecewise linear, and for which rows."""
        for attribute, points in self._own.piecewise.items():
            has_curve = np.isin(self.names, points.columns.get_level_values(0))
            if attribute not in INERT and has_curve.any():
                yield attribute, self.names[has_curve]

    def strays(self) -> Iterator[tuple[str, pd.Index]]:
        """Each series of input that has columns for no row, and those columns."""
        for attribute in self._inputs().intersection(list(self._own.dynamic)):
            names = self._own.dynamic[attribute].columns.difference(self._own.static.index)
            if len(names):
                yield attribute, names

    def _inputs(self) -> pd.Index:
        return self._own.defaults.index[self._own.defaults["status"].str.startswith("Input")]

    def extendable(self) -> Array:
        is_chosen: Array = self.table.filter(like="_nom_extendable").to_numpy(bool).any(axis=1)
        return self.names[is_chosen]

    def unread(self) -> Iterator[str]:
        defaults = self._own.defaults
        series = [name for name, values in self._own.dynamic.items() if values.size]
        for what, names in (("columns", self.table.columns), ("series", series)):
            if own := [repr(x) for x in names if x not in (*defaults.index, *DERIVED)]:
                yield f"the {what} {', '.join(own)} of {self.kind}, which PyPSA does not know"
        for attribute in self._inputs():
            if attribute in INERT or attribute.startswith(("p_nom_", "s_nom_")):
                continue
            if attribute not in self._read and attribute in self.table:
                values, default = self.table[attribute], defaults.loc[attribute, "default"]
                differs = values.notna() if pd.isna(default) else values != default
                if differs.any():
                    yield f"{attribute} of {self.kind} {listing(self.names[differs])}"
            is_unread = attribute in self._own.dynamic and attribute not in self._read_series
            if is_unread and (varies := self.varies(attribute)).any():
                yield f"the series {attribute} of {self.kind} {listing(self.names[varies])}"


def reasons_to_refuse(network: Any, parts: dict[str, Component]) -> Iterator[str]:
    """Whatever would give a plausible wrong cost if it were left out."""
    if network.has_scenarios or isinstance(network.snapshots, pd.MultiIndex):
        yield "it has investment periods or scenarios; select one"
        return
    if not network.is_solved:
        for part in parts.values():
            if len(names := part.extendable()):
                yield f"it chooses the capacities of {part.kind} {listing(names)}; solve it first"
    for part in parts.values():
        for attribute, names in part.curves():
            yield f"no piecewise {attribute} is read: {part.kind} {listing(names)}"
    buses = parts["buses"]
    if (is_other := ~np.isin(buses["carrier"], ("AC", "DC", ""))).any():
        yield f"it couples other carriers, at buses {listing(buses.names[is_other])}"
    links = parts["links"]
    if (
        has_ports := (links.table.filter(regex=r"^bus([2-9]|\d\d+)$").fillna("") != "").any(axis=1)
    ).any():
        yield f"it couples more than two buses, by links {listing(links.names[has_ports])}"
    for other in network.components:
        if other.list_name in ("stores", "processes") and len(other.static):
            yield f"{other.list_name} {listing(other.static.index)} are not read"
    for kind, sign in (
        ("generators", 1),
        ("storage_units", 1),
        ("loads", -1),
        ("shunt_impedances", -1),
    ):
        if (is_odd := parts[kind]["sign"] != sign).any():
            yield f"the sign of {kind} {listing(parts[kind].names[is_odd])} is not {sign}"
    stores = parts["storage_units"]
    if (is_fed := stores.series("inflow").any(axis=1)).any():
        yield f"no inflow is modelled: storage_units {listing(stores.names[is_fed])}"


def other_components(network: Any) -> Iterator[str]:
    for other in network.components:
        if other.list_name not in (*READ, *LABELS_ONLY) and len(other.static):
            yield f"{other.list_name} {listing(other.static.index)}"
