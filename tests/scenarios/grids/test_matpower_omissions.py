"""What a MATPOWER case holds and the models lack stops the studies that it would change."""

import numpy as np
import pytest
from pypower.api import case9, ppoption, runpf

import gridmpc
from tests.scenarios.grids.test_psse import behind, solved
from tests.scenarios.grids.test_psse_fields import AC, OPTIMA, STUDIES, check_refused_only_for
from tests.small import case_text, line, unit

KEYS = {"time.hours": 1, "commitment.reserve_fraction": 0}
GEN = "mpc.gen = [1 0 0 100 -100 1 100 1 200 0 {}];"
LOAD = "mpc.gen = [1 0 0 99 -99 1 100 1 200 0; 2 0 0 {} 1 100 1 0 -9];"
LOAD += "mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 50 0];"
LINK = "mpc.dcline = [1 2 1 20 0 0 0 1 1.01 0 30 0 0 {mvar} {losses}];"
LOSSLESS = LINK.format(mvar="0 0", losses="0 0")
STORE = "mpc.storage = [2 {flow} 10 100 40 40 1 1 50 {mvar} {losses} 1];"


def feeder(folder, extra=""):
    text = case_text([unit(10, 200)], {1: 0, 2: (50, 20)}, [line(1, 2, r=0.01)], extra=extra)
    (folder / "case.m").write_text(text)
    return folder / "case.m"


@pytest.mark.parametrize(
    ("extra", "name", "cause", "studies"),
    [
        ("mpc.A = [0 0 1]; mpc.l = 0; mpc.u = 1;", "user_constraints", "mpc.A", OPTIMA),
        ("mpc.A = sparse(1, 3, 1);", "user_constraints", "mpc.A", OPTIMA),
        ("mpc.N = [0 0 1]; mpc.Cw = 5;", "user_costs", "mpc.N", OPTIMA),
        ("mpc.if.map = [1 1]; mpc.if.lims = [1 -9 9];", "interface_limits", "mpc.if", OPTIMA),
        ("mpc.softlims.RATE_A.cost = 9;", "soft_limits", "mpc.softlims", OPTIMA),
        ("mpc.reserves.req = 9;", "reserves", r"\[reserve.NAME\]", OPTIMA),
        ("mpc.userfcn.formulation = 'mine';", "user_functions", "mpc.userfcn", OPTIMA),
        ("mpc.buslink = [1 2 1 1];", "three_phase", "mpc.buslink", [*STUDIES]),
        (LOSSLESS + "mpc.dclinecost = [2 0 0 2 3 0];", "dc_line_costs", "dclinecost", OPTIMA),
        ("mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 1 0];", "reactive_costs", "gencost row 2", AC),
        (GEN.format("0 200 -100 100 -50 50"), "capability_curves", "gen row 1.*PC1", AC),
        (LOAD.format("0 -3"), "power_factors", "gen row 2.*power factor", AC),
        (
            STORE.format(flow="0 0", mvar="0 0", losses="0 0 1 0"),
            "storage_losses",
            "p_loss",
            OPTIMA,
        ),
        (
            STORE.format(flow="0 0", mvar="-40 40", losses="0 0 0 0"),
            *("storage_converters", "thermal_rating", AC),
        ),
        (
            GEN.format("; 2 9 0 99 -99 1 100 1 9 0")
            + "mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 50 0]; mpc.bus(:, 2) = 0 * mpc.bus(:, 2) + 3;",
            *("second_references", "second reference", ["flow"]),
        ),
    ],
)
def test_what_is_not_modelled_stops_only_the_studies_that_it_changes(
    tmp_path, extra, name, cause, studies
):
    check_refused_only_for(feeder(tmp_path, extra), KEYS, name, cause, studies)


@pytest.mark.parametrize(
    "extra",
    [
        GEN.format("0 200 -150 150 -100 100"),
        LOAD.format("0 0"),
        "mpc.gencost = [2 0 0 2 10 0 0 0; 1 0 0 2 -50 0 50 0];",
        LOSSLESS + "mpc.dclinecost = [2 0 0 2 0 0];",
        LINK.format(mvar="0 0", losses="1 0.1").replace("1 2 1 20", "1 2 0 20"),
        "mpc.reserves = []; mpc.userfcn.status.dcline = 1;",
    ],
)
def test_data_that_change_nothing_stop_nothing(tmp_path, extra):
    assert not gridmpc.load(feeder(tmp_path, extra)).refusals


def test_a_shut_down_cost_is_read_and_is_never_negative(tmp_path):
    scenario = gridmpc.load(feeder(tmp_path, "mpc.gencost = [2 0 99 2 10 0];"))
    assert scenario.grid.generators.stop_cost.tolist() == [99]
    assert not scenario.refusals
    with pytest.raises(gridmpc.InputError, match="SHUTDOWN is negative"):
        gridmpc.load(feeder(tmp_path, "mpc.gencost = [2 0 -1 2 10 0];"))


@pytest.mark.parametrize(
    ("extra", "mva"),
    [
        (LINK.format(mvar="0 0", losses="1 0.1"), 50 - 17 + 20j),
        (STORE.format(flow="-10 5", mvar="-9 9", losses="0 0 0 0"), 40 + 25j),
    ],
)
def test_a_flow_has_the_losses_of_links_and_the_set_points_of_stores(tmp_path, extra, mva):
    found = solved(feeder(tmp_path, extra))
    assert found.voltage.values[1] == pytest.approx(abs(behind(1, 0.01 + 0.1j, mva)))


def test_a_converter_holds_its_voltage_as_pypowers_stand_in_generator_does():
    ours, theirs = case9(), case9()
    ours["dcline"] = np.array([[2, 5, 1, 20, 0, 0, 0, 1, 1.01, 0, 30, 0, 0, -90, 90, 1, 0.1]])
    ends = theirs["gen"][:2].astype(float)
    ends[:, :2], ends[1, 5], theirs["bus"][4, 1] = [[2, -20], [5, 17]], 1.01, 2
    theirs["gen"] = np.vstack([theirs["gen"], ends])
    del theirs["gencost"]
    true = runpf(theirs, ppoption(VERBOSE=0, OUT_ALL=0))[0]["bus"]
    found = solved(ours)
    assert found.voltage.values == pytest.approx(true[:, 7], abs=1e-6)
    assert found.angle.values == pytest.approx(true[:, 8], abs=1e-4)


def test_the_first_pv_bus_is_the_slack_if_the_reference_has_no_unit():
    case = case9()
    case["gen"] = case["gen"].astype(float)
    case["gen"][0, 7], case["gen"][2, 8] = 0, 900
    true = runpf(case, ppoption(VERBOSE=0, OUT_ALL=0))[0]
    assert solved(case).generation.values == pytest.approx(true["gen"][1:, 1], abs=1e-4)
