"""The ways in which operators say when an interval is."""

import pytest

from simulator.errors import InputError

CHICAGO = {"timezone": "America/Chicago"}


def table(header, stamps, day=""):
    """Bus 1 has 1 MW in the first row, 2 in the second and so on."""
    return f"{header},1\n" + "".join(f"{day}{s},{n}\n" for n, s in enumerate(stamps, 1))


def clocks(hours):
    return [f"{hour:02}:00" for hour in hours]


def counting(result):
    return result.mw["1"] == list(range(1, len(result.mw["1"]) + 1))


DAY, US_DAY, HOURS = "2022-03-15 ", "03/15/2022,", range(1, 25)
QUARTERS = ["00:00-00:15", "00:15-00:30", "00:30-00:45"]
READ = [
    ("Delivery Date,Hour Ending", US_DAY, clocks(HOURS), "15T00:00", 60),
    ("Date,HourEnding", US_DAY, clocks([*range(1, 24), 0]), "15T00:00", 60),
    ("Date,HE", US_DAY, [1, 2, 3], "15T00:00", 60),
    ("Date,Hour ending", US_DAY, ["HE07"], "15T06:00", 60),
    ("Date,Hour ending", US_DAY, [100 * hour for hour in HOURS], "15T00:00", 60),
    ("OPR_DT,OPR_HR", "2022-03-15 00:00:00,", [8, 9], "15T07:00", 60),
    ("Date,Hour", US_DAY, HOURS, "15T00:00", 60),
    ("Date,Hour", US_DAY, range(24), "15T00:00", 60),
    ("Date,Hour Beginning", US_DAY, [1, 2], "15T01:00", 60),
    ("Date,Hours", US_DAY, ["22 - 23", "23 - 00"], "15T22:00", 60),
    ("Date,Hour Ending,Interval", US_DAY, ["1,3", "1,4", "2,1", "2,2"], "15T00:30", 15),
    ("Hour Ending", DAY, clocks([23, 24]), "15T22:00", 60),
    ("interval_end", DAY, ["00:59", "01:59"], "15T00:00", 60),
    ("SETTLEMENTDATE", "2022/03/15 ", ["00:30:00", "01:00:00"], "15T00:00", 30),
    ("Settlement Date", "2022-03-", [15, 16], "15T00:00", 1440),
    ("UTC Time at End of Hour", "03/15/2022 ", ["6:00:00 AM", "7:00:00 AM"], "15T05:00Z", 60),
    ("INTERVALENDTIME_GMT", DAY, ["00:05", "00:10"], "15T00:00Z", 5),
    ("datetime_beginning_ept", DAY, clocks([0, 1]), "15T04:00Z", 60),
    ("time (UTC+05:30)", DAY, clocks([6, 7]), "15T00:30Z", 60),
    ("time (UTC \u2212 5)", DAY, clocks([0, 1]), "15T05:00Z", 60),
    ("time (converted to UTC)", DAY, clocks([0, 1]), "15T00:00Z", 60),
    ("Time (EST)", "2022-03-01 ", clocks([0, 1]), "01T05:00Z", 60),
    ("All times are in UTC\ntime", DAY, clocks([0, 1]), "15T00:00Z", 60),
    ("Demand (UTC+01:00)\ntime", DAY, clocks([1, 2]), "15T00:00Z", 60),
    ("By hour ending\nDate,Hour", US_DAY, [1, 2, 3], "15T00:00", 60),
    ("Time Stamp,Time Zone", DAY, ["00:00,EDT", "01:00,EDT"], "15T04:00Z", 60),
    ("time", DAY, QUARTERS, "15T00:00", 15),
    ("Date,Time", US_DAY, QUARTERS, "15T00:00", 15),
    ("time", DAY, ["23:30 \u2013 23:45", "23:45 \u2013 00:00"], "15T23:30", 15),
    ("time", DAY, ["00:00 to 00:29", "00:30 to 00:59"], "15T00:00", 30),
    ("time", "2022-03-15T", ["00:00Z/2022-03-15T00:20Z"], "15T00:00Z", 20),
    ("MTU (CET/CEST)", "15.03.2022 ", ["01:00 - 15.03.2022 01:15"], "15T00:00Z", 15),
    ("MTU", "15.03.2022 ", ["01:00 - 15.03.2022 02:00 (CET/CEST)"], "15T00:00Z", 60),
    ("Interval Start,Interval End", DAY, [f"00:00,{DAY}00:05"], "15T00:00", 5),
    ("Date,From,To", US_DAY, ["22:00,23:00", "23:00,00:00"], "15T22:00", 60),
]


