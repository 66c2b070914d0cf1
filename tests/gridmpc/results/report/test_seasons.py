"""What the report adds for a long run."""

import numpy as np
import pandas as pd
import pytest

import gridmpc
from tests.reports import Page, check_layout, curves, repeated


def from_day(trace, day):
    return trace.assign_coords(time=pd.date_range(day, periods=trace.sizes["time"], freq="15min"))


def test_months_by_hand(hour):
    """An hour costs $1,800 within the rating, or $1,000 with 20 MVA of overload."""
    figure = gridmpc.figures(from_day(repeated(hour, 24 * 45), "2019-12-22"))["months"]
    hours = 24 * np.repeat([10, 31, 4], 2)
    assert curves(figure, "dc")[0] == pytest.approx(1800 * hours, rel=1e-3)
    assert curves(figure, "Reckless")[0] == pytest.approx(1000 * hours)
    assert curves(figure, "Reckless", panel=3)[0] == pytest.approx(20 * hours)
    check_layout(figure)


def test_a_duration_curve_keeps_the_one_worst_step(hour):
    week = repeated(hour, 24 * 7)
    week["loading"][1, :168] = 0.5
    week["loading"][1, 500] = 3
    figures = gridmpc.figures(week)
    assert "months" not in figures
    (loading,) = curves(figures["durations"], "dc", panel=1)
    assert loading[[0, 1, 298, 302, 400]] == pytest.approx([300, 100, 100, 50, 50], abs=0.01)
    assert curves(figures["durations"], "dc")[0] == pytest.approx(50, abs=0.1)
    assert not curves(figures["durations"], "uc-gsf")
    check_layout(figures["durations"])


def test_a_year_is_ticked_by_month(hour):
    figure = gridmpc.figures(from_day(repeated(hour, 24 * 366), "2020-01-01"))["cost"]
    names = [label.get_text() for label in figure.axes[0].get_xticklabels()]
    assert names == ["Jan", "Mar", "May", "Jul", "Sep", "Nov", "Jan\n2021"]
    check_layout(figure)


def test_the_page_says_that_a_run_was_split(hour, tmp_path):
    split = hour.assign(seam=("time", [0, 0, 1, 0]))
    assert "run in 2 pieces" in Page(gridmpc.report(split, tmp_path / "split.html")).text
