"""The studies of the value of storage and of a forecast, on systems with hand-worked answers."""

import numpy as np
import pandas as pd
import pytest

import gridmpc
from tests.jobs import arguments, command
from tests.small import battery, line, scenario, unit

pytestmark = [pytest.mark.usefixtures("no_workers"), pytest.mark.slow]

KEYS = {"time.step_minutes": 720, "time.hours": 24, "time.warm_up_hours": 0, "plant.network": "dc"}
KEYS |= {"time.horizon_steps": 2, "commitment.horizon_hours": 48}


def test_storage_is_worth_the_price_spread(tmp_path, capsys):
    """Each MW moves 12 MWh a day from $20 to $50, which is $131.4 per kW-year."""
    keys = KEYS | battery(120, 10, initial_mwh=0)
    loaded = scenario(tmp_path, [unit(20, 100), unit(50, 100)], [60, 140] * 2, keys, minutes=720)
    status, shown, said = command(
        capsys, "study", "storage-value", *arguments(loaded), "-o", tmp_path / "out"
    )
    assert status == 0, said
    assert shown.count("$131 per kW-year") >= 12
    assert "Over 2 spans of 24 hours, the scenario's 10.0 MW of storage saves $131" in shown
    assert (tmp_path / "out/storage-value.png").exists()


def test_a_forecast_is_worth_the_commitment_that_it_avoids(tmp_path):
    """Wind is forecast 20 MW too low. From 15 MW of error, G1 seems too small and G2 is committed.
    Its 10 MW cost $20/MWh more, which is $4,800 a day."""
    keys = KEYS | {"commitment.mode": "uc", "generator.G2.start_minutes": 1440}
    keys |= {"renewable.farm.bus": 1, "renewable.farm.capacity_mw": 100}
    series = {"renewable": {"farm": np.full(4, 50)}, "renewable_forecast": {"farm": np.full(4, 30)}}
    units = [unit(20, 100), unit(40, 10, 10)]
    loaded = scenario(tmp_path, units, [135] * 4, keys, series=series, minutes=720)
    table = gridmpc.study("forecast-value", tmp_path / "out", scenario=loaded)
    costs = [table.loc[f"{size}% of the error costs, under dc", "value"] for size in (45, 95, 145)]
    assert costs == pytest.approx([0, 4800 * 365, 4800 * 365])
    better = table.loc["A forecast 10% better is worth, under dc", ["low", "value", "high"]]
    assert better.tolist() == pytest.approx([480 * 365] * 3)
    assert "is worth $175,200 a year (95% interval" in table.attrs["conclusion"]


@pytest.mark.parametrize(
    ("name", "cause"), [("storage-value", "no storage"), ("forecast-value", "no forecast error")]
)
def test_a_scenario_that_does_not_suit_is_refused(tmp_path, name, cause):
    loaded = scenario(tmp_path, [unit(20, 100)], [50] * 4, KEYS, minutes=720)
    with pytest.raises(gridmpc.InputError, match=cause):
        gridmpc.study(name, tmp_path / "out", scenario=loaded)


def test_a_span_that_fails_is_not_counted(tmp_path):
    keys = KEYS | battery(120, 10, initial_mwh=0) | {"commitment.horizon_hours": 24}
    loaded = scenario(
        tmp_path, [unit(20, 100), unit(50, 100)], [60, 140] * 5 + [61, 140], keys, minutes=720
    )
    demand = tmp_path / "demand.csv"
    demand.write_text(demand.read_text().replace(",61", ","))
    with pytest.warns(gridmpc.GridmpcWarning, match="fail"):
        table = gridmpc.study("storage-value", tmp_path / "out", scenario=loaded, spans=6)
    assert table.attrs["conclusion"].startswith("Over 5 spans of 24 hours")
    assert table["value"].tolist() == pytest.approx([131.4] * 12)


def test_a_study_says_what_its_value_leaves_out(tmp_path):
    """The battery relieves an overload of 10 MW for 12 hours a day, and saves no fuel."""
    keys = KEYS | battery(120, 10, initial_mwh=0, bus=2) | {"costs.overload": 100}
    demand, lines = {1: [0] * 4, 2: [60, 110] * 2}, [line(1, 2, rating=100)]
    loaded = scenario(tmp_path, [unit(20, 200)], demand, keys, lines=lines, minutes=720)
    table = gridmpc.study("storage-value", tmp_path / "out", scenario=loaded)
    assert "storage saves $0 per kW-year" in table.attrs["conclusion"]
    notes = (tmp_path / "out/notes.txt").read_text()
    assert "at their prices, the scenario's 10.0 MW of storage saves $438 per kW-year" in notes
    assert "The runs begin from 2021-01-01 to 2021-01-02" in notes
    assert "None of these 2 spans shed load" in notes
    assert not (tmp_path / "out/scenarios").exists()


def test_storage_is_also_valued_without_shed_load(tmp_path):
    """Each day, 5 MW for 12 hours are served at $20 instead of being shed at $1,000."""
    keys = KEYS | battery(120, 10, initial_mwh=0) | {"costs.lost_load": 1000}
    loaded = scenario(tmp_path, [unit(20, 100)], [60, 105] * 2, keys, minutes=720)
    table = gridmpc.study("storage-value", tmp_path / "out", scenario=loaded)
    assert "Without the cost of shed load, the scenario's" in table.attrs["conclusion"]
    for name, dollars in (("value", 980), ("value-without-shed", -20)):
        found = pd.read_csv(tmp_path / f"out/{name}.csv").query("power_mw == 10")["mean"]
        assert found.tolist() == pytest.approx([dollars * 60 * 365 / 10_000] * 4)
