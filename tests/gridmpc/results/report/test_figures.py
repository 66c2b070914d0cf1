"""The figures show the trace's numbers, for every kind of trace."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import gridmpc
from gridmpc.results.report import layout, series, style
from gridmpc.results.report.energy import power_by_source
from tests import small
from tests.reports import HOSTILE, check_layout, curves, repeated


def test_an_hour_worked_by_hand(hour):
    figures = gridmpc.figures(hour)
    assert set(figures) == {
        "risk",
        "dispatch",
        "cost",
        "units",
        "prices",
        "branches",
        "map",
        "solver",
    }
    assert curves(figures["cost"], "Reckless")[0] == pytest.approx(
        [0, -200, -400, -600, -800, -800]
    )
    assert curves(figures["prices"], "dc")[0] == pytest.approx(50, abs=0.1)
    assert curves(figures["prices"], "dc", panel=1)[0] == pytest.approx(40, abs=0.1)
    assert not curves(figures["prices"], "Reckless")
    marks = {line.get_label(): line.get_xdata() for line in figures["branches"].axes[0].lines}
    assert (marks["dc"], marks["Reckless"]) == (pytest.approx([100]), pytest.approx([125]))
    assert sorted(figures["units"].axes[0].lines[1].get_xdata()) == pytest.approx([-20, 20])
    assert curves(figures["map"], "overloaded")


def test_cost_against_risk_follows_the_baseline(hour):
    """Only overload gets a panel. The bar is the solver's ties: 0.05% of $1,800 each way."""
    for baseline, places in {"uc-gsf": [0, 0, -800], "Reckless": [800, 800, 0]}.items():
        figures = gridmpc.figures(hour, baseline=baseline)
        (axes,) = figures["risk"].axes
        marks = np.vstack([line.get_xydata() for line in axes.lines[:3]])
        assert marks == pytest.approx(np.column_stack([places, [0, 0, 20]]), abs=1e-3)
        bar = axes.collections[1].get_segments()[0][:, 0]
        assert bar - places[1] == pytest.approx([-0.9, 0.9], abs=1e-3)
        assert baseline in axes.get_xlabel()
        assert curves(figures["cost"], "Reckless")[0][-1] == pytest.approx(places[2])


def test_skill_by_lead_and_starts_by_reason(tmp_path):
    """Demand is 60 MW over its forecast throughout, which persistence learns after one step."""
    keys = {"commitment.mode": "uc", "generator.G2.start_cost": 70, "forecast.fade_per_hour": 0.5}
    keys |= {"generator.G2.initial_hours": -24}
    keys |= {"policy.looking": {"base": "dc", "commitment": {"look_ahead_hours": 2}}}
    units, series = (
        [small.unit(10, 100), small.unit(50, 100, 5)],
        {"demand_forecast": {1: [90] * 12}},
    )
    trace = gridmpc.run(
        small.scenario(tmp_path, units, [150] * 12, keys, series=series), ["dc", "looking"]
    )
    figures = gridmpc.figures(trace)
    made, missed = np.array([12, 9, 5]), 60 * (1 - 0.5 ** np.array([0.25, 1, 2]))
    by_hand = np.sqrt((60**2 + (made - 1) * missed**2) / made)
    np.testing.assert_allclose(
        curves(figures["skill"], "dc")[0], [*by_hand, np.nan, np.nan, np.nan]
    )
    for axes, size in zip(figures["starts"].axes, (1, 70), strict=True):
        bars = {own.get_label(): [bar.get_width() for bar in own] for own in axes.containers}
        assert bars == {"fast-start rule": [size, 0], "look-ahead": [0, size]}
    for name in ("skill", "starts"):
        check_layout(figures[name])


@pytest.mark.slow
def test_eight_policies_stay_readable(windy):
    names = ["uc-gsf", "dc", "ac-lp", "hindsight", "risk-aware", "cautious", "bold", "long-horizon"]
    trace = windy.isel(controller=[0, 1] * 4).assign_coords(controller=names)
    for figure in gridmpc.figures(trace).values():
        check_layout(figure)


def test_wind_storage_and_voltage(windy):
    figures, dc = gridmpc.figures(windy), windy.sel(controller="dc")
    assert curves(figures["wind"], "forecast")[0][::2] == pytest.approx([100, 90, 30, 10])
    assert curves(figures["wind"], "dc", 1)[0][::2] == pytest.approx(dc.curtailment[:, 0].values)
    assert curves(figures["storage"], "dc")[0] == pytest.approx(
        [15, *dc.state_of_charge[:, 0].values]
    )
    low, high = curves(figures["voltage"], "dc")
    assert (low.min(), high.max()) == (dc.voltage.min(), dc.voltage.max())
    assert curves(figures["map"], "load shed")
    for figure in figures.values():
        check_layout(figure)


def test_the_cost_curve_ends_at_the_total(windy):
    alone = windy.sel(controller=["dc"])
    assert alone.cost_storage.item() != 0
    assert curves(gridmpc.figures(alone)["cost"], "dc")[0][-1] == alone.cost_total.item()


