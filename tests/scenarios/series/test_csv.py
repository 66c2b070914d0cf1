import random
import re
import warnings

import numpy as np
import pandas as pd
import pytest

from gridmpc.runs.sources import load
from scenarios.series.csv import SeriesFormat, read_series, read_sheet
from simulator.errors import GridmpcWarning, InputError
from tests.scenario_files import mutated

HEADER = "time,1,2\n"
ROWS = [
    "2020-07-13 11:00,1234.5,-7\n",
    "2020-07-13 12:00,950,0.25\n",
    "2020-07-13 13:00,1100,8\n",
]
CLEAN = HEADER + "".join(ROWS)
VALUES = [[1234.5, 950, 1100], [-7, 0.25, 8]]
EDGES = np.arange("2020-07-13T11", "2020-07-13T15", dtype="datetime64[h]")
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
ONE_BUS = """mpc.baseMVA = 100;
mpc.bus = [1 3 100 0 0 0 1 1 0 230 1 1.1 0.9];
mpc.gen = [1 0 0 0 0 1 100 1 2000 0];
mpc.branch = [];
mpc.gencost = [2 0 0 2 20 0];
"""


@pytest.fixture
def write(tmp_path):
    def write(text):
        path = tmp_path / "series.csv"
        path.write_text(text, encoding="utf-8")
        return path

    return write


@pytest.fixture
def read(write):
    return lambda text, **keys: read_series(write(text), SeriesFormat(**keys))


@pytest.fixture
def scenario(write, tmp_path):
    case = tmp_path / "case.m"
    case.write_text(ONE_BUS)
    return lambda text, **keys: load(case, {"series": {"demand": str(write(text)), **keys}})


def series(stamps, values=None):
    values = values or [100] * len(stamps)
    return "time,1\n" + "".join(f"{s},{v}\n" for s, v in zip(stamps, values, strict=True))


def berlin(day):
    end = pd.Timestamp(day) + pd.Timedelta(days=1)
    return pd.date_range(day, end, freq="15min", tz="Europe/Berlin", inclusive="left")


SAME = {
    "clean": CLEAN,
    "decimal commas": GERMAN,
    "points between thousands": GERMAN.replace("1234", "1.234").replace("1100", "1.100"),
    "spaces between thousands": GERMAN.replace("1234", "1\u00a0234").replace("1100", "1 100"),
    "commas between thousands": CLEAN.replace("1234.5", '"1,234.5"').replace("1100", '"1,100"'),
    "apostrophes": CLEAN.replace("1234", "1'234"),
    "quoted decimal commas": CLEAN.replace("1234.5", '"1234,5"').replace("0.25", '"0,25"'),
    "semicolons and points": CLEAN.replace(",", ";"),
    "tabs": GERMAN.replace(";", "\t"),
    "separator line": "sep=;\n" + GERMAN,
    "all quoted": re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN),
    "spaces and case": CLEAN.replace(",", " , ").replace("time", " TIME"),
    "exponents and minus signs": CLEAN.replace("950", "9.5E+02").replace("-7", "\u22127"),
    "title": "Demand; actual\nSource; meters\nExported,2020-08-01 09:00\n\n" + CLEAN,
    "title over an unnamed time": "Hourly demand, July\n" + CLEAN.removeprefix("time"),
    "title over two lines": '"Demand,\nactual",,\n' + CLEAN,
    "empty rows and columns": CLEAN.replace("\n", ",,\n,,,,\n\n"),
    "units": HEADER + ",MW,[MW]\n" + "".join(ROWS),
    "row labels": "," + HEADER + "".join(f"{n},{row}" for n, row in enumerate(ROWS)),
    "date and time apart": CLEAN.replace("time", "date,time").replace(" ", ","),
    "unsorted": HEADER + ROWS[2] + ROWS[0] + ROWS[1],
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SAME)
def test_other_layouts_give_the_clean_files_result(read, name):
    table = read(SAME[name])
    assert table.columns == ("1", "2")
    assert table.values.tolist() == VALUES
    np.testing.assert_array_equal(table.edges, EDGES)


