"""Outage factors, against power flows from which the branch is really removed."""

from dataclasses import replace

import numpy as np
import pytest
from pypower.api import case30, ppoption, rundcpf

import gridmpc
from simulator.network import outages
from simulator.network.dc import DcNetwork
from simulator.network.equipment import outage_names
from simulator.network.outages import Contingencies, Corrections
from tests.small import case_text, line, unit


def pypower_flows(case, out):
    case = case | {"branch": case["branch"].copy()}
    case["branch"][out, 10] = 0
    return rundcpf(case, ppoption(VERBOSE=0, OUT_ALL=0))[0]["branch"][:, 13]


@pytest.fixture
def meshed(tmp_path):
    """PYPOWER's 30 buses, with taps and phase shifters."""
    case, probability = case30(), np.random.default_rng(3)
    branch = case["branch"]
    branch[::4, 8] = probability.uniform(0.9, 1.1, len(branch[::4]))
    branch[1::7, 9] = probability.uniform(-6, 6, len(branch[1::7]))
    lines = [line(int(x[0]), int(x[1]), x[3], tap=x[8], shift=x[9]) for x in branch]
    (tmp_path / "case.m").write_text(case_text([unit(1, 9)], dict.fromkeys(range(1, 31), 0), lines))
    return case, gridmpc.load(tmp_path / "case.m").grid


@pytest.mark.parametrize("already_out", [[], [0], [5, 24]])
def test_factors_give_the_flows_of_the_grid_without_the_branch(meshed, already_out, monkeypatch):
    monkeypatch.setattr(outages, "BATCH_SIZE", 7)
    (case, grid), rows = meshed, np.arange(41)
    found = Contingencies(grid, ~np.isin(rows, already_out), None)
    flows = pypower_flows(case, already_out)
    true = np.column_stack([pypower_flows(case, [*already_out, k]) for k in found.listed])
    assert flows[:, None] + found.factors(rows) * flows[found.listed] == pytest.approx(
        true, abs=1e-8
    )
    worst = found.worst(flows[:, None])
    assert np.abs(worst.flow_mw[:, 0]) == pytest.approx(np.abs(true).max(axis=1), abs=1e-8)
    assert {12, 15, 33} <= set(found.splitting)
    assert len(found.listed) + len(found.splitting) + len(already_out) == 41


def test_skipping_branches_misses_no_overload(meshed):
    (_, grid), probability = meshed, np.random.default_rng(1)
    found, room = Contingencies(grid, np.ones(41, bool), None), np.full((41, 3), 25.0)
    for size in (1, 3, 9, 5):
        flows = found.network.flows(size * probability.normal(size=(30, 3)))
        every, quick = (np.abs(found.worst(flows, x).flow_mw) for x in (None, room))
        assert np.maximum(quick, 25) == pytest.approx(np.maximum(every, 25))
        assert size > 1 or (quick == 0).any()


def test_a_correction_counts_for_its_own_outage_and_step(meshed):
    (_, grid), probability = meshed, np.random.default_rng(2)
    found, without = Contingencies(grid, np.ones(41, bool), (("L2",),)), np.arange(41) != 1
    injection, change = probability.normal(size=(30, 2)), probability.normal(size=(30, 1))
    cases = Corrections(np.array([1]), np.array([1]), change)
    worst = found.worst(found.network.flows(injection), corrections=cases)
    true = Contingencies(grid, without, None).network.flows(injection + change * [0, 1])
    assert worst.flow_mw == pytest.approx(true)


def test_a_tie_beside_a_long_line_splits_nothing(meshed):
    _, grid = meshed
    reactance = np.where(np.arange(41) == 0, 1e-6, 10)
    grid = replace(grid, branches=replace(grid.branches, reactance_pu=reactance))
    assert Contingencies(grid, np.ones(41, bool), None).splitting.tolist() == [12, 15, 33]


def with_equipment(grid):
    """L1, L6 and L20 are one device, L9 and L10 another, and L3, L6 and the radial L13 have
    several circuits. Returns the grid, and the share of each row that each contingency leaves."""
    rows = np.arange(41)
    device = np.select([np.isin(rows, [0, 5, 19]), np.isin(rows, [8, 9])], ["T1", "T2"], "")
    circuits = np.select([rows == 2, rows == 5, rows == 12, rows == 30], [2, 2, 3, 0.4], 1)
    branches = replace(grid.branches, device=device, circuits=circuits)
    lost = {
        name: (device == name) | (branches.name == name)
        for name in outage_names(replace(grid, branches=branches))
    }
    left = {name: 1 - is_lost / circuits.clip(1) for name, is_lost in lost.items()}
    return replace(grid, branches=branches), left


def test_devices_and_circuits_give_the_flows_of_the_grid_that_is_left(meshed, monkeypatch):
    monkeypatch.setattr(outages, "BATCH_SIZE", 7)
    case, (grid, left) = meshed[0], with_equipment(meshed[1])
    found, true = Contingencies(grid, np.ones(41, bool), None), []
    names = outage_names(grid)[found.listed]
    assert {"T1", "T2", "L13"} <= set(names)
    assert not {"L1", "L9", "L16"} & set(names)
    flows, rows = pypower_flows(case, []), np.arange(41)
    for outage, name in zip(found.listed, names, strict=True):
        branch, share = case["branch"].copy(), np.where(left[name] > 0, left[name], 1)
        branch[:, 3] /= share
        true.append(pypower_flows(case | {"branch": branch}, left[name] == 0) / share)
        after = found.flow_matrix(rows, np.full(41, outage)) @ flows
        assert after == pytest.approx(true[-1], abs=1e-8)
    highest = np.abs(true).max(axis=0)
    for room in (0.0, 20.0):
        worst = np.abs(found.worst(flows[:, None], np.full((41, 1), room)).flow_mw[:, 0])
        assert worst.clip(room) == pytest.approx(highest.clip(room), abs=1e-8)


@pytest.mark.parametrize("name", ["T1", "L3"])
def test_a_correction_counts_after_the_loss_of_a_device_or_a_circuit(meshed, name):
    (grid, left), probability = with_equipment(meshed[1]), np.random.default_rng(2)
    found, share = Contingencies(grid, np.ones(41, bool), ((name,),)), left[name].clip(1e-9)
    injection, change = probability.normal(size=(2, 30, 1))
    cases = Corrections(found.listed, np.array([0]), change)
    worst = found.worst(found.network.flows(injection), corrections=cases)
    weaker = replace(grid.branches, reactance_pu=grid.branches.reactance_pu / share)
    network = DcNetwork(replace(grid, branches=weaker), left[name] > 0)
    assert worst.flow_mw == pytest.approx(network.flows(injection + change) / share[:, None])
    effect = found.shift_factors(np.arange(41), found.listed.repeat(41))
    assert effect == pytest.approx(network.shift_factors(np.arange(41)) / share[:, None], abs=1e-9)
