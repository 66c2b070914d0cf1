import itertools
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest

import gridmpc
from controllers.commitment import day_ahead, search
from controllers.commitment.branching import branch
from controllers.solvers.highs import Basis, PersistentLp, solve_integer
from simulator.data.operating_point import Reason
from simulator.errors import SolveError
from tests.physics import check_minimum_times, check_trace
from tests.small import CONTROLLERS, START, case_text, line, scenario, unit

COMMITTED = {"commitment.mode": "uc"}


def run(case, controllers="dc"):
    trace = gridmpc.run(case, controllers)
    check_trace(trace)
    check_minimum_times(trace)
    assert (trace.status < 2).all()
    return trace


def cheapest_by_enumeration(demand, units):
    """Every schedule that keeps the minimum times, dispatched in merit order."""

    def schedules(up, down):
        for on in itertools.product([0, 1], repeat=len(demand)):
            inner = [(state, len(list(run))) for state, run in itertools.groupby(on)][:-1]
            inner = inner if on[0] else inner[1:]
            if all(length >= (up if state else down) for state, length in inner):
                yield on

    price, low, high, fixed, start, up, down = (
        np.array(x)[:, None] for x in zip(*units, strict=True)
    )
    on = np.array(list(itertools.product(*map(schedules, up[:, 0], down[:, 0]))))
    left, cost = demand - (on * low).sum(1), (on * (fixed + price * low)).sum((1, 2))
    cost = cost + ((np.diff(on) > 0) * start).sum((1, 2)) + 1000 * (-left).clip(0).sum(1)
    for k in np.argsort(price[:, 0]):
        used = np.clip(left, 0, on[:, k] * (high[k] - low[k]))
        left, cost = left - used, cost + price[k] * used.sum(1)
    return (cost + 10_000 * left.clip(0).sum(1)).min()


def three_units(folder, seed):
    """A random scenario, and its least cost."""
    rng = np.random.default_rng(seed)
    units = [
        (
            price,
            rng.uniform(10, 40),
            60,
            rng.uniform(0, 300),
            rng.uniform(0, 500),
            *rng.integers(1, 4, 2),
        )
        for price in (10, 20, 40)
    ]
    demand, keys = rng.uniform(20, 170, 6), COMMITTED | {"time.step_minutes": 60}
    for name, (*_, start, up, down) in enumerate(units, 1):
        own = {"start_cost": start, "min_up_hours": up, "min_down_hours": down}
        keys |= {f"generator.G{name}.{key}": value for key, value in own.items()}
    rows = [unit(price, high, low, fixed=fixed) for price, low, high, fixed, *_ in units]
    return scenario(folder, rows, demand, keys, minutes=60), cheapest_by_enumeration(demand, units)


@pytest.mark.parametrize("seed", range(6))
def test_the_plan_is_the_cheapest_of_all_schedules(tmp_path, seed):
    case, least = three_units(tmp_path, seed)
    assert run(case).cost_total.item() == pytest.approx(least)


def first_commitment(case):
    with mock.patch.object(day_ahead, "commit", side_effect=search.commit) as commit:
        gridmpc.run(case, "uc-gsf")
    return commit.call_args_list[0].args[0]


@pytest.mark.parametrize("seed", range(6))
def test_branching_brackets_the_least_cost_and_closes_on_it(tmp_path, seed):
    case, least = three_units(tmp_path, seed)
    commitment = first_commitment(case)
    assert search.solve_lp_relaxation(commitment, Basis()).cost < least - 1
    for gap, nodes in [(1e-7, 1), (1e-7, 4), (1e-7, 1000), (0.02, 1000)]:
        found = branch(*_loaded(commitment), 10 * least, gap, nodes, Basis())
        assert found.bound <= least + 1e-6
        if nodes == 1000:
            cost = search.solve_lp_relaxation(commitment.within(found.on, found.on), Basis()).cost
            assert least - 1e-6 <= cost <= found.bound / (1 - gap)
    known = branch(*_loaded(commitment), least, 1e-7, 1000, Basis())
    assert (known.on, known.bound) == (None, pytest.approx(least))


def test_branching_proves_nothing_where_the_solver_fails(tmp_path):
    case, least = three_units(tmp_path, 0)
    commitment = first_commitment(case)
    with mock.patch.object(PersistentLp, "solve", side_effect=SolveError("lost")):
        found = branch(*_loaded(commitment), 2 * least, 0.01, 1000, Basis())
    assert (found.on, found.bound) == (None, -np.inf)