@pytest.mark.parametrize(("header", "day", "stamps", "start", "minutes"), READ)
def test_a_file_that_says_what_it_means_needs_no_key(read, header, day, stamps, start, minutes):
    result = read(table(header, stamps, day))
    assert (result.start, result.minutes) == (f"2022-03-{start}", [minutes])
    assert counting(result)
    assert not result.warnings


def test_settlement_periods_fill_their_day(read):
    rows = [f"2022-03-{day},{period}" for day in (15, 16) for period in range(1, 49)]
    result = read(table("SettlementDate,SettlementPeriod", rows))
    assert (result.start, result.minutes, result.warnings) == ("2022-03-15T00:00", [30], "")
    assert "30 minutes each" in read(table("Date,Period", rows[:48])).warnings


def test_of_several_times_the_one_in_utc_is_read_and_the_others_are_named(read):
    rows = [f"11/6/2022 {utc}:00:00 AM,11/6/2022 1:00:00 AM" for utc in (5, 6)]
    result = read(table("datetime_beginning_utc,datetime_beginning_ept", rows), date_order="mdy")
    assert result.start == "2022-11-06T05:00Z"
    assert "'datetime_beginning_ept'; times are from 'datetime_beginning_utc'" in result.warnings


def test_a_time_of_issue_is_not_the_time_of_the_value(read):
    result = read(table("issued (UTC),time", clocks([5, 6]), f"2022-03-14 12:00,{DAY}"))
    assert result.start == "2022-03-15T05:00"


@pytest.mark.parametrize(
    ("day", "stamps", "start"),
    [
        ("03/13/2022,", clocks([1, 2, *range(4, 25)]), "03-13T06"),  # named for their starts
        ("03/13/2022,", clocks([1, *range(3, 25)]), "03-13T06"),  # as the clock shows at their ends
        ("03/13/2022,", [1, 2, *range(4, 25)], "03-13T06"),
        ("03/13/2022,", range(1, 24), "03-13T06"),  # counted since midnight
        ("2022-11-06,", clocks([1, 2, *range(2, 25)]), "11-06T05"),
        ("2022-11-06,", clocks([1, *HOURS]), "11-06T05"),
        ("2022-11-06 ,", ["01:00", "02:00", "02:00 DST", *clocks(range(3, 25))], "11-06T05"),
        ("2022-11-06,", [1, 2, "02X", *range(3, 25)], "11-06T05"),
        ("2022-11-06,", [1, 2, 25, *range(3, 25)], "11-06T05"),
        ("2022-11-06,", range(1, 26), "11-06T05"),
    ],
)
def test_hours_ending_on_a_day_when_the_clocks_change(read, day, stamps, start):
    result = read(table("Date,Hour Ending", stamps, day), **CHICAGO)
    assert (result.start, result.minutes) == (f"2022-{start}:00Z", [60])
    assert result.mw["1"] == list(range(1, 24 if "03" in day else 26))


@pytest.mark.parametrize(
    ("day", "stamps", "start"),
    [
        ("27.03.2022 ", ["01:00 - 03:00", "03:00 - 04:00", "04:00 - 05:00"], "03-27T00"),
        ("30.10.2022 ", ["01:00 - 02:00", "02:00 - 03:00", "02:00 - 03:00"], "10-29T23"),
        ("30.10.2022 ", ["02:00 (CEST) - 02:00 (CET)", "02:00 (CET) - 03:00 (CET)"], "10-30T00"),
    ],
)
def test_ranges_on_a_day_when_the_clocks_change(read, day, stamps, start):
    result = read(table("MTU (CET/CEST)", stamps, day))
    assert (result.start, result.minutes) == (f"2022-{start}:00Z", [60])
    assert counting(result)


def test_an_empty_row_for_the_skipped_hour_is_passed_over(read):
    rows = "".join(
        f"27.03.2022 0{h}:00 - 0{h + 1}:00,{mw}\n" for h, mw in [(1, 5), (2, ""), (3, 7)]
    )
    result = read("Time (CET/CEST),1\n" + rows)
    assert result.mw == {"1": [5, 7]}
    assert "line 3: passed over" in result.warnings


def test_whole_days_from_one_step_past_midnight_are_in_doubt_until_a_key_settles_them(read):
    text = table("time", [*(DAY + clock for clock in clocks(range(1, 24))), "2022-03-16 00:00"])
    with pytest.raises(InputError, match=r"line 2: .*series\.stamps"):
        read(text)
    assert read(text.replace(":00,", ":00+01:00,")).start == "2022-03-15T00:00Z"  # a day of UTC
    for edge, hour in (("start", "01"), ("end", "00")):
        result = read(text, stamps=edge)
        assert (result.start, result.warnings) == (f"2022-03-15T{hour}:00", "")