@pytest.mark.parametrize(
    "spelling",
    [
        *("%Y-%m-%dT%H:%M:%S.000", "%Y/%m/%d %H:%M", "%Y%m%d%H%M", "%Y%m%dT%H%M%SZ"),
        *("%d.%m.%Y %H:%M", "%d.%m.%y %H.%M", "%d/%m/%Y %H:%M", "%m/%d/%y %I:%M %p"),
        *("%d-%b-%Y %H:%M:%S", '"%a, %B %d, %Y %I %p"', "%Y-%m-%d %H:%M UTC"),
    ],
)
def test_date_spellings(read, spelling):
    stamps = pd.DatetimeIndex(EDGES[:-1]).strftime(spelling)
    np.testing.assert_array_equal(read(series(stamps)).edges, EDGES)


@pytest.mark.parametrize(
    ("stamps", "keys", "start"),
    [
        (["03/04/2020 00:00"], {"date_order": "dmy"}, "2020-04-03"),
        (["03/04/2020 00:00"], {"date_order": "mdy"}, "2020-03-04"),
        (["12/04/2020", "13/04/2020"], {}, "2020-04-12"),
        (["03/04/2020 22:00", "03/04/2020 23:00", "03/05/2020 00:00"], {}, "2020-03-04T22"),
        (["2020-07-13 12:00 AM", "2020-07-13 1:00 AM"], {}, "2020-07-13"),
        (["2020-07-13 10:59:59.997"], {}, "2020-07-13T11"),
        (["2020-07-13 11:00+05:30"], {}, "2020-07-13T05:30"),
        (["2020-07-13 01:00-05:00", "2020-07-13 02:00-05:00"], {}, "2020-07-13T06"),
        (["2020-07-13 11:00 CEST"], {}, "2020-07-13T09"),
        (["2020-07-13 11:00"], {"timezone": "America/Denver"}, "2020-07-13T17"),
    ],
)
def test_what_settles_a_stamp(read, stamps, keys, start):
    assert read(series(stamps), **keys).edges[0] == np.datetime64(start)


@pytest.mark.parametrize(("header", "hour"), [("time", 9), ("utc_time", 11), ("time (UTC+1)", 10)])
def test_a_zone_in_the_header_outranks_the_local_clock(read, header, hour):
    table = read(CLEAN.replace("time", header), timezone="Europe/Berlin")
    assert table.edges[0] == np.datetime64(f"2020-07-13T{hour:02}")


@pytest.mark.parametrize(("day", "steps"), [("2021-03-28", 92), ("2021-10-31", 100)])
@pytest.mark.parametrize("has_offsets", [True, False])
def test_daylight_saving_days_keep_their_energy(scenario, day, steps, has_offsets):
    if has_offsets:
        loaded = scenario(series(berlin(day)))
    else:
        loaded = scenario(series(berlin(day).tz_localize(None)), timezone="Europe/Berlin")
    assert loaded.clock.steps == steps
    assert loaded.demand.actual.sum() / 4 == 25 * steps


@pytest.mark.parametrize("direction", [1, -1])
def test_the_order_of_rows_tells_the_two_passes_of_a_repeated_hour(read, direction):
    stamps, values = berlin("2021-10-31").tz_localize(None), list(range(100))
    table = read(series(stamps[::direction], values[::direction]), timezone="Europe/Berlin")
    assert table.values.tolist() == [values]


def test_daily_rows_follow_the_clock(read):
    table = read(series(["2021-03-27", "2021-03-28", "2021-03-29"]), timezone="Europe/Berlin")
    assert (np.diff(table.edges) / np.timedelta64(1, "h")).tolist() == [24, 23, 24]


