"""Reports on sweeps."""

import numpy as np
import pytest

import gridmpc
from gridmpc.results.report.sweep_charts import like_for_like
from tests.reports import Page, Reckless, check_layout, curves, two_buses

HOURS = "time.hours"


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    """No errors are drawn, so every seed saves $800 an hour. The first seed's long member fails."""
    scenario = two_buses(tmp_path_factory.mktemp("sweep"))
    vary = {HOURS: [0.5, 1]}
    sweep = gridmpc.sweep(scenario, ["uc-gsf", Reckless], seeds=[1, 2, 3], vary=vary, workers=1)
    lost = {"seed": 1, HOURS: 1}
    for values in sweep.data_vars.values():
        if "seed" in values.dims and values.dtype.kind == "f":
            values.loc[lost] = np.nan
    sweep["failure"] = sweep["failure"].astype(object)
    sweep["failure"].loc[lost] = "<b>it broke</b>"
    return sweep


def test_the_page_gives_the_saving_and_names_the_failed_member(sweep, tmp_path):
    page = Page(gridmpc.report(sweep, tmp_path / "a.html"))
    assert page.within("h1") == [
        "Reckless was cheapest on average in each of 2 settings. "
        "Over all settings: $600 (44%) less than uc-gsf."
    ]
    assert "is $400 to $800; the 95% interval lies above zero in 2 of 2 settings" in page.text
    assert "overloaded a branch by up to 25%" in page.text
    assert "5 of 6 members finished" in page.text
    assert "A DC plant" in page.text
    assert page.within("li") == ["seed = 1, time.hours = 1.0: <b>it broke</b>"]


def test_the_figures(sweep):
    figures = gridmpc.figures(sweep)
    against = figures[f"against-{HOURS}"]
    assert curves(against, "uc-gsf")[0] == pytest.approx([900, 1800])
    assert curves(against, "Reckless", panel=1)[0] == pytest.approx([400, 800])
    savings, percent = figures["distribution-saving"].axes[0].lines[0].get_data()
    assert savings == pytest.approx([400, 400, 400, 400, 800, 800])
    assert percent == pytest.approx([0, 20, 40, 60, 80, 100])
    for figure in figures.values():
        check_layout(figure)


def test_one_setting_with_one_seed_has_no_interval(sweep, tmp_path):
    page = Page(gridmpc.report(sweep.sel({"seed": [2], HOURS: 1}), tmp_path / "a.html"))
    assert page.within("h1") == ["Reckless was cheapest on average: $800 (44%) less than uc-gsf."]
    assert "one seed gives no interval" in page.text


def test_one_member_is_reported_as_a_run(sweep):
    cost = gridmpc.figures(sweep.sel({"seed": 2, HOURS: 0.5}))["cost"]
    assert curves(cost, "Reckless")[0] == pytest.approx([0, -200, -400, -400])
    with pytest.raises(gridmpc.InputError, match="lacks seed"):
        gridmpc.figures(sweep.sel(seed=2))


def test_a_failure_fakes_no_trend():
    """The dear seed fails at the second value, and every seed at the third."""
    means = like_for_like(np.array([[1, 3, 100], [1, 3, np.nan], [np.nan] * 3]))
    assert means == pytest.approx([2, 2, np.nan], nan_ok=True)