def test_a_day_that_runs_to_24_00_ends_its_intervals(read):
    result = read(table("time", clocks(HOURS), DAY))
    assert result.start == "2022-03-15T00:00"
    assert read(table("time", clocks(range(25)), DAY)).start == "2022-03-15T00:00"


def test_a_day_that_closes_with_its_own_midnight_ends_its_intervals(read):
    result = read(table("time", clocks([*range(1, 24), 0]), DAY))
    assert result.start == "2022-03-15T00:00"
    assert counting(result)


def test_the_key_moves_neither_a_stated_start_nor_a_date(read):
    assert read(table("Start", clocks([1, 2]), DAY), stamps="end").start == "2022-03-15T01:00"
    assert read(table("day", [15, 16], "2022-03-"), stamps="end").start == "2022-03-15T00:00"


def test_a_zone_that_may_have_summer_time_yields_to_the_key(read):
    text = table("time (CET)", clocks([2, 3]), "2022-07-15 ")
    assert read(text).start == "2022-07-15T02:00"  # right in either meaning, as a local time
    assert read(text, timezone="Etc/GMT-1").start == "2022-07-15T01:00Z"
    with pytest.raises(InputError, match=r"CET may mean UTC\+01:00 all year"):
        read(text, **CHICAGO)
    result = read(text, timezone="Europe/Paris")
    assert result.start == "2022-07-15T00:00Z"
    assert "not always CET" in result.warnings


@pytest.mark.parametrize(
    ("day", "hours", "start"),
    [
        ("2022-03-27 ", [0, 1, 3, 4], "03-26T23"),
        ("2022-03-27 ", [0, 1, 2, 3, 4], "03-26T23"),
        ("2022-10-30 ", [0, 1, 2, 2, 3], "10-29T22"),
        ("2022-10-30 ", [0, 1, 2, 3, 4], "10-29T23"),
    ],
)
def test_the_files_own_change_of_clocks_says_what_cet_means(read, day, hours, start):
    result = read(table("time (CET)", clocks(hours), day))
    assert (result.start, result.minutes) == (f"2022-{start}:00Z", [60])
    assert counting(result)


def test_stated_intervals_may_change_their_length(read):
    result = read(table("MTU", ["00:00 - 01:00", "01:00 - 01:15", "01:15 - 01:30"], DAY))
    assert (result.minutes, result.mw) == ([15, 60], {"1": [1, 2, 3]})


REFUSED = [
    ("Hour ending\n" + table("time", clocks(range(24)), DAY), r"line 3: .*series\.stamps"),
    (table("SETTLEMENTDATE", clocks(range(24)), DAY), r"line 2: .*series\.stamps"),
    (table("Date,Hour", [1, 2, 3], US_DAY), r"line 2: .*from 0 or from 1.*series\.stamps"),
    (table("time", [44635.5, 44635.75]), "line 2: .*spreadsheet's number for a date"),
    ("Year,Month,Day,Period,a\n2020,1,1,1,5\n2020,1,1,2,6\n", "line 1: join the parts of the date"),
    (table("Date,HE", [0, 1], US_DAY), "line 2: .*ends before its day"),
    (table("Date,HE", [1, "x", 3], US_DAY), "line 3: .*not the number of an hour"),
    (table("Date,HE", [1, 3], US_DAY), "line 3: .*gap"),
    (table("Date,HE", range(1, 26), "2022-11-06,"), r"line 26: .*series\.timezone"),
    (table("Date,HE", [1, 2, 2], "2022-11-06,"), r"line 4: .*repeats.*series\.timezone"),
    (table("OPR_DT,OPR_HR", range(1, 26), "2022-11-06,"), "line 26: .*last hour or its repeated"),
    (table("Date,Period", [1, 2, 3], US_DAY), "line 2: .*length is unknown"),
    (table("Week ending", [13, 20], "2022-03-"), "line 2: .*add the time of day"),
    (table("time", ["00:00 - 00:15", "01:00 - 01:15"], DAY), "line 3: .*gap"),
    (table("time", ["00:00 - 02:00", "01:00 - 03:00"], DAY), "line 2: .*2 h.*overlaps"),
    (table("time", ["00:00 - 01:00", "01:00"], DAY), "line 3: .*missing"),
    (table("time,local", [f"0{h}:00,{DAY}1{h}:00" for h in (1, 2)], DAY), "line 1: .*different"),
]


@pytest.mark.parametrize(("text", "message"), REFUSED, ids=[pair[1] for pair in REFUSED])
def test_times_that_are_unclear_are_refused(read, text, message):
    with pytest.raises(InputError, match=rf"series\.csv, {message}"):
        read(text)