@pytest.mark.parametrize(("seed", "nodes"), [(2, None), (0, 1), (1, 5)])
def test_the_quick_searches_keep_their_gap_to_the_plain_one(tmp_path, seed, nodes):
    """Too many units for an exact search, half of them behind a line that binds. With too few
    nodes to reach any schedule, the relaxation is rounded and the wider gap is still true."""
    rng, gap = np.random.default_rng(seed), 0.001
    keys = COMMITTED | {"time.step_minutes": 60, "commitment.gap": gap}
    keys |= {"commitment.max_nodes": nodes} if nodes else {}
    units = [
        unit(rng.uniform(10, 20) * bus, 60, 40, fixed=rng.uniform(0, 300), bus=bus)
        for bus in [1, 2] * 11
    ]
    for name in range(1, len(units) + 1):
        keys[f"generator.G{name}.start_cost"] = rng.uniform(0, 500)
        keys[f"generator.G{name}.min_up_hours"] = int(rng.integers(1, 4))
    demand = {1: rng.uniform(50, 150, 5), 2: rng.uniform(100, 300, 5)}
    lines = [line(1, 2, 0.01, rating=90)]
    commitment = first_commitment(scenario(tmp_path, units, demand, keys, lines=lines, minutes=60))
    with mock.patch.object(search, "branch", side_effect=branch) as branching:
        best, proven, _ = search.commit(commitment, Basis())
    assert branching.called
    monitored = replace(commitment.network, monitored=np.ones((1, 5), bool))
    least = solve_integer(replace(commitment, network=monitored).build()[0], 0, 10**6).objective
    assert best.cost * (1 - proven) - 1e-6 <= least <= best.cost + 1e-6
    assert nodes or proven <= gap


@pytest.mark.parametrize(("fraction", "second_is_on"), [(0.1, 0), (0.2, 1)])
def test_reserve_commits_a_unit_that_energy_does_not_need(tmp_path, fraction, second_is_on):
    keys = COMMITTED | {"commitment.reserve_fraction": fraction}
    trace = run(scenario(tmp_path, [unit(10, 100), unit(30, 50, 10)], [90] * 4, keys))
    assert (trace.committed.sel(generator="G2") == second_is_on).all()
    assert (trace.reserve_shortfall == 0).all()


def test_dispatch_holds_reserve_and_traces_what_it_cannot(tmp_path):
    """G2 can add only 5 MW in ten minutes, so G1 must stay 13 MW under its maximum."""
    keys = {"commitment.reserve_fraction": 0.15, "generator.G2.ramp_mw_per_min": 0.5}
    units = [unit(10, 100), unit(30, 100)]
    trace = run(scenario(tmp_path, units, [120] * 4, keys), ["dc", "ac-lp"])
    np.testing.assert_allclose(trace.generation.sel(generator="G1"), 87, atol=1e-4)
    short = run(scenario(tmp_path, units, [190] * 4, keys))
    np.testing.assert_allclose(short.reserve_shortfall, 28.5 - 10)
    assert short.cost_total.item() == pytest.approx(short.cost_operating.sum().item())


def test_a_line_limit_commits_the_unit_behind_it(tmp_path):
    units, lines = [unit(10, 200), unit(50, 60, 20, bus=2)], [line(1, 2, 0.01, rating=80)]
    demand = {1: [0] * 8, 2: [70] * 4 + [100] * 4}
    trace = run(scenario(tmp_path, units, demand, COMMITTED, lines=lines))
    assert list(trace.committed.sel(generator="G2")) == [0] * 4 + [1] * 4


def test_the_plan_allows_for_losses(tmp_path):
    units, demand = [unit(10, 101), unit(50, 60, 5, bus=2)], {1: [0] * 4, 2: [100] * 4}
    keys, lines = COMMITTED | {"commitment.intraday": False}, [line(1, 2, 0.05, r=0.02)]
    assert run(scenario(tmp_path, units, demand, keys, lines=lines)).committed.all()
    lossless = scenario(tmp_path, units, demand, keys | {"plant.network": "dc"}, lines=lines)
    assert not run(lossless, "uc-gsf").committed.sel(generator="G2").any()


