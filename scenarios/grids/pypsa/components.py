"""Access to a PyPSA network's component tables, with powers converted to MW."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from scenarios.grids.matpower.tables import UNLIMITED_MW
from simulator.data.arrays import Array

BRANCHES = ("lines", "transformers")
DEVICE_KINDS = ("generators", "storage_units", "stores", "loads", "shunt_impedances")
MODELLED_KINDS = ("buses", *BRANCHES, "links", *DEVICE_KINDS)
ZERO_CAPACITY_MW = 1e-6
"""An optimised capacity smaller than this is solver noise, and is read as zero."""
SIGN_EXPONENTS = {
    **dict.fromkeys(("p_nom", "p_nom_opt", "p_init", "p_set", "q_set"), 1),
    **dict.fromkeys(("state_of_charge_initial", "inflow", "e_nom", "e_nom_opt", "e_initial"), 1),
    "marginal_cost": -1,
    "marginal_cost_quadratic": -2,
}
"""The exponent of `sign` that converts each attribute to a MW basis. A PyPSA component injects
`sign` times its power, so a sign of 0.001 means that it is stated in kW."""


class PypsaTable:
    """The active components of one kind, such as generators, except those named in `left_out`."""

    def __init__(self, network: Any, kind: str, left_out: Array | tuple[()] = ()) -> None:
        self.kind, self._source = kind, network.components[kind]
        static = self._source.static
        self.table = static[static.get("active", True) & ~static.index.isin(left_out)]
        self.names: Array = self.table.index.to_numpy(str)
        is_input = self._source.defaults["status"].str.startswith("Input")
        self.defaults: pd.Series = self._source.defaults.loc[is_input, "default"]
        """PyPSA's default value for each input attribute."""

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, attribute: str) -> Array:
        """An attribute's value for each component. A time series gives its first snapshot."""
        if attribute in self._source.dynamic or attribute in SIGN_EXPONENTS:
            return self.series(attribute)[:, 0]
        return np.asarray(self.table[attribute].to_numpy())

    def series(self, attribute: str) -> Array:
        """An attribute by component and snapshot. With no series, the static value is used."""
        values = self.table[attribute].to_numpy(float)[:, None]
        if (stated := self._source.dynamic.get(attribute)) is not None:
            trace_over_time = stated.reindex(columns=self.table.index).to_numpy(float).T
            values = np.where(self.has_series(attribute)[:, None], trace_over_time, values)
        if attribute in SIGN_EXPONENTS and "sign" in self.table:
            with np.errstate(divide="ignore", invalid="ignore"):  # A sign of 0 is refused later.
                scale = (self["sign"] / self.defaults["sign"]) ** SIGN_EXPONENTS[attribute]
                values = values * scale[:, None]
        return np.asarray(values)

    def has_series(self, attribute: str) -> Array:
        stated = self._source.dynamic.get(attribute)
        return np.isin(self.names, [] if stated is None else stated.columns)

    def varies(self, attribute: str) -> Array:
        """Whether the attribute changes between snapshots, for each component."""
        if not (has_series := self.has_series(attribute)).any():
            return has_series
        return changes(self.series(attribute))

    def is_non_default(self, attribute: str) -> Array:
        """Whether the attribute ever differs from PyPSA's default, for each component."""
        values, default = self[attribute], self.defaults[attribute]
        differs = pd.notna(values) if pd.isna(default) else values != default
        return np.asarray(differs | self.varies(attribute))

    def capacity(self, attribute: str) -> Array:
        """Each component's capacity, such as p_nom, or the optimised one if it is extendable. It
        is negative for a generator with a negative sign."""
        is_chosen = self[f"{attribute}_extendable"]
        chosen = self[f"{attribute}_opt"]
        size = np.where(is_chosen, chosen * (np.abs(chosen) > ZERO_CAPACITY_MW), self[attribute])
        return np.where(np.isinf(size) & (attribute != "s_nom"), np.sign(size) * UNLIMITED_MW, size)

    def limits_mw(self) -> tuple[Array, Array]:
        """The minimum and maximum power in MW, each by component and snapshot."""
        ends = [self.series(x) * self.capacity("p_nom")[:, None] for x in ("p_min_pu", "p_max_pu")]
        is_reversed = (self.capacity("p_nom") < 0)[:, None]
        return np.where(is_reversed, ends[1], ends[0]), np.where(is_reversed, ends[0], ends[1])

    def is_fixed(self) -> Array:
        """Where `p_set` fixes the power within its limits, by component and snapshot."""
        (low, high), wanted = self.limits_mw(), self.series("p_set")
        is_free_to_stop = self.table.get("committable", pd.Series(False, self.table.index))
        is_inside = (wanted >= low - 1e-6) & (wanted <= high + 1e-6)
        return np.asarray(is_inside & ~is_free_to_stop.to_numpy(bool)[:, None])

    def range_mw(self) -> tuple[Array, Array]:
        """The limits of power, which are both `p_set` wherever that fixes it."""
        low, high = np.where(self.is_fixed(), self.series("p_set"), self.limits_mw())
        return low, high

    def piecewise_attributes(self) -> Iterator[tuple[str, Array]]:
        """Yield each piecewise-linear attribute, with the names of the components that use it."""
        for attribute, points in self._source.piecewise.items():
            if (has_curve := np.isin(self.names, points.columns.get_level_values(0))).any():
                yield attribute, self.names[has_curve]

    def unmatched_columns(self) -> Iterator[tuple[str, pd.Index]]:
        """Yield each input series with columns that match no component, and those columns."""
        for attribute in self.defaults.index.intersection(list(self._source.dynamic)):
            names = self._source.dynamic[attribute].columns.difference(self._source.static.index)
            if len(names):
                yield attribute, names

    def extendable_names(self) -> Array:
        is_chosen: Array = self.table.filter(like="_nom_extendable").to_numpy(bool).any(axis=1)
        return self.names[is_chosen]

    def custom_attributes(self) -> Iterator[str]:
        """Describe, for a warning, the custom columns and series that PyPSA does not define."""
        known = (*self._source.defaults.index, "v_nom")  # PyPSA itself adds v_nom to tables.
        series = [name for name, values in self._source.dynamic.items() if values.size]
        for what, names in (("columns", self.table.columns), ("series", series)):
            if own := [repr(x) for x in names if x not in known]:
                yield f"the {what} {', '.join(own)} of {self.kind}, which PyPSA does not know"


PypsaTables = dict[str, PypsaTable]
"""A network's component tables by kind, such as "buses" or "generators"."""


def changes(values: Array) -> Array:
    """Whether each row of values differs between snapshots."""
    is_same = np.isclose(values, values[:, :1], rtol=1e-12, atol=0, equal_nan=True)
    return np.asarray(~is_same.all(axis=1))


def varying(values: Array) -> Array:
    """The values by component and snapshot, with NaN for the components whose values are steady."""
    return np.where(changes(values)[:, None], values, np.nan)


def matches(pattern: str, labels: Array) -> Array:
    """Whether each label contains a match of the regular expression, ignoring letter case."""
    return np.asarray(pd.Series(labels, dtype=object).str.contains(pattern, case=False), bool)
