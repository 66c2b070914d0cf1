"""The search that large grids get, on grids small enough to list every choice of units."""

from itertools import product

import numpy as np
import pytest

import gridmpc
from simulator.operation import method
from tests import small
from tests.small import unit


def cheapest_hour(demand, price, low, high, fixed):
    """Over every set of units: each at its minimum, and the rest in merit order."""
    costs = []
    for on in map(np.array, product([0, 1], repeat=len(price))):
        if low @ on <= demand <= high @ on:
            room = (high - low) * on
            above = (demand - low @ on - (room.cumsum() - room)).clip(0, room)
            costs.append(fixed @ on + price @ (low * on + above))
    return min(costs)


@pytest.mark.parametrize("seed", range(6))
def test_hours_that_nothing_links_each_get_their_cheapest_units(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(method, "LARGE_PLAN", 0)
    random = np.random.default_rng(seed)
    price, high = np.sort(random.uniform(10, 40, 8)), random.uniform(40, 200, 8)
    low, fixed = 0.3 * high, random.uniform(500, 3000, 8)
    demand = random.uniform(0.2, 0.8, 12) * high.sum()
    units = [unit(*each, fixed=cost) for *each, cost in zip(price, high, low, fixed, strict=True)]
    keys = {"commitment.mode": "uc", "plant.network": "dc"}
    scenario = small.scenario(tmp_path, units, {1: demand}, keys, minutes=60)

    best = sum(cheapest_hour(mw, price, low, high, fixed) for mw in demand)
    trace = gridmpc.commit(scenario, gap=1e-4)
    assert [trace.cost_total.item(), trace.lower_bound.item()] == pytest.approx([best] * 2, 1e-4)