def surprise(folder, **keys):
    """Demand jumps to 130 MW, unforeseen, in the fifth step. G2 is slow and G3 is fast."""
    units = [unit(10, 100), unit(20, 80, 10), unit(50, 80, 10)]
    keys |= COMMITTED | {"generator.G2.min_down_hours": 8, "generator.G3.min_up_hours": 2}
    keys |= {"generator.G3.start_cost": 70, "forecast.fade_per_hour": 1}
    series = {"demand_forecast": {1: [80] * 18}}
    return scenario(folder, units, [80] * 4 + [130] * 5 + [80] * 9, keys, series=series)


@pytest.mark.parametrize(("notice", "first"), [(None, 6), (0, 5), (45, 8)])
def test_a_fast_unit_starts_after_its_notice_and_keeps_its_minimum_time(tmp_path, notice, first):
    trace = run(surprise(tmp_path, **{"generator.G3.start_minutes": notice}), CONTROLLERS)
    reason = trace.commitment_reason.sel(generator="G3").values
    assert list(np.flatnonzero(reason)[[0, 7]]) == [first, first + 7]
    assert set(reason) == {Reason.OFF, Reason.INTRADAY}
    assert not reason[-1]
    assert not trace.committed.sel(generator="G2").any()
    np.testing.assert_allclose(gridmpc.summary(trace).load_shed_mwh, 30 * (first - 4) / 4)
    np.testing.assert_allclose(trace.cost_start.sum("time"), 70)


def test_without_intraday_commitment_the_load_is_shed(tmp_path):
    trace = run(surprise(tmp_path, **{"commitment.intraday": False}))
    assert gridmpc.summary(trace).load_shed_mwh.item() == pytest.approx(30 * 5 / 4)


def test_an_intraday_start_keeps_its_minimum_time_across_midnight(tmp_path):
    demand, keys = np.full(48, 80), COMMITTED | {"time.hours": 48, "time.step_minutes": 60}
    demand[22] = 130
    keys |= {"generator.G2.min_up_hours": 3, "generator.G2.start_minutes": 0}
    units, series = [unit(10, 100), unit(50, 80, 10)], {"demand_forecast": {1: [80] * 48}}
    trace = run(scenario(tmp_path, units, demand, keys, series=series, minutes=60))
    on = np.flatnonzero(trace.committed.sel(generator="G2"))
    assert list(on[:3]) == [22, 23, 24]
    assert on[-1] < 30


@pytest.mark.parametrize(("mvar", "is_needed"), [(20, False), (70, True)])
def test_a_unit_is_committed_only_where_voltage_cannot_otherwise_be_held(tmp_path, mvar, is_needed):
    """With 1.1 p.u. at the source, about 50 MVAr pulls the far end down to 0.9."""
    units = [unit(10, 200), unit(90, 50, 5, bus=2, mvar=80), unit(80, 50, 5, bus=1)]
    path = tmp_path / "weak.m"
    path.write_text(case_text(units, {1: 0, 2: (50, mvar)}, [line(1, 2, 0.3)]))
    trace = run(gridmpc.load(path, {"time.hours": 1, "time.start": START}), "ac-lp")
    assert (trace.commitment_reason == [Reason.DAY_AHEAD, Reason.VOLTAGE * is_needed, 0]).all()
    assert trace.voltage.min() > 0.9 - 1e-3


def test_a_fast_unit_starts_when_the_others_cannot_ramp_in_time(tmp_path):
    lost = {"kind": "outage", "target": "generator", "name": "G1", "start": f"{START[:11]}00:30"}
    keys = COMMITTED | {"event": [lost], "generator.G2.ramp_mw_per_min": 0.5}
    units = [unit(10, 100), unit(20, 300, 20), unit(90, 100, 10)]
    trace = run(scenario(tmp_path, units, [120] * 8, keys), CONTROLLERS)
    np.testing.assert_allclose(
        trace.load_shed[..., 0], [[0, 0, 92.5, 0, 0, 0, 0, 0]] * 3, atol=1e-4
    )


def test_a_plan_made_during_an_outage_is_made_again_when_it_ends(tmp_path):
    times = {"start": "2021-01-01T23:00", "end": "2021-01-02T01:00"}
    keys = {"event": [{"kind": "outage", "target": "generator", "name": "G1", **times}]}
    keys |= COMMITTED | {"time.hours": 30, "time.step_minutes": 60}
    case = scenario(tmp_path, [unit(10, 100, 20), unit(100, 100)], [80] * 30, keys, minutes=60)
    np.testing.assert_allclose(run(case, ["uc-gsf", "dc"]).cost_total, 80 * (28 * 10 + 2 * 100))


def _loaded(commitment):
    return *commitment.build()[:2], commitment.problem.window
