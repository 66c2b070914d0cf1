"""Lagrangian relaxation in time, against small commitments worked by hand."""

import numpy as np
import pytest

import gridmpc
from controllers.solvers.by_period import PeriodDecomposition
from controllers.solvers.model import Model
from controllers.solvers.solve import solve
from simulator.operation import method
from tests.small import scenario, unit


def model_of(energy):
    """10 and then 60 MW, from a unit of 100 MW at $200 and $1/MWh, or else at $10/MWh."""
    model = Model()
    on = model.variable("on", 0, np.ones((1, 2)), integer=True)
    own, bought = (model.variable(name, 0, np.full((1, 2), 100)) for name in ("own", "bought"))
    model.constrain("running", own - on * 100, high=0)
    model.constrain("balance", own + bought - np.array([10, 60]), 0, 0)
    model.constrain("fuel", own.sum(axis=1), high=energy)
    model.minimise(on * 200 + own + bought * 10)
    return model, on


def test_periods_that_nothing_joins_give_the_optimum():
    model, on = model_of(1000)
    relaxed = solve(model)
    apart = PeriodDecomposition(0, 100).solve(relaxed)
    assert (relaxed.objective, apart.bound) == pytest.approx((3 * 70, 100 + 260))
    assert on.at(apart.x).tolist() == [[0, 1]]


def test_a_joining_row_is_priced():
    """Fuel for 50 MWh is worth $7/MWh, at which no period runs the unit: 700 - 7 x 50."""
    relaxed = solve(model_of(50)[0])
    bound = PeriodDecomposition(0, 100).solve(relaxed).bound
    assert bound == pytest.approx(350)
    assert relaxed.objective <= bound + 1e-9 < 100 + 200 + 50 + 100


def large_plan(folder, monkeypatch, least_hours):
    monkeypatch.setattr(method, "LARGE_PLAN", 0)
    keys = {"commitment.mode": "uc", "plant.network": "dc", "time.step_minutes": 60}
    keys |= {"generator.G1.min_up_hours": least_hours, "generator.G1.initial_hours": -9}
    units = [unit(1, 100, fixed=200), unit(10, 100)]
    return gridmpc.commit(scenario(folder, units, [10, 60, 10], keys, minutes=60))


def test_a_large_plan_is_better_than_its_rounding(tmp_path, monkeypatch):
    """Rounding alone keeps the unit on throughout, for $680, over a bound of $240."""
    found = large_plan(tmp_path, monkeypatch, 0)
    assert (found.cost_total.item(), found.lower_bound.item()) == pytest.approx((460, 460))


def test_it_keeps_minimum_times_and_a_true_bound(tmp_path, monkeypatch):
    found = large_plan(tmp_path, monkeypatch, 2)
    assert found.committed.sel(generator="G1").sum() >= 2
    assert found.lower_bound.item() <= 100 + 260 + 210 <= found.cost_total.item() + 1e-6
