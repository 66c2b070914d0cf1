"""The real grid. The whole default day is the slowest test of all."""

import numpy as np
import pytest

import gridmpc
from tests.physics import check_minimum_times, check_trace


def run(keys, controllers=None):
    trace = gridmpc.run(gridmpc.load("rts-gmlc", keys), controllers)
    check_trace(trace)
    assert (trace.status < 2).all()
    return trace


@pytest.mark.slow
def test_the_default_day():
    trace = run({})
    check_minimum_times(trace)
    table = gridmpc.summary(trace)
    assert list(table.index) == ["uc-gsf", "dc", "ac-lp"]
    assert trace.sizes["time"] == 96
    assert (table.load_shed_mwh == 0).all()
    assert (table.saving[["dc", "ac-lp"]] > 0).all()
    for risk in (table.overload_mvah, table.voltage_excursion_puh):
        assert risk["ac-lp"] == risk.min()
    price = trace.price.sel(controller=["dc", "ac-lp"]).weighted(trace.demand).mean("bus")
    assert price.max() < 500
    for_voltage = trace.generator_bus[(trace.commitment_reason == 3).any("time")]
    assert 207 in for_voltage


def test_with_a_perfect_forecast_ac_lp_holds_every_limit():
    peak = {"time.start": "2020-07-10T15:00", "time.hours": 3, "time.horizon_steps": 4}
    table = gridmpc.summary(run(peak | {"forecast.update": "perfect"}, "ac-lp"))
    assert table.max_loading_percent.item() <= 100.5
    assert table.max_voltage_excursion_pu.item() <= 0.002


def test_a_lossless_day_costs_about_what_prescient_finds():
    """Prescient 2.2.3 gives $1.79 million for this day, with no storage."""
    lossless = {"plant.network": "dc", "controller.dc.loss_blocks": 0}
    trace = run(lossless | {"time.step_minutes": 60, "time.horizon_steps": 4}, "dc")
    assert trace.cost_total.item() == pytest.approx(1.79e6, rel=0.05)


def test_every_megawatt_is_accounted_for_after_a_loss_at_the_peak():
    """A unit trips in the second step, and a branch in the third."""
    lost = [
        {"kind": "outage", "target": target, "name": name, "start": f"2020-07-10T15:{minute}"}
        for target, name, minute in (("generator", "121_NUCLEAR_1", 15), ("branch", "B11", 30))
    ]
    keys = {"time.start": "2020-07-10T15:00", "time.hours": 1, "time.horizon_steps": 2}
    trace = run(keys | {"event": lost})
    unit, branch = (
        trace.generation.sel(generator="121_NUCLEAR_1"),
        trace.flow_from.sel(branch="B11"),
    )
    for step, carried in enumerate((np.abs(unit.values), np.abs(branch.values)), 1):
        assert (carried[:, :step] > 1).all()
        assert (carried[:, step:] == 0).all()
