"""Converting PyPSA's generators and storage units to gridmpc's device tables."""

from collections.abc import Iterator

import numpy as np

from scenarios.grids.case import inverter_mvar_limits
from scenarios.grids.pypsa.components import PypsaTable, matches
from scenarios.grids.pypsa.shedding import represents_shedding
from scenarios.grids.refusals import Refusal
from scenarios.reading.problems import listing
from simulator.data.arrays import Array
from simulator.devices.generators import LOAD_SHEDDING, Generators
from simulator.devices.renewables import Renewables
from simulator.devices.storage import Storage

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
    """Whether each generator is read as a renewable: its limits vary, or it has a constant series
    and nothing suggests a thermal unit."""
    has_series = units.has_series("p_max_pu") | units.has_series("p_min_pu")
    only_generates = units.range_mw()[0][:, 0] >= 0
    is_plain = ~_may_be_thermal(units) & ~_has_thermal_data(units) & only_generates
    return np.asarray(units.varies("p_max_pu") | units.varies("p_min_pu") | has_series & is_plain)


def was_initially_on(units: PypsaTable) -> Array:
    """Whether each unit was on before the first snapshot. A down time overrides an up time."""
    is_up = (units["up_time_before"] > 0) & (units["down_time_before"] <= 0)
    return np.asarray(is_up | ~units["committable"])


def build_generators(units: PypsaTable, bus: Array, hours: float) -> tuple[Generators, Array]:
    """Build `Generators`, and each unit's cost multiplier by snapshot of length `hours`."""
    is_committable, price = units["committable"], units.series("marginal_cost")
    usual = np.where(units.varies("marginal_cost"), np.abs(price).max(axis=1), price[:, 0])
    factor = np.divide(price, usual[:, None], out=np.ones(price.shape), where=usual[:, None] != 0)
    on, off = units["up_time_before"].clip(1), units["down_time_before"]
    off = np.where(off > 0, off, units["min_down_time"].clip(1))  # Unstated, so free to start.
    is_on = was_initially_on(units)
    is_known = is_committable | ~np.isnan(units["p_init"])  # Else 0 MW would stand for off.
    low, high = (mw[:, 0] for mw in units.range_mw())
    table = Generators.build(
        units.names,
        bus=bus,
        fuel=np.where(units["carrier"] == "", "other", units["carrier"]),
        category=np.where(represents_shedding(units), LOAD_SHEDDING, ""),
        min_mw=low,
        max_mw=high,
        **inverter_mvar_limits(np.abs(units.capacity("p_nom"))),
        **_ramp_columns(units, hours),
        min_up_hours=units["min_up_time"] * hours * is_committable,
        min_down_hours=units["min_down_time"] * hours * is_committable,
        start_cost=units["start_up_cost"] * is_committable,
        stop_cost=units["shut_down_cost"] * is_committable,
        must_run=~is_committable,
        initial_mw=np.where(is_on, units["p_init"], 0),
        initial_hours=np.where(is_known, np.where(is_on, on, -off) * hours, np.nan),
        cost_slope=usual[:, None],
        cost_intercept=(units["stand_by_cost"] * is_committable)[:, None],
        cost_quadratic=units["marginal_cost_quadratic"],
    )
    return table, factor


def _ramp_columns(units: PypsaTable, hours: float) -> dict[str, Array]:
    """The ramp, start-up and shut-down limits. If only one of a ramp limit and its start-up or
    shut-down limit is given, PyPSA takes the other as p_nom. If neither is, there is no limit."""
    size, high = units.capacity("p_nom"), units.range_mw()[1][:, 0]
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


def unsupported_series(units: PypsaTable) -> Iterator[str]:
    """Yield an error for each unsupported use of a series: a renewable with commitment, ramps or
    negative output, or a price series together with other cost terms."""
    is_plant, is_priced = is_renewable(units), units.varies("marginal_cost")
    has_curve = units.is_non_default("marginal_cost_quadratic")
    has_curve |= units["committable"] & units.is_non_default("stand_by_cost")
    steady = "give p_min_pu and p_max_pu one value each"
    for rows, cause in (
        (
            is_plant & _has_thermal_data(units),
            f"follow a series, and have commitment, ramps or several prices; {steady}",
        ),
        (
            is_plant & (units.range_mw()[0] < 0).any(axis=1),
            f"follow a series, and can take power; {steady}",
        ),
        (
            is_priced & has_curve,
            "have a series of prices, and a quadratic or stand-by cost; drop one of the two",
        ),
    ):
        if rows.any():
            yield f"generators {listing(units.names[rows])} {cause}"


def reserve_refusals(source: object, units: PypsaTable) -> Iterator[Refusal]:
    """Refuse reserve studies if a derated thermal unit is read as a renewable, with no reserve."""
    if names := units.names[is_renewable(units) & _may_be_thermal(units)].tolist():
        yield Refusal(
            f"{source}: generators NAMES seem to be thermal units with a series of p_max_pu or "
            "p_min_pu. They are read as renewables, which hold no reserve. Accept that with "
            'renewable.NAME.kind = "hydro", set commitment.reserve_fraction = 0, or give them '
            "one value for all snapshots",
            {name: ("renewable", name, "kind") for name in names},
            studies=("reserve",),
        )


def build_storage(units: PypsaTable, bus: Array, hours: float) -> Storage:
    """Build `Storage`. `hours` is a snapshot's length. A cyclic unit starts a run half full.

    PyPSA takes no standing loss in the first snapshot, and gridmpc does. So the initial level
    is the one that decays to `state_of_charge_initial` in that time.
    """
    size, is_cyclic = units.capacity("p_nom"), units["cyclic_state_of_charge"]
    energy, kept = size * units["max_hours"], (1 - units["standing_loss"]) ** hours
    initial = np.where(is_cyclic, energy / 2, units["state_of_charge_initial"] / kept)
    return Storage.build(
        units.names,
        bus=bus,
        energy_mwh=energy,
        charge_mw=-units["p_min_pu"] * size,
        discharge_mw=units["p_max_pu"] * size,
        charge_efficiency=np.where(units["p_min_pu"] < 0, units["efficiency_store"], 1),
        discharge_efficiency=np.where(units["p_max_pu"] > 0, units["efficiency_dispatch"], 1),
        self_discharge_per_hour=units["standing_loss"],
        initial_mwh=initial,
        terminal_mwh=np.where(is_cyclic, initial, np.nan),
        cyclic=is_cyclic,
        discharge_cost=units["marginal_cost"],
        **inverter_mvar_limits(size),
    )
