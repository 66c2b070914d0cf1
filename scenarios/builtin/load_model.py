"""The load model of the IEEE Reliability Test System (Grigg et al. 1999), in percent."""

import numpy as np

from simulator.data.arrays import Array


def _parse_percentages(percentages: str) -> Array:
    return np.array([float(text) / 100 for text in percentages.split()])


WEEKLY_PEAKS = _parse_percentages("""
    86.2 90.0 87.8 83.4 88.0 84.1 83.2 80.6 74.0 73.7 71.5 72.7 70.4
    75.0 72.1 80.0 75.4 83.7 87.0 88.0 85.6 81.1 90.0 88.7 89.6 86.1
    75.5 81.6 80.1 88.0 72.2 77.6 80.0 72.9 72.6 70.5 78.0 69.5 72.4
    72.4 74.3 74.4 80.0 88.1 88.5 90.9 94.0 89.0 94.2 97.0 100.0 95.2
""")
"""Each week's peak load, as a fraction of the annual peak."""

DAILY_PEAKS = _parse_percentages("93 100 98 96 94 77 75")
"""Each day's peak load, as a fraction of the weekly peak. Monday is first."""

HOURLY = _parse_percentages("""
    67 63 60 59 59 60 74 86 95 96  96  95 95  95  93 94 99 100 100  96  91 83 73 63
    78 72 68 66 64 65 66 70 80 88  90  91 90  88  87 87 91 100  99  97  94 92 87 81
    64 60 58 56 56 58 64 76 87 95  99 100 99 100 100 97 96  96  93  92  92 93 87 72
    74 70 66 65 64 62 62 66 81 86  91  93 93  92  91 91 92  94  95  95 100 93 88 80
    63 62 60 58 59 65 72 85 95 99 100  99 93  92  90 88 90  92  96  98  96 90 80 70
    75 73 69 66 65 65 68 74 83 89  92  94 91  90  90 86 85  88  92 100  97 95 90 85
""").reshape(3, 2, 24)
"""Load over the daily peak, by season (winter, summer, spring/fall), weekday/weekend and hour."""

SEASON_OF_WEEK = np.repeat([0, 2, 1, 2, 0], [8, 9, 13, 13, 9])


def annual_load_shape(times: Array) -> Array:
    """Load as a fraction of the annual peak. January 1 is a Monday; day 365 repeats day 1."""
    day = (times.astype("datetime64[D]") - times.astype("datetime64[Y]")).astype(int)
    week, weekday = np.divmod(day % 364, 7)
    hourly = HOURLY[SEASON_OF_WEEK[week], weekday // 5, _hour_of_day(times)]
    return np.asarray(WEEKLY_PEAKS[week] * DAILY_PEAKS[weekday] * hourly)


def winter_weekday_shape(times: Array) -> Array:
    """Load as a fraction of the daily peak, with the winter weekday profile on every date."""
    return np.asarray(HOURLY[0, 0, _hour_of_day(times)])


def _hour_of_day(times: Array) -> Array:
    return np.asarray(times.astype("datetime64[h]").astype(int) % 24)
