import numpy as np
import pytest

from controllers.blocks.loops import loops
from simulator.devices.generators import Generators
from simulator.network.grid import Branches, Buses, Grid


@pytest.mark.parametrize("seed", range(20))
def test_loops_are_a_basis_of_the_circulations(seed):
    """Random graphs have islands, parallel branches, and branches from a bus to itself."""
    rng = np.random.default_rng(seed)
    buses, count = rng.integers(2, 12), rng.integers(1, 20)
    start, end = rng.integers(buses, size=(2, count))
    branches = Branches.build(np.arange(count), from_bus=start, to_bus=end, reactance_pu=0.1)
    grid = Grid(100, Buses.build(np.arange(buses)), branches, Generators.build())
    in_service = rng.random(count) < 0.8
    incidence = (np.eye(buses)[start] - np.eye(buses)[end]) * in_service[:, None]

    found = loops(grid, in_service).toarray()
    assert not (found @ incidence).any()
    assert not found[:, ~in_service].any()
    circulations = in_service.sum() - np.linalg.matrix_rank(incidence)
    assert np.linalg.matrix_rank(found) == found.any(axis=1).sum() == circulations