def test_the_stack_balances_demand_and_losses(windy):
    own = windy.sel(controller="dc")
    power = power_by_source(own, np.array(["coal", "wind"]))
    assert all(np.abs(power[name]).max() > 1 for name in ("coal", "wind", "storage", "load shed"))
    net = sum(power.values()).sum(axis=1)
    assert net == pytest.approx((own.demand.sum("bus") + own.losses).values, abs=1e-4)


def test_one_bus_and_one_step(tmp_path):
    (tmp_path / "one.m").write_text(small.case_text([small.unit(10, 200)], {1: 100}))
    trace = gridmpc.opf(tmp_path / "one.m")
    figures = gridmpc.figures(trace)
    assert set(figures) == {"dispatch", "cost", "units", "prices", "solver"}
    assert curves(figures["dispatch"], "demand")[0] == pytest.approx([100, 100])
    for figure in figures.values():
        check_layout(figure)


def test_names_are_drawn_letter_for_letter(hour):
    names = [HOSTILE[1], "_hidden", r"\$\frac$" + "A_Long_Name" * 8]
    trace = hour.assign_coords(controller=names, generator=HOSTILE[:2], branch=HOSTILE[2:])
    figures = gridmpc.figures(trace.assign(generator_fuel=("generator", [r"$\oops$", "=1+1"])))
    for figure in figures.values():
        check_layout(figure)
    assert len(figures["cost"].legends[0].get_texts()) == 3
    drawn = {label.get_text() for label in figures["units"].axes[0].get_yticklabels()}
    assert drawn == {"<b>x</b>", r"\$a_b\$"}


@pytest.mark.parametrize("name", [*HOSTILE, r"\$a$", r"$\oops$", r"a\\$b\\$"])
def test_plain_text_is_as_wide_as_its_letters(name):
    figure = Figure()
    escaped = figure.text(0, 0, style.escape_label(name))
    literal = figure.text(0, 0, name, parse_math=False)
    assert escaped.get_window_extent().width == literal.get_window_extent().width


def test_each_policy_keeps_a_look_of_its_own():
    built_in = ["uc-gsf", "dc", "ac-lp", "sdp", "hindsight", "risk-aware"]
    names = [*built_in, *(f"mine{n}" for n in range(12))]
    assert len(set(style.policy_styles(names).values())) == 18
    assert len({look.colour for look in style.policy_styles(names[:14]).values()}) == 14
    assert len({look.marker for look in style.policy_styles(names[:10]).values()}) == 10
    assert style.policy_styles(names) == style.policy_styles(names[::-1])
    assert style.policy_styles(["mine"])["mine"] == style.policy_styles(["dc", "mine"])["mine"]


@pytest.mark.parametrize(("minutes", "steps"), [(15, 96), (15, 672), (7, 1001), (5, 105_409)])
def test_thinning_keeps_energy_and_extremes(minutes, steps):
    time = series.TimeAxis(pd.Timestamp("2020-07-10 05:00"), minutes, steps)
    values = np.random.default_rng(1).normal(100, 30, steps)
    assert len(time.mean(values)) <= series.MAX_PLOTTED_POINTS
    assert time.mean(values) @ np.diff(time.edges) == pytest.approx(values.sum())
    assert (time.bin_min(values).min(), time.bin_max(values).max()) == (values.min(), values.max())
    assert bool(time.binning_note("mean")) == (steps > series.MAX_PLOTTED_POINTS)


def test_one_bad_step_in_a_month_still_shows(windy, monkeypatch):
    monkeypatch.setattr(series, "VALUES_PER_BLOCK", 1000)
    month = repeated(windy, 24 * 30)
    for name, value in {"voltage": 0.7, "loading": 3.0, "status": 2}.items():
        month[name][1, 1234] = value
    figures = gridmpc.figures(month)
    assert curves(figures["voltage"], "dc")[0].min() == 0.7
    assert figures["branches"].axes[0].lines[1].get_xdata().max() == 300
    assert len(curves(figures["solver"], "fell back")[0]) == 1


@pytest.mark.parametrize("side", [4, 45])
def test_a_lattice_is_laid_out_as_one(side):
    bus = np.arange(side**2).reshape(side, side)
    start, end = np.append(bus[:, :-1], bus[:-1]), np.append(bus[:, 1:], bus[1:])
    places = layout.topological_xy(side**2, start, end)
    true = np.column_stack([*np.divmod(bus.ravel(), side), np.ones(side**2)])
    fitted = true @ np.linalg.lstsq(true, places)[0]
    assert np.abs(places - fitted).max() < 0.1 * np.ptp(places, axis=0).min()


def test_islands_and_lone_buses_get_places_of_their_own():
    places = layout.topological_xy(6, np.array([0, 2]), np.array([1, 3])) @ [1, 1j]
    assert np.abs(places[:, None] - places)[np.triu_indices(6, 1)].min() > 0.5


def test_a_degree_of_longitude_shrinks_with_latitude_and_crosses_the_date_line():
    places = layout.geographic_xy(np.array([179.5, -179.5]), np.array([60.0, 60.0]))
    assert places[1] - places[0] == pytest.approx([40_030 / 360 / 2, 0], abs=0.1)
    assert layout.geographic_xy(np.array([1, np.nan]), np.array([1.0, 2.0])) is None
