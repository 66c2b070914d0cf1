"""Two settlements, against answers worked by hand and against what must add up."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gridmpc
from gridmpc.results.settlement import settlement_table
from tests import small
from tests.jobs import command, windy
from tests.small import battery, line, unit

KNOWN = {"plant.network": "dc", "forecast.update": "perfect"}


def missed_forecast(folder, keys=None):
    units, forecast = [unit(10, 100), unit(40, 100)], {"demand_forecast": {1: [70] * 4}}
    return small.scenario(folder, units, [110] * 4, KNOWN | (keys or {}), series=forecast)


@pytest.mark.parametrize("policy", ["dc", "ac-lp"])
def test_deviations_are_paid_at_real_time_prices(tmp_path, policy):
    table = gridmpc.settle(gridmpc.run(missed_forecast(tmp_path), policy))
    assert table.index.names == ["controller", "kind", "name"]
    assert list(table) == ["day_ahead", "real_time", "reserve", "cost", "uplift", "profit"]
    assert table.loc[policy].T.to_dict("list") == {
        ("generator", "G1"): pytest.approx([700, 1200, 0, 1000, 0, 900], abs=0.01),
        ("generator", "G2"): pytest.approx([0, 400, 0, 400, 0, 0], abs=0.01),
        ("demand", "1"): pytest.approx([-700, -1600, 0, 0, 0, -2300], abs=0.01),
    }


def test_a_policy_with_no_prices_gets_no_numbers(tmp_path):
    trace = gridmpc.run(missed_forecast(tmp_path), "uc-gsf")
    with pytest.warns(gridmpc.GridmpcWarning, match="uc-gsf gives no real-time prices"):
        table = gridmpc.settle(trace)
    assert table[["real_time", "uplift", "profit"]].isna().all(axis=None)
    assert table["day_ahead"].tolist() == pytest.approx([700, 0, -700])


def test_each_day_is_made_whole_by_itself(tmp_path):
    """G2 idles at $100 an hour. It sets the price on the first day, and G3 on the second."""
    units = [unit(10, 100), unit(40, 50, fixed=100), unit(90, 100)]
    keys = KNOWN | {"time.step_minutes": 720, "time.hours": 48, "time.horizon_steps": 1}
    loaded = small.scenario(tmp_path, units, [120, 120, 170, 170], keys, minutes=720)
    row = gridmpc.settle(gridmpc.run(loaded, "dc")).loc[("dc", "generator", "G2")]
    assert row["uplift"] == pytest.approx(2400)
    assert row["profit"] == pytest.approx(-2400 + 24 * (50 * 50 - 100))


def test_demand_pays_the_devices_and_the_congestion_rent(tmp_path):
    """And the devices' costs are the run's."""
    phase = np.arange(16) / 2
    loaded = small.scenario(
        tmp_path,
        [unit(10, 300, fixed=20), unit(40, 300, bus=2), unit(70, 300, bus=3)],
        {1: 0 * phase + 10, 2: 60 + 30 * np.sin(phase), 3: 150 + 70 * np.cos(phase)},
        KNOWN
        | {"renewable.farm": {"bus": 1, "capacity_mw": 90, "cost_linear": 2}, "time.hours": 4}
        | {"errors.wind.sigma": 0.3, "errors.demand.sigma": 0.1}
        | battery(20, 15, bus=3, efficiency=0.9, discharge_cost=1),
        lines=[line(1, 2), line(2, 3, rating=90), line(1, 3, rating=80)],
        series={"renewable_forecast": {"farm": 45 + 20 * np.sin(phase)}},
    )
    trace = gridmpc.run(loaded, "dc")
    table, t = gridmpc.settle(trace), trace.squeeze("controller")
    injected = -t.demand_planned.values + t.generation_planned.values
    injected[:, [0, 2]] += np.hstack([t.renewable_planned, t.storage_planned])
    planned = injected[:, 1:] @ np.array([[-2, 1, -1], [-1, -1, -2]]) / 3

    def rent(price, flow):
        return (flow * (price.values[:, [1, 2, 2]] - price.values[:, [0, 1, 0]])).sum() / 4

    assert -table["day_ahead"].sum() == pytest.approx(rent(t.price_day_ahead, planned))
    assert -table["day_ahead"].sum() > 1000
    change = rent(t.price, t.flow_from.values - planned)
    assert -table["real_time"].sum() == pytest.approx(change, abs=0.01)
    assert table["cost"].sum() == pytest.approx(float((t.cost_operating + t.cost_start).sum()))


def test_what_an_error_costs_a_farm(tmp_path):
    """It sold 50 MW at $10 and gives 10 MW, so it buys back 40 MW at $40."""
    series = {"renewable_forecast": {"farm": [50] * 4}, "renewable": {"farm": [10] * 4}}
    keys = KNOWN | {"renewable.farm": {"bus": 1, "capacity_mw": 60}} | battery(0.1, 1e-9)
    loaded = small.scenario(
        tmp_path, [unit(10, 100), unit(40, 100)], [120] * 4, keys, series=series
    )
    trace = gridmpc.run(loaded, ["dc", "uc-gsf"])
    farm = settlement_table(trace.sel(controller="dc"), ["renewable"]).iloc[0]
    assert [farm["profit"], farm["forecast_error"]] == pytest.approx([-1100, 1200])
    figures = gridmpc.figures(trace)
    assert {"battery-earnings", "wind-earnings"} <= figures.keys()
    assert figures["wind-error"].axes[0].lines[0].get_xdata() == pytest.approx([1200])


def test_what_cannot_be_settled_says_what_it_lacks(tmp_path):
    with pytest.raises(gridmpc.InputError, match=r"trace\.nc: .* lacks price_day_ahead, .* again"):
        gridmpc.settle(Path(__file__).parents[1] / "format_1" / "trace.nc")
    loaded = missed_forecast(tmp_path)
    for trace in (gridmpc.opf(loaded), gridmpc.commit(loaded)):
        with pytest.raises(gridmpc.InputError, match="this is no run"):
            gridmpc.settle(trace)
    with pytest.raises(gridmpc.InputError, match="needs them all"):
        gridmpc.settle(gridmpc.run(loaded, "dc").isel(time=slice(2)))


@pytest.mark.usefixtures("no_workers")
def test_the_command_settles_a_member_of_a_sweep(tmp_path, capsys):
    loaded, path, csv = windy(tmp_path, 24), tmp_path / "sweep.nc", tmp_path / "table.csv"
    gridmpc.save(gridmpc.sweep(loaded, "dc", seeds=2, workers=1), path)
    status, _, error = command(capsys, "settle", path)
    assert (status, "--member seed=0" in error) == (2, True)
    status, out, _ = command(capsys, "settle", path, "--member", "seed=0", "--csv", csv)
    assert (status, "renewable" in out) == (0, True)
    alone = gridmpc.settle(gridmpc.run(loaded, "dc"))
    assert pd.read_csv(csv)["profit"].tolist() == pytest.approx(alone["profit"].tolist())
    assert command(capsys, "settle", path, "--member", "seed=0", "--csv", csv)[0] == 2


def test_each_island_pays_its_own_reserve_price(tmp_path):
    """One has 5 MW of the 9.5 that it needs, at $500 for two hours. The other has plenty."""
    keys = {"plant.network": "dc", "commitment.reserve_fraction": 0.1}
    case = small.scenario(
        tmp_path, [unit(20, 100), unit(20, 200, bus=2)], {1: [95] * 8, 2: [50] * 8}, keys
    )
    trace = gridmpc.run(case, "dc")
    paid = gridmpc.settle(trace).loc[("dc", "generator"), "reserve"]
    assert paid.tolist() == pytest.approx([5000, 0])
    np.testing.assert_allclose(trace["reserve_price"], 500 * 9.5 / 14.5)
    with pytest.raises(gridmpc.InputError, match="only their mean reserve price"):
        gridmpc.settle(trace.drop_vars("reserve_bus_price"))


@pytest.mark.parametrize(("actual", "price", "moved_mw"), [(160, 10_000, 50), (5, -1000, -40)])
def test_unforeseen_scarcity_sets_its_islands_price(tmp_path, actual, price, moved_mw):
    """G1 expects 50 MW and can give from 10 to 100. The other island is as forecast."""
    keys = {"plant.network": "dc", "forecast.update": "none", "time.step_minutes": 60}
    units, demand = [unit(21, 100, 10), unit(30, 100, bus=3)], {1: [0], 2: [actual], 3: [40]}
    forecast = {"demand_forecast": {1: [0], 2: [50], 3: [40]}}
    case = small.scenario(
        tmp_path, units, demand, keys, lines=[line(1, 2)], series=forecast, minutes=60
    )
    trace = gridmpc.run(case, "dc")
    assert trace["price"].values.ravel() == pytest.approx([price, price, 30])
    table = gridmpc.settle(trace).loc["dc", "real_time"]
    assert table["generator", "G1"] == pytest.approx(price * moved_mw)
