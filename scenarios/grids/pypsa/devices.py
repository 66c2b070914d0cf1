"""Converting PyPSA's generators to gridmpc's generators and renewables."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from scenarios.grids.case import inverter_mvar_limits
from scenarios.grids.pypsa.components import PypsaTable, matches, varying
from scenarios.grids.pypsa.shedding import represents_shedding
from scenarios.reading.problems import listing
from simulator.data.arrays import Array
from simulator.devices.generators import LOAD_SHEDDING, Generators
from simulator.devices.renewables import Renewables

KIND_WORDS = {
    "wind": "wind",
    "solar": "solar|pv",
    "hydro": "hydro|water|river|wave|tidal|renewable|(?<![a-z])(?:ror|res|vres?)(?![a-z])",
}
"""Patterns that identify a renewable's kind from its carrier, or else from its name."""
MIN_THERMAL_COST = 5
"""The marginal cost in $/MWh from which a generator with no carrier is assumed to burn fuel."""


def _renewable_kinds(units: PypsaTable) -> Array:
    """The kind of renewable that each generator is labelled as, or an empty string."""
    labels = np.where(units["carrier"] == "", units.names, units["carrier"])
    is_kind = [matches(words, labels) for words in KIND_WORDS.values()]
    return np.select(is_kind, list(KIND_WORDS), "")


def _may_be_thermal(units: PypsaTable) -> Array:
    has_fuel = (units["carrier"] != "") | (units["marginal_cost"] >= MIN_THERMAL_COST)
    return np.asarray((_renewable_kinds(units) == "") & has_fuel)


def _has_thermal_data(units: PypsaTable) -> Array:
    """Whether each generator has commitment, ramp limits or costs that a renewable cannot have."""
    has_ramp = (units["ramp_limit_up"] < 1) | (units["ramp_limit_down"] < 1)
    has_prices = units.is_non_default("marginal_cost_quadratic") | units.varies("marginal_cost")
    return np.asarray(units["committable"] | has_ramp | has_prices)


def is_renewable(units: PypsaTable) -> Array:
    """Whether each generator is read as a renewable: it has a series of limits, and nothing that
    suggests a thermal unit or that a renewable cannot have."""
    has_series = units.has_series("p_max_pu") | units.has_series("p_min_pu")
    only_generates = (units.range_mw()[0] >= 0).all(axis=1)
    is_plain = ~_may_be_thermal(units) & ~_has_thermal_data(units) & only_generates
    return np.asarray(has_series & is_plain)


def assumptions(units: PypsaTable) -> Iterator[str]:
    has_series = units.varies("p_max_pu") | units.varies("p_min_pu")
    if (is_derated := has_series & ~is_renewable(units)).any():
        yield (
            f"generators {listing(units.names[is_derated])} are dispatchable units with a series "
            "of available capacity, and not renewables"
        )


def was_initially_on(units: PypsaTable) -> Array:
    """Whether each unit was on before the first snapshot. A down time overrides an up time."""
    is_up = (units["up_time_before"] > 0) & (units["down_time_before"] <= 0)
    return np.asarray(is_up | ~units["committable"])


def build_generators(
    units: PypsaTable, bus: Array, hours: float, co2_by_carrier: pd.Series
) -> tuple[Generators, dict[str, Array]]:
    """Build `Generators` and their series, for snapshots of length `hours`."""
    is_committable = units["committable"]
    co2 = co2_by_carrier.reindex(units["carrier"]).fillna(0).to_numpy(float)
    co2 = co2 / np.where(co2 != 0, units["efficiency"] * units["sign"], 1)
    on, off = units["up_time_before"].clip(1), units["down_time_before"]
    off = np.where(off > 0, off, units["min_down_time"].clip(1))  # Unstated, so free to start.
    is_on = was_initially_on(units)
    is_known = is_committable | ~np.isnan(units["p_init"])  # Else 0 MW would stand for off.
    low, high = units.range_mw()
    table = Generators.build(
        units.names,
        bus=bus,
        fuel=np.where(units["carrier"] == "", "other", units["carrier"]),
        category=np.where(represents_shedding(units), LOAD_SHEDDING, ""),
        min_mw=low.min(axis=1),
        max_mw=np.maximum(high.max(axis=1), low.min(axis=1)),
        **inverter_mvar_limits(np.abs(units.capacity("p_nom"))),
        **_ramp_columns(units, hours),
        min_up_hours=units["min_up_time"] * hours * is_committable,
        min_down_hours=units["min_down_time"] * hours * is_committable,
        start_cost=units["start_up_cost"] * is_committable,
        stop_cost=units["shut_down_cost"] * is_committable,
        must_run=~is_committable,
        initial_mw=np.where(is_on, units["p_init"], 0),
        initial_hours=np.where(is_known, np.where(is_on, on, -off) * hours, np.nan),
        cost_slope=units["marginal_cost"][:, None],
        cost_intercept=(units["stand_by_cost"] * is_committable)[:, None],
        cost_quadratic=units["marginal_cost_quadratic"],
        co2_slope=co2[:, None] if co2.any() else [np.nan],
        co2_intercept=[0 if co2.any() else np.nan],
    )
    is_ever_out = (high < low).any(axis=1, keepdims=True)
    return table, {
        "availability": np.where(is_ever_out, high, varying(high)),
        "generation_minimum": varying(low),
        "cost_linear": varying(units.series("marginal_cost")),
    }


def _ramp_columns(units: PypsaTable, hours: float) -> dict[str, Array]:
    """The ramp, start-up and shut-down limits. If only one of a ramp limit and its start-up or
    shut-down limit is given, PyPSA takes the other as p_nom. If neither is, there is no limit."""
    size, high = units.capacity("p_nom"), units.limits_mw()[1].max(axis=1)
    ramps, switches = [], []
    for names in (("up", "start_up"), ("down", "shut_down")):
        shares = np.array([units[f"ramp_limit_{name}"] for name in names])
        ramp, switch = np.nan_to_num(shares, nan=1, posinf=1e9) * np.abs(size)
        is_unlimited = np.isnan(shares).all(axis=0)
        ramps.append(np.where(is_unlimited, np.inf, ramp / (60 * hours)))
        switches.append(np.where(is_unlimited, np.maximum(high, switch), switch))
    up, down = np.where(size < 0, ramps[::-1], ramps)
    return {
        "ramp_mw_per_min": up,
        "ramp_down_mw_per_min": down,
        "starting_mw": switches[0],
        "stopping_mw": switches[1],
    }


def build_renewables(units: PypsaTable, bus: Array) -> Renewables:
    kinds, size = _renewable_kinds(units), units.capacity("p_nom")
    return Renewables.build(
        units.names,
        bus=bus,
        kind=np.where(kinds == "", "hydro", kinds),
        capacity_mw=np.maximum(size, units.range_mw()[1].max(axis=1)),
        cost_linear=units["marginal_cost"],
        **inverter_mvar_limits(size),
    )
