"""Issued forecasts with a column of ensemble members or of quantiles."""

import numpy as np
import pytest

from scenarios.series.csv.format import SeriesFormat
from scenarios.series.csv.issues import read_issued_forecast_file
from simulator.errors import InputError


def read(folder, header, rows, separator=","):
    """Each row is its hour of issue, the hour that it is for, and its other cells."""
    lines = [["issued", "time", *header.split()]]
    for issued, time, *cells in rows:
        lines.append([f"2021-01-01 {issued:02}:00", f"2021-01-01 {time:02}:00", *map(str, cells)])
    path = folder / "issued.csv"
    path.write_text("".join(separator.join(line) + "\n" for line in lines))
    step = np.timedelta64(900, "s")
    return read_issued_forecast_file(
        path, SeriesFormat(), lambda time, where: np.datetime64(time, "s"), step
    )


def table(issues):
    return issues.table(lambda name: [0] if name == "farm" else None, lambda name: "is unknown")


def by_time_and_member(issues, count):
    mw = table(issues).values[0]
    return [mw[rows.reshape(-1, count)].tolist() for rows in issues.rows_by_issue]


def test_without_such_a_column_all_rows_are_one_member(tmp_path):
    issues = read(tmp_path, "farm", [(1, 6, 20), (1, 5, 10)])
    assert (issues.member.tolist(), issues.quantiles) == ([0, 0], None)
    assert by_time_and_member(issues, 1) == [[[10], [20]]]


@pytest.mark.parametrize("header", ["member", "Member", "MEMBER"])
@pytest.mark.parametrize(("a", "b"), [("control", "m1"), (7, 3), ("max", "mean")])
def test_rows_of_an_issue_are_time_by_member(tmp_path, header, a, b):
    rows = [(2, 6, a, 50), (1, 7, b, 40), (1, 5, b, 20), (2, 6, b, 60), (1, 5, a, 10)]
    issues = read(tmp_path, f"{header} farm", [*rows, (1, 7, a, 30)])
    assert (issues.member.tolist(), issues.quantiles) == ([0, 1, 1, 1, 0, 0], None)
    assert by_time_and_member(issues, 2) == [[[10, 20], [30, 40]], [[50, 60]]]
    assert issues.length == np.timedelta64(2, "h")
    assert table(issues).columns == ("farm",)


@pytest.mark.parametrize(
    ("low", "high"), [("0.007", ".9"), ("0.7%", "90 %"), ("P0.7", "p90"), ("0,7%", "7e-1")]
)
def test_quantiles_are_numbered_in_rising_order_however_they_are_written(tmp_path, low, high):
    top = 0.7 if high == "7e-1" else 0.9
    rows = [(1, 5, 30, high), (1, 5, 10, low), (1, 6, 11, "P0.7"), (1, 6, 31, f"{top:.0%}")]
    issues = read(tmp_path, "farm Quantile", rows, separator=";")
    assert issues.quantiles.tolist() == [0.007, top]
    assert by_time_and_member(issues, 2) == [[[10, 30], [11, 31]]]


@pytest.mark.parametrize(
    ("header", "rows", "message"),
    [
        ("member", [(5, "a"), (5, "b"), (6, "a")], "line 4: .* no row for member 'b'.* line 3"),
        ("member", [(5, "a"), (5, "b"), (5, "a")], "line 4: member 'a' is given again.* line 2"),
        ("quantile", [(5, 0.1), (5, 0.9), (5, "P10")], "line 4: quantile 'P10' is given again"),
        ("member", [(5, "a"), (5, "")], "line 3: in column 'member', the member is missing"),
        ("quantile", [(5, 0.1), (5, "NaN")], "line 3: .* the quantile is missing"),
        ("quantile", [(5, 0.5), (6, "P50")], "line 1: .* at least two quantiles"),
        ("member quantile", [(5, "a", 0.1)], "line 1: columns 'member' and 'quantile'"),
        *(
            ("quantile", [(5, 0.1), (5, bad)], f"line 3: .*'{bad}' is not a probability strictly")
            for bad in ("0", "1", "90", "100%", "P0", "-0.1", "high")
        ),
    ],
)
def test_refusals_name_the_line_and_the_cause(tmp_path, header, rows, message):
    with pytest.raises(InputError, match=f"issued.csv, {message}"):
        read(tmp_path, f"{header} farm", [(1, *row, 10) for row in rows])