@pytest.mark.parametrize(
    ("minutes", "values", "expected"),
    [
        (5, [10, 20, 60, 0, 0, 30], [30, 10]),
        (10, [30, 60, 90], [40, 80]),
        (30, [10, 50], [10, 10, 50, 50]),
    ],
)
def test_finer_and_coarser_steps_keep_their_energy(scenario, minutes, values, expected):
    stamps = pd.date_range("2020-07-13", periods=len(values), freq=f"{minutes}min")
    assert scenario(series(stamps, values)).demand.actual[0] == pytest.approx(expected)


AMBIGUOUS = [
    (series(["03/04/2020 00:00", "03/04/2020 01:00"]), r"line 2: .*series\.date_order"),
    (series(["13/04/2020", "04/14/2020"]), "line 3: .*differently"),
    (series(["2021-02-29"]), "line 2: .*not a date in the calendar"),
    (series(["2020-07-13 11:00 CST"]), "line 2: .*unclear zone"),
    (series(["2020-07-13 11:00Z", "2020-07-13 12:00"]), "line 3: .*no offset"),
    (series(berlin("2021-10-31").tz_localize(None)), r"line 14: .*line 10.*series\.timezone"),
    (series(berlin("2021-03-28").tz_localize(None)), r"line 10: .*gap.*series\.timezone"),
    (CLEAN + ROWS[0], "line 5: .*repeats the time on line 2"),
    (CLEAN.replace("13:00", "14:00"), r"line 4: .*gap.*series\.missing"),
    (CLEAN.replace("13:00", "13:10"), "line 4: .*evenly spaced"),
    (CLEAN.replace("950", ""), r"line 3: '1' has no number for .*12:00.*series\.missing"),
    (CLEAN.replace("950", "#DIV/0!"), "line 3: in column '1', '#DIV/0!' is not a number"),
    (CLEAN.replace("950", "1e308"), "line 3: .*too large"),
    (CLEAN.replace("1100", "1,100"), "line 4: .*needs quotes"),
    (CLEAN.replace("950", '"950'), "line 3: a quote opens"),
    (GERMAN.replace("0,25", "0.25"), "line 3: .*decimal comma, which line 2 has"),
    (series(["2020-07-13", "2020-07-14"], ['"1,234"', 5]), r"line 2: .*series\.decimal"),
    ("time;1\n2020-07-13;950\n2020-07-14;1,050\n", r"line 3: .*series\.decimal"),
    (CLEAN.replace("2020-07-13 11", "x020-07-13 11"), "line 2: .*not a date"),
    (CLEAN.replace("time,1,2", "time,1,1"), "line 1: .*more than one column '1'"),
    ("".join(ROWS), "line 1: a header is missing"),
    (HEADER, "line 1: there are no rows"),
    ("\n,,\n", "line 1: the file is empty"),
]


@pytest.mark.parametrize(("text", "message"), AMBIGUOUS, ids=[pair[1] for pair in AMBIGUOUS])
def test_what_is_ambiguous_is_refused_by_line(read, text, message):
    with pytest.raises(InputError, match=rf"series\.csv, {message}"):
        read(text)


def test_a_column_that_matches_nothing_is_refused(scenario):
    with pytest.raises(InputError, match=r"series\.csv, line 1: column '2'"):
        scenario(CLEAN)


def test_an_hour_that_the_clocks_skip_is_refused(read):
    with pytest.raises(InputError, match=r"line 2: .*never happens"):
        read(series(["2021-03-28 02:30"]), timezone="Europe/Berlin")


@pytest.mark.parametrize(("decimal", "value"), [(".", 1234), (",", 1.234)])
def test_a_key_settles_the_decimal_mark(read, decimal, value):
    assert read(series(["2020-07-13"], ['"1,234"']), decimal=decimal).values.item() == value


@pytest.mark.parametrize(("missing", "filled"), [("interpolate", [20, 30]), ("zero", [0, 0])])
def test_a_key_fills_gaps_and_empty_cells(read, missing, filled):
    text = series([f"2020-07-13 0{hour}:00" for hour in (0, 1, 3, 4)], [10, "NA", 40, 50])
    with pytest.warns(GridmpcWarning, match="line 3: .* fills 2 of 5"):
        assert read(text, missing=missing).values.tolist() == [[10, *filled, 40, 50]]


