"""N-1 security, against answers worked by hand and grids from which branches are really taken."""

import numpy as np
import pytest
from scipy.optimize import linprog

import gridmpc
from simulator.operation import method
from simulator.scenario import world
from tests import small
from tests.jobs import command
from tests.physics import check_trace, flows_without, injections, placement
from tests.scenario_files import problems_of
from tests.small import battery, line, unit

UNITS = [unit(10, 300), unit(50, 300, bus=2)]
ENDS = battery(60, 30, name="near") | battery(60, 30, bus=2, name="far")
WIND = {"renewable.farm": {"bus": 1, "capacity_mw": 300}}


def twins(folder, mode, keys=None, units=UNITS, count=2, **more):
    """Equal lines, of 100 MW and 120 in emergency, to a load of 180 MW."""
    lines = [[*line(1, 2, rating=100)[:7], 120, *line(1, 2)[8:]]] * count
    keys = {"security.mode": mode, "plant.network": "dc"} | (keys or {})
    return small.scenario(folder, units, {1: [0] * 4, 2: [180] * 4}, keys, lines=lines, **more)


def run(loaded, policy):
    check_trace(trace := gridmpc.run(loaded, policy, workers=1))
    return trace.squeeze("controller"), gridmpc.summary(trace).iloc[0]


@pytest.mark.parametrize(
    ("policy", "mode", "cost", "percent", "insecure"),
    [
        *((policy, "report", 1800, 150, 4) for policy in ("dc", "ac-lp")),
        *((policy, "preventive", 4200, 100, 0) for policy in small.CONTROLLERS),
        ("dc", "corrective", 4200, 100, 0),
    ],
)
def test_two_lines_carry_what_one_could(tmp_path, policy, mode, cost, percent, insecure):
    trace, row = run(
        twins(tmp_path, mode, {"plant.network": "ac" if policy == "ac-lp" else "dc"}), policy
    )
    assert row["cost_total"] == pytest.approx(cost, rel=2e-3)
    assert row["max_contingency_loading_percent"] == pytest.approx(percent, abs=0.3)
    assert row["insecure_steps"] == insecure
    assert set(trace.worst_contingency.values) <= {"L1", "L2"}
    if mode != "report" and policy != "uc-gsf":
        assert trace.price.values[0] == pytest.approx([10, 50], abs=0.01)
        assert trace.price_day_ahead.values[0] == pytest.approx([10, 50], abs=0.01)


@pytest.mark.parametrize(
    ("policy", "keys", "imported"),
    [
        ("dc", ENDS, 150),
        ("uc-gsf", ENDS, 150),
        ("dc", battery(60, 30, bus=2), 120),
        ("uc-gsf", battery(60, 30, bus=2) | WIND, 150),
        ("dc", battery(5, 30, bus=2, initial_mwh=5) | WIND, 140),
    ],
)
def test_batteries_stand_in_for_a_line(tmp_path, policy, keys, imported):
    series = {"renewable": {"farm": [300] * 4}} if "renewable.farm" in keys else None
    trace, row = run(twins(tmp_path, "corrective", keys, series=series), policy)
    assert trace.flow_from.sum("branch").mean() == pytest.approx(imported, abs=0.01)
    assert row["cost_total"] == pytest.approx(50 * (180 - imported) + 10 * imported * (not series))
    assert row["insecure_steps"] == 0


def test_opf_and_commit_are_secure(tmp_path):
    loaded = twins(tmp_path, "preventive")
    assert gridmpc.opf(loaded, ["dc", "ac-lp"]).cost_total.values == pytest.approx(4200, rel=2e-3)
    assert gridmpc.commit(loaded).cost_total.item() == pytest.approx(4200)
    assert gridmpc.opf(twins(tmp_path, "corrective", ENDS)).cost_total.item() == pytest.approx(3000)


def test_a_unit_is_committed_for_security_and_no_load_is_shed_for_it(tmp_path):
    units = [unit(10, 300), unit(50, 40, 10, bus=2, fixed=100)]
    trace, row = run(twins(tmp_path, "preventive", {"commitment.mode": "uc"}, units), "dc")
    assert trace.generation.values[0] == pytest.approx([140, 40])
    assert trace.contingency_overload.values[0] == pytest.approx([20, 20])
    assert (row["load_shed_mwh"], row["insecure_steps"]) == (0, 4)


@pytest.mark.parametrize(("hours", "reason"), [(0, 2), (1, 4)])
def test_a_unit_is_started_for_security_within_the_day(tmp_path, hours, reason):
    keys = {"commitment.mode": "uc", "commitment.look_ahead_hours": hours}
    keys |= {"forecast.update": "perfect"}
    units, forecast = [unit(10, 300), unit(50, 90, 10, bus=2)], {1: [0] * 4, 2: [100] * 4}
    loaded = twins(tmp_path, "preventive", keys, units, series={"demand_forecast": forecast})
    trace, _ = run(loaded, "dc")
    assert trace.generation.values[1:, 1] == pytest.approx(60)
    assert trace.commitment_reason.values[:, 1].tolist() == [0, reason, reason, reason]


