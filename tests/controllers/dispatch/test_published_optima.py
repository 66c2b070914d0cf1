"""`opf` against PYPOWER, and against the optima that PGLib-OPF publishes."""

import re

import numpy as np
import pytest
from pypower import api

import gridmpc
from benchmarks.pglib import published_optima, table, worst_breach
from controllers.dispatch.ac_lp import program
from tests.physics import check_trace

QUIET = api.ppoption(VERBOSE=0, OUT_ALL=0)
CASES = [case for kind in ("typical", "api", "sad") for case in published_optima(kind, 300)]
OPTIMA = {name: cost for name, _, cost in CASES}
TYPICAL = [name for name in OPTIMA if "__" not in name]
HARD_PENALTY = [name for name in OPTIMA if re.search(r"case(5|24|118|240)_.*__", name)]


def path_of(name):
    return next(path for known, path, _ in CASES if known == name)


def pypower_case(name):
    text = path_of(name).read_text()
    case = {key: table(text, key) for key in ("bus", "gen", "branch", "gencost")}
    case["gen"] = np.pad(case["gen"], ((0, 0), (0, 21 - case["gen"].shape[1])))
    return case | {"version": "2", "baseMVA": float(re.search(r"baseMVA = ([\d.]+)", text)[1])}


@pytest.mark.parametrize("name", TYPICAL)
def test_lossless_dc_matches_pypower(name):
    trace = gridmpc.opf(gridmpc.load(path_of(name), {"controller.dc.loss_blocks": 0}), "dc")
    check_trace(trace, network="dc")
    assert trace.loading.max() <= 1 + 1e-6
    reference = api.rundcopf(pypower_case(name), QUIET)
    if not reference["success"]:
        pytest.skip("PYPOWER does not converge")
    assert trace.cost_total.item() == pytest.approx(reference["f"], rel=1e-4)


@pytest.mark.parametrize("name", TYPICAL + HARD_PENALTY)
def test_ac_lp_reaches_the_ac_optimum(name):
    trace = gridmpc.opf(path_of(name), "ac-lp")
    assert trace.cost_total.item() == pytest.approx(OPTIMA[name], rel=1e-3)
    assert worst_breach(path_of(name), trace) < 1e-4
    assert trace.status.item() == 0


@pytest.mark.parametrize("name", ["case5_pjm", "case30_ieee", "case73_ieee_rts"])
def test_ac_prices_match_pypower(name):
    reference = api.runopf(pypower_case(name), QUIET)
    assert reference["success"]
    price = gridmpc.opf(path_of(name), "ac-lp").price.values.ravel()
    np.testing.assert_allclose(price, reference["bus"][:, 13], rtol=0.01)


def test_a_case_whose_voltages_cannot_be_held_is_marked(tmp_path):
    text = path_of("case14_ieee").read_text()
    (tmp_path / "tight.m").write_text(text.replace("1.06000", "1.00010").replace("0.94000", "1"))
    trace = gridmpc.opf(tmp_path / "tight.m", "ac-lp")
    assert trace.status.item() == 2
    assert "breaks a limit" in trace.fault.item()


def test_a_linear_program_that_fails_midway_does_not_end_the_solve(monkeypatch):
    solve, calls = program.solve, []

    def fails_once(*arguments):
        calls.append(arguments)
        if len(calls) == 3:
            raise gridmpc.SolveError("ill-conditioned")
        return solve(*arguments)

    monkeypatch.setattr(program, "solve", fails_once)
    trace = gridmpc.opf(path_of("case30_ieee"), "ac-lp")
    assert len(calls) > 3
    assert trace.status.item() == 0
    assert trace.cost_total.item() == pytest.approx(OPTIMA["case30_ieee"], rel=1e-4)