def test_a_lone_row_says_how_long_it_lasts(read):
    with pytest.warns(GridmpcWarning, match="last 1 hour"):
        read(series(["2020-07-13"]))


def test_a_vast_gap_is_not_filled(read):
    stamps = ["2020-07-13 00:00:00", "2020-07-13 00:00:01", "2220-07-13 00:00:00"]
    with pytest.raises(InputError, match=r"line 4: .*are not filled"):
        read(series(stamps), missing="zero")


@pytest.mark.parametrize("header_has", [(), ("gen uid",)])
def test_a_table_is_found_under_its_title_and_read_by_name(write, header_has):
    path = write('Units;;\n\n GEN  UID ;PMax MW;Ramp\n"a;b";1.200,5;NA\nc;7;2\n')
    sheet = read_sheet(path, header_has=header_has)
    assert sheet.text("Gen UID").tolist() == ["a;b", "c"]
    assert sheet.numbers("pmax mw").tolist() == [1200.5, 7]
    assert sheet.numbers("Ramp", blank=0).tolist() == [0, 2]
    assert sheet.rows(1, 2).lines.tolist() == [5]
    with pytest.raises(InputError, match="line 4: in column 'Ramp', a number is missing"):
        sheet.numbers("Ramp")
    with pytest.raises(InputError, match="line 3: there is no column 'Fuel'"):
        sheet.text("Fuel")


def test_a_table_of_numbers_alone_is_read_or_refused_as_it_is_cell_by_cell(tmp_path):
    """Spaces after the commas send a file down the slow road."""

    def outcome(rows, comma):
        (path := tmp_path / "t.csv").write_text("\n".join(map(comma.join, ["abc", *rows])))
        try:
            sheet = read_sheet(path, header_has="a")
            return sheet.lines.tolist(), [sheet.numbers(name).tolist() for name in "abc"]
        except InputError as error:
            return str(error)

    draw, odd = random.Random(0), ["", "-", ".", "5.", "-.5", "1.2.3", "1-2", "9" * 16, "007"]
    refusals = 0
    for _ in range(300):
        rows = [
            [
                draw.choice(odd) if draw.random() < 0.1 else f"{draw.uniform(-99, 999):.9f}"
                for _ in range(draw.choice([3] * 12 + [0, 2, 4]))
            ]
            for _ in range(3)
        ]
        found = outcome(rows, ",")
        assert found == outcome(rows, ", ")
        refusals += isinstance(found, str)
    assert 50 < refusals < 250


PIECES = [*',;\t|"\n .:-/+TZ', "", "0", "99", "24", "0001", "9999", "1e999", "NaN", "PM", "time"]
PIECES += ["+14:00", "MW", "2021-10-31 02:00", "\u0663", "\u00b2", "\x00", "9" * 5000]
KEYS = [{}, {"timezone": "Europe/Berlin"}, {"missing": "interpolate"}, {"date_order": "dmy"}]


def test_a_mutated_file_gives_a_sound_table_or_an_input_error(read):
    chance, loaded = random.Random(1), 0
    sources = [*SAME.values(), series(berlin("2021-10-31")[6:14])]
    sources.append(CLEAN.replace("2020-07-13", "7/13/2020"))
    for _ in range(3000):
        text = mutated(re.findall(r"\w+|\W", chance.choice(sources)), PIECES, chance)
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            try:
                table = read(text, **chance.choice(KEYS))
            except InputError as error:
                assert re.search(r"series\.csv, line \d+: ", str(error))  # noqa: PT017
                continue
        loaded += 1
        assert table.values.shape == (len(table.columns), len(table.edges) - 1)
        assert np.isfinite(table.values).all()
        assert (np.diff(table.edges) > np.timedelta64(0, "s")).all()
    assert loaded > 100