@pytest.mark.parametrize("policy", ["dc", "ac-lp"])
def test_many_limits_in_a_row_shed_no_load_either(tmp_path, policy):
    lines = [line(bus, bus + 1, x=0.01, rating=120) for bus in (1, 1, 2, 2, 3, 3)]
    keys, demand = (
        {"security.mode": "preventive"},
        {bus: [180 * (bus == 4)] * 4 for bus in range(1, 5)},
    )
    trace, row = run(small.scenario(tmp_path, UNITS[:1], demand, keys, lines=lines), policy)
    assert (row["cost_total"], row["insecure_steps"]) == (pytest.approx(1800), 4)
    assert trace.demand_planned.sum() == pytest.approx(4 * 180)


def test_paths_of_error_keep_the_limits_too(tmp_path):
    """Security needs a slow unit from step 6, and no alarm makes up for a turn that misses it."""
    keys = {"security.mode": "preventive", "risk.scenarios": 3, "time.hours": 2}
    keys |= {"commitment": {"mode": "uc", "look_ahead_hours": 2, "intraday": False}}
    keys |= {"generator.G2.start_minutes": 60, "errors.demand.sigma": 0.01, "plant.network": "dc"}
    units, lines = [UNITS[0], unit(50, 90, 10, bus=2, fixed=100)], [line(1, 2, rating=120)] * 2
    demand = {1: [0] * 16, 2: [100] * 6 + [180] * 10}
    trace, _ = run(small.scenario(tmp_path, units, demand, keys, lines=lines), "dc")
    assert trace.committed.values[:, 1].tolist() == [0] * 6 + [1] * 2


def test_a_radial_line_is_left_out_and_named(tmp_path):
    with pytest.warns(gridmpc.GridmpcWarning, match="1 outage is left out.*: L1"):
        trace, row = run(twins(tmp_path, "preventive", count=1), "dc")
    assert not trace.is_contingency.any()
    assert (row["cost_total"], row["max_contingency_loading_percent"]) == (pytest.approx(5000), 0)


@pytest.mark.parametrize("policy", ["uc-gsf", "dc"])
def test_limits_follow_a_real_outage(tmp_path, policy):
    """Three lines may carry all, and lose one in mid-step. Two may then carry 120 MW."""
    event = {"kind": "outage", "target": "branch", "name": "L3", "start": "2021-01-01T00:20"}
    trace, _ = run(twins(tmp_path, "preventive", {"event": [event]}, count=3), policy)
    assert trace.flow_from.values[:, 0] == pytest.approx([60, 90, 60, 60])
    assert trace.contingency_loading.values[:, 0] == pytest.approx([0.75, 1.5, 1, 1])


def test_only_listed_outages_count(tmp_path):
    keys = {"security.outages": ["L1"], "branch.L2.emergency_mva": 170}
    trace, _ = run(twins(tmp_path, "preventive", keys), "dc")
    assert trace.contingency_loading.values[0] == pytest.approx([0, 1])
    assert trace.generation.values[0] == pytest.approx([170, 10])


def meshed(folder, seed, mode, keys=None):
    chance, buses = np.random.default_rng(seed), range(1, 8)
    pairs = [(bus, bus % 7 + 1) for bus in buses] + [(1, 4), (2, 6), (3, 7)]
    lines = [
        line(*ends, chance.uniform(0.05, 0.2), 0.005, chance.uniform(60, 90)) for ends in pairs
    ]
    units = [unit(10, 400), *(unit(chance.uniform(30, 60), 90, bus=bus) for bus in buses[1:])]
    keys = {"security.mode": mode, "plant.network": "dc", "forecast.update": "perfect"} | (
        keys or {}
    )
    keys |= battery(20, 15, bus=4, efficiency=0.9) | {
        "renewable.farm": {"bus": 2, "capacity_mw": 90}
    }
    demand, wind = {bus: chance.uniform(30, 60, 4) for bus in buses}, chance.uniform(20, 90, 4)
    return small.scenario(
        folder, units, demand, keys, lines=lines, series={"renewable": {"farm": wind}}
    )


def can_correct(t, out, step):
    """Whether some move of the battery and cut of the wind keeps the other branches in limits."""
    where = np.vstack([placement(t, "storage_bus"), placement(t, "renewable_bus")])
    flow = flows_without(t, out, step, injections(t).real[step])
    effect = np.column_stack([flows_without(t, out, step, one) for one in where])
    now, limit = t.isel(time=step), t.branch_rating_mva.values + 1e-4
    net, level = (now.discharge - now.charge).item(), now.state_of_charge.item()
    moves = (-min(15 + net, 4 * (20 - level) / 0.9), min(15 - net, 4 * 0.9 * level))
    bounds = [moves, (-now.renewable_output.item(), 0)]
    rows = np.vstack([effect, -effect]), np.append(limit - flow, limit + flow)
    return linprog([0, 0], *rows, [[1, 1]], [0], bounds).success


