"""Everything that varies in time. Each series is one field of `Conditions`.

Its key in a scenario file, its reading and scaling, its place in a window, its checksum and its
variable in the trace all follow from that declaration.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np

from simulator.data.arrays import Array, ReadOnly, StepArrays
from simulator.data.tables import Table


@dataclass(frozen=True)
class SeriesSpec:
    """The declaration of a series."""

    name: str
    """The series' name, which is also its key in `[series]` unless `shared_key` is given."""
    table: str
    """The grid table, such as "buses", for whose rows the series has values."""
    units: str
    meaning: str
    default: float | str
    """The value of a device that has no column: a number, or the name of a column of `table`. NaN
    says that the device's constant data hold."""
    variable: str = ""
    """The series' name in the trace; empty if it is not written there."""
    has_key: bool = True
    """Whether a scenario file can give the series. If not, only a case can."""
    has_forecast: bool = False
    """Whether policies forecast it. It then has keys for its day-ahead and issued forecasts too."""
    is_announced: bool = True
    """Whether the operator is told its actual value for a step as that step begins."""
    is_binary: bool = False
    may_be_negative: bool = False
    may_end_with_run: bool = False
    """Whether the data may end with the run, since a missing value (NaN) constrains nothing."""
    shared_key: str = ""
    """The key of one file that serves the series of several tables."""
    over_period: Callable[..., Array] = np.mean
    """The function that aggregates the steps within one period of the plan."""

    @property
    def key(self) -> str:
        return self.shared_key or self.name

    def defaults(self, table: Table) -> Array:
        """The series' default value for each row of `table`."""
        default = getattr(table, self.default) if isinstance(self.default, str) else self.default
        return np.asarray(default + np.zeros(len(table)))


def series(*args: Any, is_optional: bool = False, **kwargs: Any) -> Any:
    """Declare a series. An optional one is None in the windows of a scenario that lacks it."""
    metadata = {"spec": SeriesSpec(*args, **kwargs)}
    return field(default=None, metadata=metadata) if is_optional else field(metadata=metadata)


def limit_series(name: str, table: str, meaning: str, **kwargs: Any) -> Any:
    """Declare an optional series of MW that takes the place of a constant limit."""
    kwargs.setdefault("over_period", np.min)
    return series(name, table, "MW", meaning, np.nan, name, is_optional=True, **kwargs)


def in_service_series(name: str, table: str) -> Any:
    """Declare the optional series that a kind of device's outages are written to."""
    return series(
        name, table, "1", "whether it is free of an outage", 1, name,
        has_key=False, is_binary=True, over_period=np.min, is_optional=True
    )  # fmt: skip


def stated_or(values: Array | None, constant: Array) -> Array:
    """An optional series, with each device's `constant` wherever it has no value. Without the
    series, the result has one column for all steps."""
    if values is None:
        return constant[:, None]
    return np.where(np.isnan(values), constant[:, None], values)


