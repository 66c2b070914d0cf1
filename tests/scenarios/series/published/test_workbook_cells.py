"""Cells of a workbook whose stored value is not what they mean."""

import re
import zipfile
from datetime import date, datetime, time

import pytest
from openpyxl import Workbook
from openpyxl.utils.datetime import MAC_EPOCH

from simulator.errors import InputError

DAY = date(2022, 3, 15)
TIMES = [datetime(2022, 3, 15, hour) for hour in range(3)]


def book_of(*rows):
    book = Workbook()
    for row in rows:
        book.active.append(row)
    return book


def hourly(*values):
    return book_of(["time", 2], *zip(TIMES, values, strict=True))


@pytest.fixture
def save(tmp_path):
    def save(book, results=(), settings='fullCalcOnLoad="1"'):
        """With `results` as the saved values of its formulas, and these calculation settings."""
        book.save(plain := tmp_path / "plain.xlsx")
        with zipfile.ZipFile(plain) as old, zipfile.ZipFile(tmp_path / "book.xlsx", "w") as new:
            for name in old.namelist():
                part = re.sub("<calcPr [^>]*", f"<calcPr {settings}/", old.read(name).decode())
                for result in results:
                    part = re.sub("<v ?/>|<v></v>", f"<v>{result}</v>", part, count=1)
                new.writestr(name, part)
        return tmp_path / "book.xlsx"

    return save


def test_zeros_in_place_of_results_are_refused_and_true_zeros_are_read(read, save):
    book = hourly(50, "=B2-50", "=B3*2")
    with pytest.raises(InputError, match=r"row 3: .*'=B2-50' is a formula with no saved value"):
        read(save(book, (0, 0)))
    assert read(save(book, (0, 0), 'calcId="191029"')).mw == {"2": [50, 0, 0]}
    assert read(save(hourly(50, "=B2-50", "=B3+9"), (0, 9))).mw == {"2": [50, 0, 9]}


def test_results_that_may_be_out_of_date_are_refused(read, save):
    book = hourly(50, "=B2+10", 70)
    assert read(save(book, [60], 'calcMode="manual"')).mw == {"2": [50, 60, 70]}
    with pytest.raises(InputError, match=r"row 3: .*without calculating its formulas"):
        read(save(book, [40], 'calcMode="manual" calcOnSave="0"'))


def test_midnight_with_dates_from_1904_and_a_merged_date(read, save):
    book = book_of(["Date", "Hour ending", 2], [DAY, time(23), 5], [None, 1, 6])
    book.epoch, book.active["B3"].number_format = MAC_EPOCH, "hh:mm"
    book.active.merge_cells("A2:A3")
    result = read(save(book))
    assert (result.start, result.mw) == ("2022-03-15T22:00", {"2": [5, 6]})


def test_a_merged_value_holds_for_its_rows_and_a_hidden_row_counts(read, save):
    book = book_of(["time", 2, 7], [TIMES[0], 5, 1], [TIMES[1], None, 2], [TIMES[2], 8, 3])
    book.active.merge_cells("B2:B3")
    book.active.row_dimensions[4].hidden = True
    assert read(save(book), missing="zero").mw == {"2": [5, 5, 8], "7": [1, 2, 3]}


@pytest.mark.parametrize(
    ("value", "shown_as", "cell"),
    [(0.5, "0%", "50%"), (400, '0 "kW"', "400 kW"), ("#DIV/0!", "General", "#DIV/0!")],
)
def test_what_is_not_shown_as_megawatts_is_refused(read, save, value, shown_as, cell):
    book = hourly(5, value, 7)
    book.active["B2"].number_format, book.active["B3"].number_format = '0.0 "MW"', shown_as
    with pytest.raises(InputError, match=f"row 3: .*'{cell}' is not a number"):
        read(save(book), missing="zero")
