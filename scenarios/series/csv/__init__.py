"""Readers of CSV files, workbooks and DataFrames: general tables, and time series."""

from scenarios.series.csv.columns import DeviceFinder, MismatchExplainer
from scenarios.series.csv.format import CsvFormat, SeriesFormat
from scenarios.series.csv.frame import Frame
from scenarios.series.csv.series import TimeTable, read_series
from scenarios.series.csv.sheet import Sheet, read_sheet

__all__ = [
    "CsvFormat",
    "DeviceFinder",
    "Frame",
    "MismatchExplainer",
    "SeriesFormat",
    "Sheet",
    "TimeTable",
    "read_series",
    "read_sheet",
]
