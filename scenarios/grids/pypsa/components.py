"""A PyPSA network's tables of components, with their values in MW."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from scenarios.grids.matpower.tables import UNLIMITED_MW
from simulator.grid import Array

PASSIVE = ("lines", "transformers")
READ = ("buses", *PASSIVE, "links", "generators", "storage_units", "loads", "shunt_impedances")
UNBUILT_MW = 1e-6
"""What a solver may leave, of either sign, where it means zero."""
POWER_OF_SIGN = {
    **dict.fromkeys(("p_nom", "p_nom_opt", "p_init", "p_set", "q_set"), 1),
    "state_of_charge_initial": 1,
    "marginal_cost": -1,
    "marginal_cost_quadratic": -2,
}
"""A component injects `sign` times its power, so a sign of 0.001 states it in kW. Each of these
attributes is converted to MW by this power of the sign."""


class Component:
    """The active rows of one kind of component, less any that are `left_out`."""

    def __init__(self, network: Any, kind: str, left_out: Array | tuple[()] = ()) -> None:
        self.kind, self._own = kind, network.components[kind]
        static = self._own.static
        self.table = static[static.get("active", True) & ~static.index.isin(left_out)]
        self.names: Array = self.table.index.to_numpy(str)
        is_input = self._own.defaults["status"].str.startswith("Input")
        self.defaults: pd.Series = self._own.defaults.loc[is_input, "default"]
        """Of each attribute that is an input."""

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, attribute: str) -> Array:
        """By row. Of a series, this is the value in the first snapshot."""
        if attribute in self._own.dynamic or attribute in POWER_OF_SIGN:
            return self.series(attribute)[:, 0]
        return np.asarray(self.table[attribute].to_numpy())

    def series(self, attribute: str) -> Array:
        """Row by snapshot. The static value stands where there is no series."""
        values = self.table[attribute].to_numpy(float)[:, None]
        if (stated := self._own.dynamic.get(attribute)) is not None:
            over_time = stated.reindex(columns=self.table.index).to_numpy(float).T
            values = np.where(self.has_series(attribute)[:, None], over_time, values)
        if attribute in POWER_OF_SIGN and "sign" in self.table:
            with np.errstate(divide="ignore", invalid="ignore"):  # A sign of 0 is refused later.
                scale = (self["sign"] / self.defaults["sign"]) ** POWER_OF_SIGN[attribute]
                values = values * scale[:, None]
        return np.asarray(values)

    def has_series(self, attribute: str) -> Array:
        stated = self._own.dynamic.get(attribute)
        return np.isin(self.names, [] if stated is None else stated.columns)

    def varies(self, attribute: str) -> Array:
        """By row: whether the attribute differs between snapshots."""
        if not (has_series := self.has_series(attribute)).any():
            return has_series
        values = self.series(attribute)
        is_same = np.isclose(values, values[:, :1], rtol=1e-12, atol=0, equal_nan=True)
        return np.asarray(~is_same.all(axis=1))

    def is_stated(self, attribute: str) -> Array:
        """By row: whether the attribute ever differs from PyPSA's default."""
        values, default = self[attribute], self.defaults[attribute]
        differs = pd.notna(values) if pd.isna(default) else values != default
        return np.asarray(differs | self.varies(attribute))

    def size(self, attribute: str) -> Array:
        """The nominal power, which is the optimal one where the network has chosen it. It is
        negative for a generator with a negative sign."""
        is_chosen = self[f"{attribute}_extendable"]
        chosen = self[f"{attribute}_opt"]
        size = np.where(is_chosen, chosen * (np.abs(chosen) > UNBUILT_MW), self[attribute])
        return np.where(np.isinf(size) & (attribute == "p_nom"), np.sign(size) * UNLIMITED_MW, size)

    def range_mw(self) -> tuple[Array, Array]:
        """The lowest and the highest power, each by row and snapshot."""
        ends = [self.series(x) * self.size("p_nom")[:, None] for x in ("p_min_pu", "p_max_pu")]
        return np.minimum(*ends), np.maximum(*ends)

    def curves(self) -> Iterator[tuple[str, Array]]:
        """Each attribute that is piecewise linear, and the names of the rows for which it is."""
        for attribute, points in self._own.piecewise.items():
            if (has_curve := np.isin(self.names, points.columns.get_level_values(0))).any():
                yield attribute, self.names[has_curve]

    def strays(self) -> Iterator[tuple[str, pd.Index]]:
        """Each series of input that has columns for no row, and those columns."""
        for attribute in self.defaults.index.intersection(list(self._own.dynamic)):
            names = self._own.dynamic[attribute].columns.difference(self._own.static.index)
            if len(names):
                yield attribute, names

    def extendable(self) -> Array:
        is_chosen: Array = self.table.filter(like="_nom_extendable").to_numpy(bool).any(axis=1)
        return self.names[is_chosen]

    def unknown(self) -> Iterator[str]:
        """The user's own columns and series, which PyPSA does not use either."""
        known = (*self._own.defaults.index, "v_nom")  # PyPSA itself adds v_nom to tables.
        series = [name for name, values in self._own.dynamic.items() if values.size]
        for what, names in (("columns", self.table.columns), ("series", series)):
            if own := [repr(x) for x in names if x not in known]:
                yield f"the {what} {', '.join(own)} of {self.kind}, which PyPSA does not know"


Parts = dict[str, Component]
"""By kind."""


def matches(pattern: str, labels: Array) -> Array:
    """By row: whether a carrier or a name holds this regular expression, in either case."""
    return np.asarray(pd.Series(labels, dtype=object).str.contains(pattern, case=False), bool)
