"""Contingencies of several branches, or of a unit, against answers that were worked by hand."""

import numpy as np
import pytest

import gridmpc
from simulator.errors import InputError
from tests.small import (
    CONTROLLERS,
    hourly,
    line,
    table,
    unit,
)

UNITS = [unit(10, 400), unit(50, 400, bus=2)]
LOAD = {1: [0], 2: [250]}
THREE = [line(1, 2, 0.01, rating=100)] * 3


def secured(folder, units, outages, mode="preventive", lines=THREE, load=LOAD):
    return hourly(folder, units, load, table("security", mode=mode, outages=outages), lines=lines)


@pytest.mark.parametrize(("outages", "sent"), [(["L1", "L2"], 200), (["L3", ["L1", "L2"]], 100)])
def test_a_list_is_one_contingency(tmp_path, outages, sent):
    case = secured(tmp_path, UNITS, outages)
    run = gridmpc.run(case, CONTROLLERS, on_error="raise")
    for trace in (run, gridmpc.opf(case, "dc"), gridmpc.commit(case)):
        assert trace.generation.sel(generator="G1").values == pytest.approx(sent, abs=0.1)
    assert not gridmpc.summary(run)["insecure_steps"].any()


def test_the_report_names_the_list(tmp_path):
    trace = gridmpc.run(secured(tmp_path, UNITS, ["L3", ["L1", "L2"]], "report"), "dc")
    assert trace.worst_contingency.item() == "L1 + L2"
    assert trace.contingency_loading.max() == pytest.approx(2.5)


def test_the_flows_after_the_loss_of_a_unit(tmp_path):
    """G1 and G3 share what G2 gave, and G1's half crosses the line. So G1 + G2 / 2 <= 100."""
    units = [unit(30, 400), unit(10, 80, bus=2), unit(90, 400, bus=2)]
    case = secured(tmp_path, units, ["G2"], lines=THREE[:1])
    run = gridmpc.run(case, CONTROLLERS, on_error="raise")
    for trace in (run, gridmpc.opf(case, "dc")):
        assert np.allclose(trace.generation, [60, 80, 110], atol=0.1)


def test_the_other_units_must_be_able_to_cover_a_lost_one(tmp_path):
    keys = table("security", mode="preventive", outages=["G1"]) | {"commitment.mode": "uc"}
    units = [unit(10, 100), unit(50, 100, 10, fixed=20)]
    trace = gridmpc.run(hourly(tmp_path, units, [80], keys), CONTROLLERS, on_error="raise")
    assert np.allclose(trace.generation, [70, 10], atol=0.01)
    trace = gridmpc.run(hourly(tmp_path, units, [80], keys | {"security.mode": "report"}), "dc")
    assert trace.contingency_shortfall.item() == pytest.approx(80)
    assert gridmpc.summary(trace)["insecure_steps"].item() == 1


def test_an_unknown_name_in_a_list_is_refused(tmp_path):
    with pytest.raises(InputError, match="no branch or generator L9"):
        secured(tmp_path, UNITS, [["L1", "L9"]])


def test_cover_does_not_pass_a_full_connection(tmp_path):
    """G2 could give 200 MW, but only 10 would come through."""
    keys = table("limit.site", devices={"G2": 1}, max_mw=10) | {"security.outages": ["G1"]}
    units = [unit(10, 100), unit(20, 200), unit(50, 100, 10)]
    case = hourly(
        tmp_path, units, [80], keys | {"commitment.mode": "uc", "security.mode": "report"}
    )
    assert gridmpc.run(case, "dc").contingency_shortfall.item() == pytest.approx(70)
    trace = gridmpc.run(gridmpc.load(case, {"security.mode": "preventive"}), "dc")
    assert np.allclose(trace.generation, [70, 0, 10])
