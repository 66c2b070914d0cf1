"""Thrampoulidis's forms are also set against the optimiser in test_siting.py."""

import numpy as np
import pytest

import gridmpc
from gridmpc.closed_forms import chandy_schedule, f_min, h_min, h_sat
from tests import small

PROFILE = "67 63 60 59 59 60 74 86 95 96 96 95 95 95 93 94 99 100 100 96 91 83 73 63"
DEMAND = np.array(PROFILE.split(), dtype=float) / 100


def test_the_winter_weekday():
    assert f_min(DEMAND, 1) == pytest.approx(0.880769, rel=1e-6)
    assert h_min(DEMAND, 0.9) == pytest.approx(0.75)
    assert h_sat(DEMAND) == pytest.approx(1.49)


def test_an_early_peak_is_beyond_storage():
    assert f_min([5, 1], 100) == 5
    assert h_min([5, 1], 4) == np.inf
    assert h_min([5, 1], 5) == 0
    assert h_sat([5, 1]) == 0
    assert h_sat([4, 6, 0, 6]) == 3


def test_a_schedule_by_hand():
    """Marginal cost falls by the holding cost each step, and 20 - 2 MWh must be made."""
    schedule = chandy_schedule([10, 10], capacity=9, initial=2, holding_cost=2)
    assert schedule.generation == pytest.approx([10, 8])
    assert (schedule.case, schedule.cost) == (1, pytest.approx(50 + 32 + 2 * (7 + 9)))


def random_problem(seed):
    rng = np.random.default_rng(seed)
    steps, holding = rng.integers(2, 20), rng.uniform(0.5, 3)
    gamma = rng.uniform(0.7, 1.4, steps)
    marginal = 60 + np.cumsum(rng.uniform(-0.95, 0.8, steps)) * holding
    capacity = [3, 20, 1000][seed % 3] * rng.uniform(0.5, 1)
    return marginal / gamma, {
        "capacity": capacity,
        "initial": capacity * rng.uniform(0.05, 0.95),
        "holding_cost": holding,
        "terminal_cost": [0, 30, 55, 70][seed % 4] * rng.uniform(0.9, 1.1),
        "gamma": gamma,
    }


@pytest.mark.slow
def test_the_theorem_gives_the_optimum_in_both_cases_and_with_both_endings(tmp_path):
    seen = set()
    for seed in range(24):
        demand, given = random_problem(seed)
        exact, costs = chandy_schedule(demand, **given), ("holding_cost", "terminal_cost")
        keys = small.battery(
            *[given["capacity"]] * 2,
            initial_mwh=given["initial"],
            terminal_mwh="free",
            **{key: given[key] for key in costs},
        )
        scenario = small.scenario(
            tmp_path,
            [small.unit(0, 1000, quadratic=0.5)],
            demand,
            keys | {"time.step_minutes": 60},
            series={"cost_factor": {"G1": given["gamma"]}},
            minutes=60,
        )
        trace = gridmpc.opf(scenario)
        assert trace.generation.values.ravel() == pytest.approx(exact.generation, abs=2e-3)
        assert trace.state_of_charge.values.ravel() == pytest.approx(exact.level, abs=2e-3)
        assert trace.cost_total.item() == pytest.approx(exact.cost, rel=1e-7)
        seen.add((exact.case, exact.level[-1] > 1e-6))
    assert len(seen) == 4


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"demand": [10, 7]}, "A1 fails.* falls by 3 after step 1"),
        ({"demand": [0, 1]}, "A0"),
        ({"holding_cost": 0}, "A0"),
        ({"initial": 9}, "strictly between"),
        ({"gamma": [1, 2, 3]}, "3 values"),
        ({"demand": [1, np.nan]}, "finite"),
        ({"demand": []}, "sequence"),
        ({"capacity": "9"}, "capacity"),
    ],
)
def test_broken_assumptions_are_named(changes, message):
    given = {"demand": [10, 10], "capacity": 9, "initial": 2, "holding_cost": 2}
    with pytest.raises(gridmpc.InputError, match=message):
        chandy_schedule(**given | changes)
