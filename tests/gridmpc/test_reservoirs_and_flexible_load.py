"""Stores with an inflow or a draw, against answers that were worked by hand."""

import numpy as np
import pytest

import gridmpc
from simulator.errors import InputError
from tests.physics import check_trace
from tests.small import (
    CONTROLLERS,
    EVERY_DISPATCHER,
    battery,
    hourly,
    unit,
)

UNITS = [unit(20, 100), unit(80, 200)]
DAY = [90] * 18 + [140] * 4 + [90] * 2
DAM = battery(200, 50, name="dam", charge_mw=0, inflow_mw=10, initial_mwh=20)
DEPOT = battery(120, 30, name="depot", discharge_mw=0, inflow_mw=-5, initial_mwh=60)


def every_result(case, controllers=CONTROLLERS):
    return (
        gridmpc.run(case, controllers, on_error="raise"),
        gridmpc.opf(case, "dc"),
        gridmpc.commit(case),
    )


def test_a_reservoir_keeps_its_water_for_the_peak(tmp_path):
    """Of 2,360 MWh of load, water serves 240, and the unit at $20 the rest."""
    for trace in every_result(hourly(tmp_path, UNITS, DAY, DAM)):
        assert trace.cost_total.values == pytest.approx(42_400, abs=1)
        assert trace.spill.max() < 1e-6
        check_trace(trace)


def test_a_depot_takes_nothing_in_the_peak(tmp_path):
    """The unit at $80 gives the peak's 160 MWh, and that at $20 the other 2,320."""
    for trace in every_result(hourly(tmp_path, UNITS, DAY, DEPOT)):
        assert trace.cost_total.values == pytest.approx(59_200, abs=1)
        assert trace.charge[:, 18:22].max() < 1e-4
        check_trace(trace)


@pytest.mark.parametrize("network", ["ac", "dc"])
def test_inflow_that_does_not_fit_is_spilt(tmp_path, network):
    keys = battery(30, 10, charge_mw=0, initial_mwh=30) | {"plant.network": network}
    case = hourly(tmp_path, UNITS, [50] * 3, keys, series={"inflow": {"battery": [25, 10, 40]}})
    trace = gridmpc.run(case, EVERY_DISPATCHER, on_error="raise")
    assert trace.spill.values[..., 0] == pytest.approx(np.tile([15, 0, 30], (4, 1)), abs=0.01)
    check_trace(trace)


def test_the_least_level_is_kept(tmp_path):
    keys = battery(100, 50, min_mwh=35, initial_mwh=60, terminal_mwh="free")
    for trace in every_result(hourly(tmp_path, UNITS, [140, 140], keys)):
        assert trace.discharge.sum("time").values == pytest.approx(25, abs=1e-3)
        check_trace(trace)


def test_a_draw_that_is_not_met_is_shed_load(tmp_path):
    """In the second hour the depot is asked for 50 MWh. It holds 10, and can take 20."""
    keys = battery(10, 20, name="depot", discharge_mw=0)
    case = hourly(tmp_path, UNITS, [50] * 3, keys, series={"inflow": {"depot": [0, -50, 0]}})
    trace = gridmpc.run(case, CONTROLLERS, on_error="raise")
    check_trace(trace)
    result = gridmpc.summary(trace)
    assert result["load_shed_mwh"].values == pytest.approx(20, abs=1e-3)
    assert list(result["loss_of_load_hours"]) == [1, 1, 1]
    events = gridmpc.explain(trace)
    assert list(events["cause"]) == ["storage"] * 3
    assert events["amount"].values == pytest.approx(20, abs=1e-3)


def test_a_large_reservoir_saves_its_water_for_a_later_day(tmp_path):
    """All 384 MWh of inflow are worth $80 on the fourth day, which no day-ahead plan can see."""
    keys = battery(5000, 50, charge_mw=0, inflow_mw=4, initial_mwh=1000)
    case = hourly(tmp_path, UNITS, [80] * 72 + [130] * 24, keys | {"time.hours": 96})
    trace = gridmpc.run(case, ["uc-gsf", "dc"], on_error="raise")
    assert trace.discharge[:, :72].max() < 1e-3
    expected = 20 * (72 * 80 + 24 * 100) + 80 * (24 * 30 - 384)
    assert trace.cost_total.values == pytest.approx(expected, abs=1)


def test_the_plan_over_the_whole_run_sees_no_actuals(tmp_path):
    keys = battery(5000, 50, charge_mw=0, inflow_mw=4, initial_mwh=1000) | {"time.hours": 96}
    forecast = {"demand_forecast": {1: [120] * 24 + [80] * 72}}
    first, second = (
        gridmpc.run(
            hourly(tmp_path, UNITS, [120] * 24 + [80] * 48 + [last] * 24, keys, series=forecast),
            "dc",
        )
        for last in (80, 290)
    )
    assert first.discharge[0, :24].sum() == pytest.approx(384, abs=0.1)
    assert first.discharge[0, :72].equals(second.discharge[0, :72])


def test_scale_storage_leaves_a_reservoir_as_it_is(tmp_path):
    case = hourly(tmp_path, UNITS, DAY, DAM | battery(40, 10, min_mwh=4) | {"scale.storage": 2})
    assert case.table("storage")[["energy_mwh", "min_mwh"]].values.tolist() == [[200, 0], [80, 8]]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            battery(50, 10, min_mwh=60),
            r"storage.battery.*min_mwh \(60\) is above energy_mwh \(50\)",
        ),
        (battery(50, 10, min_mwh=30, initial_mwh=20), r"min_mwh \(30\) is above initial_mwh"),
        (battery(500, 10, inflow_mw=-11), "storage.battery.*draw of 11 MW.*can never be met"),
        (battery(50, 10, efficiency=0.9, inflow_mw=-10), "at most 9 MW"),
        (DAM | {"scale.storage": 2}, "no store without an inflow"),
    ],
)
def test_bad_stores_are_refused(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        hourly(tmp_path, UNITS, DAY, keys)
