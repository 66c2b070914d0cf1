"""The reference values come from the papers' problems, written out and solved on their own."""

import json

import numpy as np
import pytest
import xarray as xr

import gridmpc
from gridmpc.studies import felder_hiskens, gayme_topcu, thrampoulidis
from gridmpc.studies.folder import StudyFolder
from tests import small
from tests.jobs import command
from tests.physics import check_trace


@pytest.fixture
def folder(tmp_path):
    return StudyFolder(tmp_path, overwrite=False, on_step=lambda: None)


@pytest.mark.slow
def test_chandy(tmp_path, capsys):
    status, out, error = command(capsys, "study", "chandy", "-o", tmp_path, "--json")
    assert (status, "12/12" in error) == (0, True)
    value = {row["claim"]: row["value"] for row in json.loads(out)["findings"]}
    assert value["Example 1: objective"] == pytest.approx(30187.30, abs=0.005)
    assert value["Example 2: objective"] == pytest.approx(21803.62, abs=0.005)
    assert value["Table I: one generator, fixed cost"] == pytest.approx(98.7, abs=0.05)
    assert value["The same with Example 2's equal links"] == pytest.approx(97.5, abs=0.05)
    trace = gridmpc.open_trace(tmp_path / "example-1.nc")
    level, output = trace.state_of_charge.values.ravel(), trace.generation.values.ravel()
    assert list(np.flatnonzero(level > 25 - 1e-4) + 1) == [2, 10, 11, 12, 13, 14]
    assert [level[-1], output[0], output[-1]] == pytest.approx([0, 59.848, 37.568], abs=5e-4)
    assert len(list(tmp_path.glob("figure-*.png"))) == 5
    check_trace(gridmpc.opf(tmp_path / "scenarios" / "example-3-varying.toml"), network="dc")


@pytest.mark.slow
def test_thrampoulidis(tmp_path, monkeypatch):
    monkeypatch.setattr(thrampoulidis, "BUDGET_SWEEP_MWH", np.linspace(0.75, 2.25, 4))
    monkeypatch.setattr(thrampoulidis, "LINE_SWEEP_MW", np.array([0.9, 2]))
    table = gridmpc.study("thrampoulidis", tmp_path)
    assert "differs" not in set(table.verdict)
    for claim, value in {
        "Proposition 3: f_min at h = 1": 0.880769,
        "Proposition 4: h_min at f = 0.9": 0.75,
        "Proposition 5: h_sat": 1.49,
        "Cost at h = 1": 8.319868,
        "Proposition 5: cost from h_sat on": 8.293943,
    }.items():
        assert table.value[claim] == pytest.approx(value, rel=1e-5)
    assert xr.load_dataset(tmp_path / "curves.nc").sizes == {"line": 2, "budget": 4}


@pytest.mark.parametrize(("size", "peak"), [(0, 0.72), (32, 0.55)])
def test_gayme_and_topcu_on_14_buses(folder, size, peak):
    case = gayme_topcu.solve(folder, "ieee14", "quadratic-varying", size)
    output = case.generation.values
    assert output[:, 1].max() == pytest.approx(peak, abs=0.02)
    assert output[:, 2:].max() < 1e-3
    linear = np.where(np.arange(24) < 15, 2, 4) @ output[:, :2].sum(axis=1)
    assert case.objective.item() == pytest.approx(
        linear + (output[:, :2] ** 2 @ [0.043, 0.25]).sum(), rel=1e-4
    )


def test_the_plan_is_set_beside_what_the_plant_could_do(tmp_path):
    """A full battery, 0.9 each way, is asked to waste 10 MW: 52.6 MW in and 42.6 MW out."""
    keys = small.battery(100, 100, efficiency=0.9, initial_mwh=100)
    keys |= {"controller.dc.complementarity": False, "time.step_minutes": 60}
    trace = gridmpc.run(small.scenario(tmp_path, [small.unit(10, 100, 100)], [90], keys), "dc")
    found = felder_hiskens.system_totals(trace).squeeze()
    assert found.both.item() == pytest.approx(42.63, abs=0.01)
    assert found.storage_demand_planned.item() == pytest.approx(10)
    assert found.level_change_planned.item() == pytest.approx(0, abs=1e-6)
    assert found.understated.item() == pytest.approx(0.9 * 10)
    assert found.storage_demand.item() == pytest.approx(0)


def test_an_unknown_study_and_a_used_folder_are_refused(tmp_path):
    with pytest.raises(gridmpc.InputError, match="chandy"):
        gridmpc.study("chandi", tmp_path)
    (tmp_path / "mine.txt").touch()
    with pytest.raises(gridmpc.InputError, match="not empty"):
        gridmpc.study("chandy", tmp_path)
    with pytest.raises(gridmpc.InputError, match="cannot be written"):
        gridmpc.study("chandy", tmp_path / "mine.txt")
