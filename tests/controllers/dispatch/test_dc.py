"""Binaries on demand against the paper's whole MILP, written out with cvxpy."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

import gridmpc
from controllers.blocks.loss_blocks import LossBlockNetwork
from controllers.blocks.loss_curves import LossCurves
from controllers.dispatch.dc import Dc, binaries
from controllers.dispatch.dc.model import DcModel
from controllers.solvers.highs import Basis
from gridmpc.runs.optimal_flow import whole_span_problem
from tests.physics import check_trace
from tests.small import battery, line, scenario, unit

STEPS, BLOCKS, HOURS, ETA = 3, 3, 0.25, 0.9
ENDS, RATING, SPAN = [(0, 1), (1, 2), (0, 2)], 120, 90
TIE_BREAK = 0.01


def random_case(folder, seed):
    rng = np.random.default_rng(seed)
    prices = [rng.uniform(-60, 10), rng.uniform(20, 60)]
    demand = np.vstack([np.zeros(STEPS), rng.uniform(10, 45, (2, STEPS))])
    r, x = rng.uniform(0.01, 0.04, 3), rng.uniform(0.08, 0.15, 3)
    lines = [line(i + 1, j + 1, x[k], r[k], RATING) for k, (i, j) in enumerate(ENDS)]
    units = [unit(prices[0], rng.uniform(60, 200)), unit(prices[1], 100, bus=2)]
    keys = battery(6, 20, bus=3, efficiency=ETA) | {"controller.dc.loss_blocks": BLOCKS}
    return scenario(folder, units, dict(enumerate(demand, 1)), keys, lines=lines)


def papers_milp(case, *, integer=True):
    """Equations 1 to 5 and 11, in radians, with every binary present."""
    grid, demand = case.grid, case.demand.actual
    rules, bounded = [], []

    def binary(shape):
        bounded.append(cp.Variable(shape, boolean=integer))
        return bounded[-1]

    output, angle = cp.Variable((2, STEPS), nonneg=True), cp.Variable((3, STEPS))
    charge, discharge = cp.Variable(STEPS, nonneg=True), cp.Variable(STEPS, nonneg=True)
    level, charging = 3 + cp.cumsum(HOURS * (ETA * charge - discharge / ETA)), binary(STEPS)
    rules += [output <= grid.generators.max_mw[:, None], angle[0] == 0]
    rules += [level >= 0, level <= 6, level[-1] == 3]
    rules += [charge <= 20 * charging, discharge <= 20 * (1 - charging)]
    balance = [output[0] - demand[0], output[1] - demand[1], discharge - charge - demand[2]]
    losses = 0
    for (i, j), r, x in zip(
        ENDS, grid.branches.resistance_pu, grid.branches.reactance_pu, strict=True
    ):
        width = SPAN / 100 * x / BLOCKS
        plus, minus = cp.Variable(STEPS, nonneg=True), cp.Variable(STEPS, nonneg=True)
        block = cp.Variable((BLOCKS, STEPS), nonneg=True)
        full, sign = binary((BLOCKS - 1, STEPS)), binary(STEPS)
        loss = 100 * r / x**2 * width * ((2 * np.arange(1, BLOCKS + 1) - 1) @ block)
        rules += [angle[i] - angle[j] == plus - minus, plus + minus == cp.sum(block, axis=0)]
        rules += [block <= width, block[:-1] >= width * full, block[1:] <= width * full]
        rules += [plus <= BLOCKS * width * sign, minus <= BLOCKS * width * (1 - sign)]
        rules += [100 / x * cp.sum(block, axis=0) + loss / 2 <= RATING]
        flow = 100 / x * (plus - minus)
        balance[i], balance[j] = balance[i] - flow - loss / 2, balance[j] + flow - loss / 2
        losses += cp.sum(loss)
    rules += [bus == 0 for bus in balance] + [x >= 0 for x in bounded] + [x <= 1 for x in bounded]
    cost = cp.sum(grid.generators.cost_slope[:, 0] @ output)
    problem = cp.Problem(
        cp.Minimize(cost + TIE_BREAK * (losses + cp.sum(charge + discharge))), rules
    )
    return problem.solve(solver=cp.HIGHS, mip_rel_gap=1e-9, threads=1, canon_backend="SCIPY")


def on_demand(case):
    problem = whole_span_problem(case)
    network = LossBlockNetwork(LossCurves(problem.window, BLOCKS, np.full((3, STEPS), SPAN)), 1e6)
    relaxed = DcModel(problem, network).solve()
    return relaxed, *binaries.remove_fictitious_losses(relaxed, Basis())


@pytest.mark.parametrize("seed", range(4))
def test_binaries_on_demand_give_the_whole_milps_optimum(tmp_path, seed):
    case = random_case(tmp_path, seed)
    relaxed, solved, gap = on_demand(case)
    assert solved.solution.objective == pytest.approx(papers_milp(case), rel=1e-6)
    assert gap <= 1e-6
    if case.grid.generators.cost_slope[0, 0] < 0 < case.grid.generators.max_mw[0] - 120:
        assert relaxed.solution.objective < solved.solution.objective - 1


def test_without_the_search_fixed_blocks_are_physical_and_state_their_gap(tmp_path, monkeypatch):
    case = random_case(tmp_path, 3)
    monkeypatch.setattr(binaries, "EFFORTS", binaries.EFFORTS[-1:])
    relaxed, solved, gap = on_demand(case)
    value, optimum = solved.solution.objective, papers_milp(case)
    assert not relaxed.is_physical()
    assert solved.is_physical()
    assert value - gap * abs(value) <= optimum <= value + 1e-6
    trace = gridmpc.opf(case, "dc")
    check_trace(trace, network="lossy-dc")
    assert (trace.status == 1).all()
    assert (trace.gap > 0).all()


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("margin_mw", [0, np.inf])
def test_blocks_near_any_guess_give_the_optimum_of_all_blocks(tmp_path, seed, margin_mw):
    problem = whole_span_problem(random_case(tmp_path, seed))
    curves = LossCurves(problem.window, 12, np.full((3, STEPS), SPAN))
    plain = DcModel(problem, LossBlockNetwork(curves, 1e6)).solve()
    noise = np.random.default_rng(seed).normal(size=(3, STEPS))
    for error_mw in (0, 10, 200):
        network = LossBlockNetwork(curves, 1e6, plain.flows_mw + error_mw * noise, margin_mw)
        network.seed_basis(basis := Basis())
        near = DcModel(problem, network).solve(basis)
        assert near.solution.objective == pytest.approx(plain.solution.objective, rel=1e-9)
        if error_mw != 10:
            is_kept = error_mw == 0 and not network.are_losses_profitable(plain.solution)
            assert (near.model.network is network) == is_kept


@pytest.mark.parametrize("keys", [{}, {"loss_blocks": 0}, {"loss_model": "factors"}])
def test_setpoints_are_the_first_step_of_the_whole_answer(keys):
    pairs = []

    class Checked(Dc):
        def solved(self, problem):
            solved, gap = super().solved(problem)
            pairs.append((solved.setpoints(gap), solved.answer(gap).setpoints(problem.window)))
            return solved, gap

    keys = {f"controller.dc.{key}": value for key, value in keys.items()}
    keys |= {"time.hours": 0.5, "time.horizon_steps": 4, "commitment.mode": "all-on"}
    gridmpc.run(gridmpc.load("rts96", keys), Checked)
    assert len(pairs) == 2
    for quick, whole in pairs:
        np.testing.assert_equal(vars(quick), vars(whole))


@pytest.mark.slow
@pytest.mark.parametrize("horizon", [4, 8])
def test_rolling_windows_of_rts_gmlc_equal_cold_ones_with_all_blocks(horizon):
    """Over eight steps, the later ones have loss factors."""
    objectives = []

    class Checked(Dc):
        def _solve_with_network(self, problem, network, tail):
            solved, gap = super()._solve_with_network(problem, network, tail)
            plain = DcModel(problem, replace(network, expected_mw=None), later=tail).solve()
            objectives.append((solved.solution.objective, plain.solution.objective))
            assert network.expected_mw is not None
            return solved, gap

    keys = {"time.start": "2020-01-15T08:00", "time.hours": 1.5, "time.horizon_steps": horizon}
    keys |= {"commitment.max_nodes": 0, "commitment.voltage": False}
    assert not gridmpc.run(gridmpc.load("rts-gmlc", keys), Checked).status.any()
    fast, plain = np.transpose(objectives)
    assert fast == pytest.approx(plain, rel=1e-9)


@pytest.mark.slow
def test_the_loop_form_without_losses_equals_shift_factors():
    keys = {"time.hours": 1, "time.start": "2020-11-15T12:00", "controller.dc.loss_blocks": 0}
    case = gridmpc.load("rts-gmlc", keys)
    weak = replace(case.grid.branches, rating_mva=0.35 * case.grid.branches.rating_mva)
    case = replace(case, grid=replace(case.grid, branches=weak))
    by_factors = gridmpc.opf(case, "dc")
    branches = replace(case.grid.branches, resistance_pu=np.full(120, 1e-12))
    lossy = gridmpc.load("rts-gmlc", keys | {"controller.dc.loss_blocks": 2})
    by_loops = gridmpc.opf(replace(lossy, grid=replace(case.grid, branches=branches)), "dc")
    assert (by_factors.loading > 0.999).sum() > 4
    assert by_loops.cost_total.item() == pytest.approx(by_factors.cost_total.item(), rel=1e-7)


@pytest.mark.parametrize("security", ["off", "preventive", "corrective"])
def test_loss_factors_in_the_later_steps_hardly_change_the_cost(security):
    keys = {"time.hours": 1, "commitment.mode": "all-on", "commitment.voltage_schedule": False}
    keys |= {
        "security.mode": security,
        "security.outages": ["A11", "C30", "221_U400_1"],
        "time.horizon_steps": 8,
    }
    keys |= {"policy.blocks": {"base": "dc", "controller.dc.loss_model": "blocks"}}
    trace = gridmpc.run(gridmpc.load("rts96", keys), ["dc", "blocks"], on_error="raise")
    assert '"first blocks"' in trace.attrs["method"]
    assert trace.cost_total[0] == pytest.approx(trace.cost_total[1].item(), rel=1e-3)
    assert trace.load_shed.max() == 0
