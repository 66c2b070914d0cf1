"""`commit` against every schedule of tiny cases, so that no shortcut can cut off the optimum."""

from itertools import groupby, product

import numpy as np
import pytest
from scipy.optimize import linprog

import gridmpc
from tests import small

HOURS, LOST_LOAD, SURPLUS = 4, 300, 40


def random_unit(probability):
    """The keys of a generator. Zeros are frequent, since they are what shortcuts look for."""

    def pick(*values):
        return values[probability.integers(len(values))]

    low, high = pick((0, 100), (0, 100), (0, 60), (20, 80), (30, 30), (-40, 60), (-50, -10))
    keys = {
        "min_mw": low,
        "max_mw": high,
        "cost_linear": pick(-5, 10, 25, 60),
        "cost_fixed": pick(0, 0, 0, -20, 300),
        "ramp_mw_per_min": pick(10, 25, 200) / 60,
        "ramp_down_mw_per_min": pick(10, 25, 200) / 60,
        "min_up_hours": pick(0, 0, 2, 3),
        "min_down_hours": pick(0, 0, 2, 3),
        "start_costs": pick([[0, 0]], [[0, 0]], [[0, 200]], [[0, 0], [2, 500]]),
        "stop_cost": pick(0, 0, 150, 2000),
        "initial_hours": pick(-5, -1, 1, 5),
    }
    keys |= {
        x: max(low, pick(0, 15, 70, 100)) for x in ("starting_mw", "stopping_mw") if pick(0, 1)
    }
    if keys["initial_hours"] > 0 and pick(0, 1, 1):
        keys["initial_mw"] = pick(low, high, (low + high) / 2)
    return keys


def switching_costs(unit, on):
    """Infinite for a schedule that breaks a minimum time."""
    past = [unit["initial_hours"] > 0] * abs(unit["initial_hours"])
    runs = [(state, len(list(hours))) for state, hours in groupby([*past, *on])][:-1]
    if any(hours < unit["min_up_hours" if state else "min_down_hours"] for state, hours in runs):
        return np.inf
    offs = [hours for state, hours in runs if not state]
    stops = unit["stop_cost"] * (len(runs) - len(offs))
    return stops + sum(
        max(cost for since, cost in unit["start_costs"] if off >= since) for off in offs
    )


def limits(unit, on):
    """The range of output by hour, and the range of its change, as the manual states them."""
    low, high = unit["min_mw"], unit["max_mw"]
    up, down = 60 * unit["ramp_mw_per_min"], 60 * unit["ramp_down_mw_per_min"]
    first = np.clip([-down, unit.get("starting_mw", up)], low, high)
    last = np.clip([-up, unit.get("stopping_mw", down)], low, high)
    states, before = [unit["initial_hours"] > 0, *on, True], unit.get("initial_mw")
    if before is not None and not on[0] and not last[0] - 1e-9 <= before <= last[1] + 1e-9:
        return None
    ranges, changes = [], []
    for hour in range(HOURS):
        was_on, is_on, stays = states[hour : hour + 3]
        bounds = [(low, high), *[first] * (not was_on), *[last] * (not stays)]
        if hour == 0 and before is not None:
            bounds.append((before - down, before + up))
        ranges.append(is_on * np.array([max(x[0] for x in bounds), min(x[1] for x in bounds)]))
        changes.append((down, up) if was_on and is_on else (1e4, 1e4))
    return None if any(a > b + 1e-9 for a, b in ranges) else (np.sort(ranges), changes[1:])


def cheapest(units, demand):
    """The variables are each unit's output, shed load and surplus, by hour."""
    options = [
        [
            (fixed + unit["cost_fixed"] * sum(on), *found)
            for on in product([False, True], repeat=HOURS)
            if np.isfinite(fixed := switching_costs(unit, on)) and (found := limits(unit, on))
        ]
        for unit in units
    ]
    prices = np.repeat([*(unit["cost_linear"] for unit in units), LOST_LOAD, SURPLUS], HOURS)
    variables = np.eye(len(prices)).reshape(-1, HOURS, len(prices))
    change = np.diff(variables[:-2], axis=1).reshape(-1, len(prices))
    balance, best = variables[:-1].sum(axis=0) - variables[-1], np.inf
    for schedule in product(*options):
        fixed, ranges, changes = zip(*schedule, strict=True)
        bounds, (down, up) = [*np.vstack(ranges), *[(0, None)] * 2 * HOURS], np.vstack(changes).T
        rows = np.vstack([change, -change]), np.hstack([up, down])
        if (found := linprog(prices, *rows, balance, demand, bounds)).success:
            best = min(best, found.fun + sum(fixed))
    return best


def plan(folder, units, demand):
    keys = {"commitment.mode": "uc", "time.step_minutes": 60, "plant.network": "dc"}
    keys |= {"costs.lost_load": LOST_LOAD, "costs.surplus": SURPLUS}
    keys |= {f"generator.G{row + 1}": unit for row, unit in enumerate(units)}
    rows = [small.unit(1, 1)] * len(units)
    return gridmpc.commit(small.scenario(folder, rows, demand, keys, minutes=60))


@pytest.mark.filterwarnings("ignore::gridmpc.GridmpcWarning")
@pytest.mark.parametrize("seed", range(8))
def test_the_plan_and_its_bound_are_the_cheapest_of_all_schedules(tmp_path, seed):
    probability = np.random.default_rng(seed)
    units, demand = (
        [random_unit(probability) for _ in range(2)],
        probability.choice([5, 40, 70, 130], HOURS),
    )
    trace, best = plan(tmp_path, units, demand), cheapest(units, demand)
    assert trace.cost_total.item() == pytest.approx(best, rel=1e-6, abs=1e-3)
    assert trace.lower_bound.item() <= best + 1e-3


@pytest.mark.parametrize(
    ("keys", "demand", "dollars"),
    [
        ({"starting_mw": 60, "initial_hours": -5}, [0, 60, 60], 10 * 120),
        ({"stopping_mw": 60, "initial_mw": 60}, [60, 0, 0], 10 * 60),
        ({"starting_mw": 90, "initial_hours": -5, "min_mw": 20}, [0, 90, 100], 10 * 190),
    ],
)
def test_a_slow_unit_may_start_and_stop_beyond_its_ramp(tmp_path, keys, demand, dollars):
    slow = {"max_mw": 100, "cost_linear": 10, "ramp_mw_per_min": 10 / 60} | keys
    trace = plan(tmp_path, [slow, {"max_mw": 100, "cost_linear": 50}], demand)
    assert [trace.cost_total.item(), trace.lower_bound.item()] == pytest.approx([dollars] * 2)
