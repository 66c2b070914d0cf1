"""Generators that stand for shed load, and the penalty prices that a network implies.

PyPSA has no lost load. Its users add an expensive generator at each bus instead.
"""

from collections.abc import Iterator

import numpy as np

from scenarios.grids.pypsa.components import Component, matches
from scenarios.grids.refusals import Refusal
from simulator.grid import Array
from simulator.settings import CostSettings

WORDS = r"load[ _-]?shed|(?<![a-z])(?:shed|shedding|voll|unserved|lost[ _-]?load)(?![a-z])"
HIGHEST_PRICE = 1e7
"""The most that the keys of `[costs]` take."""
FAR_ABOVE = 10
"""How many times a price a penalty is, if it must not be paid in that price's place."""


def stands_for_shedding(units: Component) -> Array:
    """By generator. PyPSA's `add_load_shedding` gives them the carrier "load"."""
    is_named = matches(f"^load$|{WORDS}", units["carrier"]) | matches(WORDS, units.names)
    return np.asarray(is_named & (units["marginal_cost"] > 0) & (units["sign"] > 0))


def is_lost_load(units: Component, demand_mw: Array) -> Array:
    """By generator: whether shedding load at `costs.lost_load` can take its place.

    It must be able to cover `demand_mw`, that of its own bus by snapshot, at a constant price that
    no other generator exceeds. Any other that stands for shedding remains a generator.
    """
    (low, high), price = units.range_mw(), units.series("marginal_cost")
    is_simple = ~units["committable"] & ~units.is_stated("marginal_cost_quadratic")
    for attribute in ("p_set", "ramp_limit_up", "ramp_limit_down", "e_sum_min", "e_sum_max"):
        is_simple &= ~units.is_stated(attribute)
    covers = ((low == 0) & (high >= demand_mw * (1 - 1e-9))).all(axis=1)
    is_dearest = (price >= price.max(initial=0) * (1 - 1e-9)).all(axis=1)
    found = stands_for_shedding(units) & is_simple & covers & is_dearest
    return np.asarray(found & (demand_mw[found] > 0).any())


def penalty_prices(units: Component, is_shedding: Array) -> dict[str, float]:
    """The keys of `[costs]` that the network changes, in $/MWh.

    PyPSA runs any generator, and sheds any load, before it overloads a line. So the default
    penalties are raised wherever they would undercut a generator.
    """
    usual, prices = CostSettings(), {}
    output_mw = np.array(units.range_mw())
    marginal = units.series("marginal_cost")
    marginal = marginal + 2 * units["marginal_cost_quadratic"][:, None] * output_mw
    dearest, cheapest = marginal.max(initial=0), marginal.min(initial=0)
    if is_shedding.any():
        lost_load = units["marginal_cost"][is_shedding].max()
        prices = {"lost_load": lost_load, "overload": max(FAR_ABOVE * lost_load, usual.overload)}
    elif dearest >= usual.overload:
        prices = dict.fromkeys(("lost_load", "overload"), FAR_ABOVE * dearest)
    if -cheapest >= usual.surplus:
        prices["surplus"] = FAR_ABOVE * -cheapest
    return {key: float(min(price, HIGHEST_PRICE)) for key, price in prices.items()}


def refusals(source: object, units: Component) -> Iterator[Refusal]:
    if (is_beyond := (units.series("marginal_cost") > HIGHEST_PRICE).any(axis=1)).any():
        yield Refusal(
            f"{source}: marginal_cost of generators NAMES is above {HIGHEST_PRICE:,.0f}, the "
            "highest price of lost load; lower it, or state costs.lost_load to shed load instead",
            dict.fromkeys(units.names[is_beyond].tolist(), ("costs", "lost_load")),
        )
