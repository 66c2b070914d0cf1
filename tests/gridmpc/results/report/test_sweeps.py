"""Reports on sweeps."""

import numpy as np
import pytest

import gridmpc
from gridmpc.results.report.sweep_charts import mean_over_common_columns
from tests.jobs import sweep_in_this_process
from tests.reports import Page, Reckless, check_layout, curves, two_buses

HOURS = "time.hours"


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    """No errors are drawn, so every seed saves $800 an hour. The first seed's long member fails."""
    scenario = two_buses(tmp_path_factory.mktemp("sweep"))
    vary = {HOURS: [0.5, 1]}
    with pytest.MonkeyPatch.context() as monkeypatch:
        sweep_in_this_process(monkeypatch)
        sweep = gridmpc.sweep(scenario, ["uc-gsf", Reckless], seeds=[1, 2, 3], vary=vary)
    lost = {"seed": 1, HOURS: 1}
    for values in sweep.data_vars.values():
        if "seed" in values.dims and values.dtype.kind == "f":
            values.loc[lost] = np.nan
    sweep["failure"] = sweep["failure"].astype(object)
    sweep["failure"].loc[lost] = "<b>it broke</b>"
    return sweep


def test_the_page_gives_the_saving_and_names_the_failed_member(sweep, tmp_path):
    page = Page(gridmpc.report(sweep, tmp_path / "a.html"))
    assert page.headline.startswith("One run of each setting cannot show")
    assert (
        "In 2 of 2 settings, Reckless was cheaper than uc-gsf but less safe: with time.hours = "
        "0.5, on average, it cost $400 (44%) less, with 10.0 MVA h more overload."
    ) in page.text
    assert "it cost $800 (44%) less, with 20.0 MVA h more overload." in page.text
    assert "is $400 to $800; the 95% interval lies above zero in 2 of 2 settings" in page.text
    assert "overloaded a branch by up to 25%" in page.text
    assert "5 of 6 members finished" in page.text
    assert "A DC plant" in page.text
    assert page.within("li") == ["seed = 1, time.hours = 1: <b>it broke</b>"]


def test_the_figures(sweep):
    figures = gridmpc.figures(sweep)
    against = figures[f"against-{HOURS}"]
    assert curves(against, "uc-gsf")[0] == pytest.approx([900, 1800])
    assert curves(against, "Reckless", panel=1)[0] == pytest.approx([400, 800])
    marks = figures["risk"].axes[0].lines[1].get_xydata()
    assert marks == pytest.approx(np.array([[-400, 10], [-800, 20]]))
    assert "overview" not in figures
    savings, percent = figures["distribution-saving"].axes[0].lines[0].get_data()
    assert savings == pytest.approx([400, 400, 400, 400, 800, 800])
    assert percent == pytest.approx([0, 20, 40, 60, 80, 100])
    for figure in figures.values():
        check_layout(figure)


def test_the_figures_follow_the_baseline(sweep):
    against = gridmpc.figures(sweep, baseline="Reckless")[f"against-{HOURS}"]
    assert curves(against, "uc-gsf", panel=1)[0] == pytest.approx([-400, -800])
    assert not curves(against, "Reckless", panel=1)


def test_two_keys_get_an_overview_and_each_member_its_own_prices(tmp_path, monkeypatch):
    """`Reckless` saves $800 and overloads by 20 MVA h in each hour. No price is below zero."""
    sweep_in_this_process(monkeypatch)
    vary = {HOURS: [0.5, 1], "costs.overload": [-1, 100, 3000]}
    with pytest.warns(gridmpc.GridmpcWarning, match="cannot run"):
        sweep = gridmpc.sweep(two_buses(tmp_path), ["uc-gsf", "dc", Reckless], vary=vary)
    table = gridmpc.summary(sweep).xs("Reckless", level="controller")
    expected = [np.nan, 1000, 30_000, np.nan, 2000, 60_000]
    assert table["cost_violation"].tolist() == pytest.approx(expected, nan_ok=True)
    assert table.attrs["verdict"][0].startswith("No change can be given")
    assert table.attrs["verdict"][1].startswith("In 4 of 6 settings, Reckless was cheaper")
    dc, reckless, _ = gridmpc.figures(sweep)["overview"].axes
    assert [text.get_text() for text in dc.texts] == ["failed", "tie", "tie"] * 2
    cells = {text.get_position(): text.get_text() for text in reckless.texts}
    assert (cells[2.5, 0.5], cells[1.5, 1.5]) == ("400", "800")
    assert (len(dc.patches), len(reckless.patches)) == (0, 4)
    alone, _ = gridmpc.figures(sweep.sel(controller=["dc"]))["overview"].axes
    assert [text.get_text() for text in alone.texts][-2:] == ["1,800", "1,800"]


def test_one_setting_with_one_seed_has_no_interval(sweep, tmp_path):
    page = Page(gridmpc.report(sweep.sel({"seed": [2], HOURS: 1}), tmp_path / "a.html"))
    assert page.headline.startswith("Reckless was cheaper than uc-gsf but less safe: it cost $800")
    assert "one run gives no interval" in page.text


def test_one_member_is_reported_as_a_run(sweep):
    cost = gridmpc.figures(sweep.sel({"seed": 2, HOURS: 0.5}))["cost"]
    assert curves(cost, "Reckless")[0] == pytest.approx([0, -200, -400, -400])
    with pytest.raises(gridmpc.InputError, match="lacks seed"):
        gridmpc.figures(sweep.sel(seed=2))


def test_a_failure_fakes_no_trend():
    """The dear seed fails at the second value, and every seed at the third."""
    means = mean_over_common_columns(np.array([[1, 3, 100], [1, 3, np.nan], [np.nan] * 3]))
    assert means == pytest.approx([2, 2, np.nan], nan_ok=True)
