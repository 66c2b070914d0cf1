"""Cases that are arrays, in shapes that are not MATPOWER's tables."""

import numpy as np
from pypower.api import case9, ext2int, int2ext

from tests.scenario_files import load_with_warnings, problems_of


def test_a_solvers_own_numbering_is_refused():
    assert "apply int2ext first" in problems_of(inner := ext2int(case9()))
    assert load_with_warnings(int2ext(inner))[0].grid.buses.name.tolist() == list(range(1, 10))


def test_what_is_no_table_is_refused_or_named():
    case = case9()
    assert "gen has 3 dimensions" in problems_of(case | {"gen": np.dstack([case["gen"]] * 2)})
    assert "mpc.own" in load_with_warnings(case | {"own": [np.eye(2), np.ones((2, 3))]})[1]
