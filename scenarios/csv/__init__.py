"""CSV files as people and spreadsheets save them: general tables, and series against time."""

from scenarios.csv.columns import Finder
from scenarios.csv.format import CsvFormat, SeriesFormat
from scenarios.csv.series import TimeTable, read_series
from scenarios.csv.sheet import Sheet, read_sheet

__all__ = ["CsvFormat", "Finder", "SeriesFormat", "Sheet", "TimeTable", "read_series", "read_sheet"]
