import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gridmpc
from gridmpc.results import table
from tests import small
from tests.jobs import windy
from tests.small import line, scenario, unit


@pytest.fixture(scope="module")
def trace(tmp_path_factory):
    return gridmpc.run(windy(tmp_path_factory.mktemp("windy"), 15), ["uc-gsf", "dc"])


def sweep_with_costs(trace, baseline, other):
    costs = np.column_stack([baseline, other]).astype(float)
    return trace.assign(
        cost_total=(("seed", "controller"), costs),
        failure=("seed", np.where(np.isnan(costs[:, 0]), "failed", "")),
        step_minutes=("seed", np.full(len(costs), 180)),
    )


def test_a_hand_worked_run(tmp_path):
    """Half an hour of 100 MW at $20; in the first quarter, 30 MW more are shed."""
    demand, keys = {1: [0, 0], 2: [130, 100]}, {"plant.network": "dc"}
    loaded = scenario(tmp_path, [unit(20, 100)], demand, keys, lines=[line(1, 2, rating=200)])
    row = gridmpc.summary(gridmpc.run(loaded, "dc")).loc["dc"]
    expected = {"cost_total": 76_000, "load_shed_mwh": 7.5, "max_loading_percent": 50}
    assert row[list(expected)].to_dict() == pytest.approx(expected)
    assert np.isnan(row["saving"])


def test_violations_are_priced_by_the_traces_keys(tmp_path):
    """For an hour, 100 MW cross a line of 80, and 20 MW of headroom stand where 50 are asked."""
    keys = {"plant.network": "dc", "commitment.reserve_fraction": 0.5}
    keys |= {"costs.overload": 30, "costs.reserve_shortfall": 7}
    demand, lines = {1: [0] * 4, 2: [100] * 4}, [line(1, 2, rating=80)]
    loaded = scenario(tmp_path, [unit(20, 120)], demand, keys, lines=lines)
    row = gridmpc.summary(gridmpc.run(loaded, "dc")).loc["dc"]
    assert row["cost_violation"] == pytest.approx(20 * 30 + 30 * 7)
    assert row["cost_adjusted"] == pytest.approx(2000 + 810)


@pytest.mark.parametrize(
    ("labels", "stored", "asked", "savings"),
    [
        (["a", "uc-gsf"], None, None, [-10, 0]),
        (["a", "b"], None, None, [0, 10]),
        (["a", "uc-gsf"], "a", None, [0, 10]),
        (["a", "uc-gsf"], "selected away", None, [-10, 0]),
        (["a", "b"], "a", "b", [-10, 0]),
        (["uc-gsf"], None, None, [0]),
        (["a"], "a", None, [np.nan]),
    ],
)
def test_the_baseline(trace, labels, stored, asked, savings):
    trace = trace.assign(cost_total=("controller", [100.0, 90.0]))
    trace = trace.isel(controller=slice(len(labels))).assign_coords(controller=labels)
    found = gridmpc.summary(
        trace.assign_attrs({"baseline": stored} if stored else {}), baseline=asked
    )
    assert found["saving"].tolist() == pytest.approx(savings, nan_ok=True)


def test_an_unknown_baseline_is_refused(trace):
    with pytest.raises(gridmpc.InputError, match="'DC' did not run; choose from uc-gsf, dc"):
        gridmpc.summary(trace, baseline="DC")


def test_the_saving_is_paired_and_leaves_failures_out(trace):
    """Savings of 10, 20 and 30 have a deviation of 10, and tables give t(0.975, 2) = 4.3027."""
    sweep = sweep_with_costs(trace, [1000, np.nan, 5000, 3000], [990, np.nan, 4980, 2970])
    row, margin = gridmpc.summary(sweep).loc["dc"], 4.3027 * 10 / np.sqrt(3)
    expected = {
        "cost_total": 2980,
        "cost_total_worst5": 4980,
        "saving": 20,
        "saving_low": 20 - margin,
        "saving_high": 20 + margin,
        "saving_percent": 100 * 20 / 3000,
        "members": 3,
        "failed": 1,
    }
    assert row[list(expected)].to_dict() == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(("seeds", "worst"), [(1, 1), (20, 20), (21, 20.5), (60, 59), (100, 98)])
def test_worst_twentieth(trace, seeds, worst):
    costs = np.random.default_rng(0).permutation(seeds) + 1
    row = gridmpc.summary(sweep_with_costs(trace, costs, costs)).loc["dc"]
    assert row["cost_total_worst5"] == worst
    assert np.isnan(row["saving_low"]) == (seeds == 1)


def test_reading_in_pieces_changes_nothing(trace, monkeypatch):
    """The second member is one step long."""
    results = [name for name, values in trace.items() if "controller" in values.dims]
    short = trace[results].isel(time=[0]).reindex(time=trace["time"])
    sweep = trace.assign(xr.concat([trace[results], short], "seed").data_vars)
    sweep = sweep.assign(failure=("seed", ["", ""]), step_minutes=("seed", [180, 60]))
    whole = [gridmpc.summary(trace), gridmpc.summary(sweep)]
    monkeypatch.setattr(table, "MAX_CELLS_IN_MEMORY", 20)
    for dataset, expected in zip([trace, sweep], whole, strict=True):
        pd.testing.assert_frame_equal(gridmpc.summary(dataset), expected)


def test_what_a_load_bids_has_a_row_of_its_own(tmp_path):
    """For an hour, a $20 unit serves 50 MW, and 30 MW more that bid $500."""
    units = [small.unit(20, 100), small.unit(500, 0, -30)]
    bidding = gridmpc.summary(gridmpc.run(small.scenario(tmp_path, units, [50] * 4), "dc"))
    parts = bidding.loc["dc", ["cost_operating", "cost_bids", "cost_total"]]
    assert parts.tolist() == pytest.approx([1600, -15_000, -13_400], abs=0.01)
    plain = gridmpc.summary(gridmpc.run(small.scenario(tmp_path, units[:1], [50] * 4), "dc"))
    assert "cost_bids" not in plain
