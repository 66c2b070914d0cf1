"""Grouped cost segments give the same relaxation as a row for each segment."""

import numpy as np
import pytest

from controllers.commitment.segment_groups import add_segments
from controllers.solvers.model import Model
from controllers.solvers.solve import solve


@pytest.mark.parametrize("seed", range(10))
def test_a_partly_started_unit_fills_its_cheapest_segments_up_to_their_limits(seed):
    random = np.random.default_rng(seed)
    width, price = random.uniform(5, 50, (1, 6, 1)), np.sort(random.uniform(10, 90, (1, 6, 1)), 1)
    cut = (width.cumsum(axis=1) - random.uniform(0, width.sum())).clip(0, width)
    on, start = 0.8, 0.3
    room = on * width - start * cut
    demand = random.uniform(0, room.sum())

    model = Model()
    fill, needs_row = add_segments(model, (0 * width, width), width, cut[None], np.array(True))
    model.constrain("running", fill, high=room, where=needs_row)
    model.constrain("demand", fill.sum(axis=1), demand, demand)
    model.minimise(fill * price)

    in_merit_order = (demand - (room.cumsum(axis=1) - room)).clip(0, room)
    assert solve(model)[fill] == pytest.approx(in_merit_order, abs=1e-6)
    assert needs_row.sum() <= 3  # Below the limit on starting, across it, and above it.