@dataclass(frozen=True, eq=False, kw_only=True)
class Conditions(StepArrays):
    """The series and the commitment over some steps. Arrays are device by step."""

    demand_mw: Array = series(
        "demand", "buses", "MW", "demand", "demand_mw", "demand", has_forecast=True
    )
    renewable_mw: Array = series(
        "renewable", "renewables", "MW", "available power", 0, "renewable_available",
        has_forecast=True
    )  # fmt: skip
    renewable_min_mw: Array = series(
        "renewable_minimum", "renewables", "MW", "power that may not be curtailed", "min_mw",
        "renewable_minimum", has_key=False, is_announced=False
    )  # fmt: skip
    cost_factor: Array = series(
        "cost_factor", "generators", "1", "factor on operating cost", 1, "cost_factor"
    )
    reserve_mw: Array | None = series(
        "reserve", "reserves", "MW", "reserve that is required", 0,
        over_period=np.max, is_optional=True
    )  # fmt: skip
    given_on: Array | None = series(
        "committed", "generators", "1", "fixed schedule, 1 for on and 0 for off", np.nan,
        is_binary=True, may_end_with_run=True, over_period=np.max, is_optional=True
    )  # fmt: skip
    cost_linear: Array | None = series(
        "cost_linear", "generators", "$/MWh", "cost of each MWh", np.nan, "cost_linear",
        may_be_negative=True, is_optional=True
    )  # fmt: skip
    availability_mw: Array | None = limit_series("availability", "generators", "available capacity")
    minimum_mw: Array | None = limit_series(
        "generation_minimum", "generators", "lowest output when on",
        has_key=False, over_period=np.max
    )  # fmt: skip
    branch_rating_mva: Array | None = limit_series(
        "branch_rating", "branches", "rating", shared_key="rating"
    )
    link_rating_mw: Array | None = limit_series(
        "link_rating", "links", "rating", shared_key="rating"
    )
    limit_rating_mw: Array | None = limit_series(
        "limit_rating", "limits", "rating", shared_key="rating"
    )
    link_min_mw: Array | None = limit_series(
        "link_minimum", "links", "lowest flow", has_key=False, over_period=np.mean
    )
    link_max_mw: Array | None = limit_series(
        "link_maximum", "links", "highest flow", has_key=False, over_period=np.mean
    )
    charge_limit_mw: Array | None = limit_series(
        "charge_limit", "storage", "highest charging power", has_key=False
    )
    discharge_limit_mw: Array | None = limit_series(
        "discharge_limit", "storage", "highest discharging power", has_key=False
    )
    inflow_mw: Array | None = series(
        "inflow", "storage", "MW", "inflow, or if negative a draw", np.nan, "inflow",
        may_be_negative=True, is_optional=True
    )  # fmt: skip
    guide_mwh: Array | None = series(
        "guide", "storage", "MWh", "level in the plan over the whole run", np.nan,
        has_key=False, is_announced=False, is_optional=True
    )  # fmt: skip
    renewable_in_service: Array | None = in_service_series("renewable_in_service", "renewables")
    storage_in_service: Array | None = in_service_series("storage_in_service", "storage")
    link_in_service: Array | None = in_service_series("link_in_service", "links")

    step_hours: float
    committed: Array
    """Whether each unit is on."""
    ceiling_mw: Array
    """Each unit's maximum output, lowered before a stop. `output_range` adds the ramp limits."""
    floor_mw: Array
    """Each unit's minimum output. A negative one is raised towards zero before a stop."""

    @property
    def steps(self) -> int:
        return int(self.demand_mw.shape[1])

    @property
    def has_unit_limits(self) -> bool:
        """Whether any unit's lowest or highest output follows a series."""
        return self.availability_mw is not None or self.minimum_mw is not None

    @property
    def is_given(self) -> Array:
        """Whether a fixed schedule or a user's rule sets the unit's status; unit by step."""
        given = self.given_on
        return np.zeros(self.committed.shape, bool) if given is None else ~np.isnan(given)

    @property
    def by_site(self) -> Array:
        """The series that policies forecast: demand by bus, and then power by renewable."""
        return np.vstack([self.demand_mw, self.renewable_mw])


SERIES: dict[str, SeriesSpec] = {
    own.name: own.metadata["spec"] for own in fields(Conditions) if own.metadata
}
"""The declarations, by their field in `Conditions`."""
OPTIONAL_SERIES = {own.name for own in fields(Conditions) if own.default is None}
SERIES_BY_NAME = {spec.name: spec for spec in SERIES.values()}
SERIES_BY_KEY = {
    spec.key: [each for each in SERIES.values() if each.key == spec.key]
    for spec in SERIES.values()
    if spec.has_key
}
"""The series that each key of `[series]` gives."""


@dataclass(frozen=True, eq=False)
class IssuedForecasts(ReadOnly):
    """Forecasts issued at successive times, for some of the buses or some of the renewables."""

    rows: Array
    steps: Array
    """The step from which each issue is known, in rising order."""
    mw: Array
    """The newest forecast as of each issue, or NaN; by ensemble member, row, issue and lead."""

    def newest(self, now: Array, steps: Array) -> Array:
        """For each pair of `now` and `steps`, the latest forecast of that step issued by then.

        The result is in MW by ensemble member, device and pair; NaN where there is no forecast.
        """
        issue = np.searchsorted(self.steps, now, "right") - 1
        ahead = steps - self.steps[issue]
        is_covered = (issue >= 0) & (ahead < self.mw.shape[-1])
        return np.where(is_covered, self.mw[..., issue, ahead * is_covered], np.nan)


@dataclass(frozen=True, eq=False)
class Series(ReadOnly):
    """The values of one series, by device and step, from the clock's start.

    The arrays cover the run and, as far as the data go, the last plan and window beyond it.
    """

    forecast: Array
    """The day-ahead forecast."""
    actual: Array
    """The actual values, before any event scales them."""
    curve: Array
    """The day-ahead forecast that updates start from. If it is coarser than the actuals, it is
    interpolated between interval midpoints, so that its steps are not mistaken for errors."""
    error_before: Array
    """Actual minus curve in the step before the start, by device; 0 where that is unknown."""
    history: "Series | None" = None
    """The same series before the run, NaN in unknown steps; None if no history is known."""
    issued: IssuedForecasts | None = None

    @classmethod
    def certain(cls, values: Array) -> Self:
        """A series whose actual values equal its forecast."""
        return cls(values, values, values, np.zeros(len(values)))

    def cut(self, columns: slice) -> Self:
        arrays = {name: getattr(self, name)[:, columns] for name in ("forecast", "actual", "curve")}
        return replace(self, **arrays)
