"""Recognising generators that represent load shedding, and choosing penalty prices to match.

PyPSA has no load shedding. Its users add an expensive generator at each bus instead.
"""

from collections.abc import Iterator

import numpy as np

from scenarios.grids.pypsa.components import PypsaTable, matches
from scenarios.grids.refusals import Refusal
from simulator.data.arrays import Array
from simulator.settings import CostSettings

SHED_NAMES = r"load[ _-]?shed|(?<![a-z])(?:shed|shedding|voll|unserved|lost[ _-]?load)(?![a-z])"
HIGHEST_PRICE = 1e7
"""The highest price in $/MWh that the scenario's `[costs]` keys accept."""
PENALTY_RATIO = 10
"""The ratio of a penalty to a price that it must never undercut."""


def represents_shedding(units: PypsaTable) -> Array:
    """Whether each generator represents load shedding, judged by its carrier or name."""
    is_named = matches(f"^load$|{SHED_NAMES}", units["carrier"]) | matches(SHED_NAMES, units.names)
    return np.asarray(is_named & (units["marginal_cost"] > 0) & (units["sign"] > 0))


def can_become_load_shedding(units: PypsaTable, demand_mw: Array) -> Array:
    """Whether each generator can be replaced by load shedding at the price `costs.lost_load`.

    It must be able to cover `demand_mw`, that of its own bus by snapshot, at a constant price that
    no other generator exceeds. Other load-shedding generators remain generators.
    """
    (low, high), price = units.range_mw(), units.series("marginal_cost")
    is_simple = ~units["committable"] & ~units.is_non_default("marginal_cost_quadratic")
    for attribute in ("p_set", "ramp_limit_up", "ramp_limit_down", "e_sum_min", "e_sum_max"):
        is_simple &= ~units.is_non_default(attribute)
    covers = ((low == 0) & (high >= demand_mw * (1 - 1e-9))).all(axis=1)
    is_highest = (price >= price.max(initial=0) * (1 - 1e-9)).all(axis=1)
    found = represents_shedding(units) & is_simple & covers & is_highest
    return np.asarray(found & (demand_mw[found] > 0).any())


def penalty_prices(units: PypsaTable, is_shedding: Array) -> dict[str, float]:
    """The penalty prices in `[costs]`, in $/MWh, that must change to suit the network's prices.

    PyPSA runs any generator, and sheds any load, before it overloads a line. So the default
    penalties are raised wherever they would undercut a generator.
    """
    usual, prices = CostSettings(), {}
    output_mw = np.array(units.range_mw())
    marginal = units.series("marginal_cost")
    marginal = marginal + 2 * units["marginal_cost_quadratic"][:, None] * output_mw
    highest, lowest = marginal.max(initial=0), marginal.min(initial=0)
    if is_shedding.any():
        lost_load = units["marginal_cost"][is_shedding].max()
        overload = max(PENALTY_RATIO * lost_load, usual.overload)
        prices = {"lost_load": lost_load, "overload": overload}
    elif highest >= usual.overload:
        prices = dict.fromkeys(("lost_load", "overload"), PENALTY_RATIO * highest)
    if -lowest >= usual.surplus:
        prices["surplus"] = PENALTY_RATIO * -lowest
    return {key: float(min(price, HIGHEST_PRICE)) for key, price in prices.items()}


def refusals(source: object, units: PypsaTable) -> Iterator[Refusal]:
    if (is_beyond := (units.series("marginal_cost") > HIGHEST_PRICE).any(axis=1)).any():
        yield Refusal(
            f"{source}: marginal_cost of generators NAMES is above {HIGHEST_PRICE:,.0f}, the "
            "highest price of lost load; lower it, or state costs.lost_load to shed load instead",
            dict.fromkeys(units.names[is_beyond].tolist(), ("costs", "lost_load")),
        )