@pytest.mark.slow
def test_on_a_mesh_each_mode_keeps_its_word_and_costs_in_order(tmp_path):
    lossless, costs = {"controller.dc.loss_blocks": 0}, []
    for mode in ("report", "corrective", "preventive"):
        trace, row = run(meshed(tmp_path, 0, mode, lossless if mode == "report" else {}), "dc")
        is_secure = all(can_correct(trace, out, step) for out in range(10) for step in range(4))
        assert is_secure == (row["insecure_steps"] == 0) == (mode != "report")
        costs.append(row["cost_total"])
    assert row["max_contingency_loading_percent"] == pytest.approx(100)
    assert costs[0] < costs[1] < costs[2]


@pytest.mark.parametrize("mode", ["preventive", "corrective"])
@pytest.mark.parametrize(("blocks", "large"), [(0, 400), (0, 0), (4, 400)])
def test_prices_are_what_a_further_megawatt_costs(tmp_path, monkeypatch, mode, blocks, large):
    monkeypatch.setattr(method, "LARGE_GRID_BRANCHES", large)
    loaded = meshed(tmp_path, 0, mode, {"controller.dc.loss_blocks": blocks})
    trace, demand = gridmpc.opf(loaded), loaded.series("demand")
    demand.iloc[1, 4] += 0.01
    rise = (
        gridmpc.opf(gridmpc.load(loaded, {"series.demand": demand})).cost_total - trace.cost_total
    )
    assert trace.price.values[0, 1, 4] == pytest.approx(rise.item() / 0.0025, rel=0.02)
    assert trace.contingency_overload.max() < 1e-4


@pytest.mark.parametrize("mode", ["preventive", "corrective"])
def test_ac_lp_and_formulate_keep_the_limits(tmp_path, mode):
    loaded = meshed(
        tmp_path, 1, mode, {"plant.network": "ac", "time.hours": 0.5, "time.horizon_steps": 2}
    )
    assert run(loaded, "ac-lp")[0].contingency_overload.max() < 0.5
    assert gridmpc.opf(loaded, "ac-lp").contingency_overload.max() < 0.01
    seen = gridmpc.Simulation(loaded).observe()
    own, built_in = gridmpc.formulate(seen).solve(), gridmpc.controller("dc").decide(seen)
    assert own.generation_mw == pytest.approx(built_in.generation_mw, abs=0.5)


@pytest.mark.usefixtures("no_workers")
def test_policies_and_members_may_differ_in_security(tmp_path, capsys):
    keys = {"policy.secure": {"base": "dc", "security": {"mode": "preventive"}}}
    trace = gridmpc.run(twins(tmp_path, "off", keys), ["dc", "secure"], workers=1)
    table = gridmpc.summary(trace)
    assert table["insecure_steps"].tolist() == pytest.approx([np.nan, 0], nan_ok=True)
    assert "security" in gridmpc.figures(trace)
    assert (gridmpc.bound(trace)["distance"] > -1e-6).all()
    words = ["sweep", tmp_path / "case.m", "-cdc", "--workers=1", "--set=time.hours=1"]
    assert (
        command(capsys, *words, "--vary=security.mode=off,report", "-o", tmp_path / "s.nc")[0] == 0
    )
    steps = gridmpc.summary(tmp_path / "s.nc")["insecure_steps"]
    assert steps.tolist() == pytest.approx([np.nan, 4], nan_ok=True)


def test_what_cannot_keep_the_limits_says_so(tmp_path):
    loaded = twins(tmp_path, "preventive")
    for call in (gridmpc.run, gridmpc.opf):
        with pytest.raises(gridmpc.InputError, match=r"sdp keeps no limits.*security\.mode"):
            call(loaded, "sdp")
    with pytest.raises(gridmpc.InputError, match=r"site keeps no limits.*security\.mode"):
        gridmpc.site(loaded, 10)


@pytest.mark.parametrize(("rates", "limit"), [((0, 0), 100), ((110, 0), 110), ((110, 130), 130)])
def test_the_limit_is_the_shortest_term_rating_that_is_given(tmp_path, rates, limit):
    lines = [[*line(1, 2, rating=100)[:6], *rates, *line(1, 2)[8:]]]
    loaded = small.scenario(tmp_path, UNITS, {1: [0], 2: [9]}, lines=lines)
    assert world.actual_window(loaded, np.arange(1)).after_outage_mva == limit
    doubled = gridmpc.load(loaded, {"branch.L1.rating_mva": 200})
    assert world.actual_window(doubled, np.arange(1)).after_outage_mva == 2 * limit


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        (
            {"security.outages": ["L1", "L99"]},
            "security.outages: no branch or generator L99 is in service",
        ),
        ({"security.outages": ["L1"], "branch.L1.in_service": False}, "no branch or generator L1"),
        ({"security.outages": []}, "at least 1 item"),
        ({"security.outages": "L1"}, "should be a valid list"),
        (
            {"policy.dc.security.outages": ["x"]},
            "policy.dc.security.outages: no branch or generator x",
        ),
    ],
)
def test_wrong_outages_are_refused(keys, cause):
    assert cause in problems_of("ieee14", keys)
