"""Long format, units, and the rows and columns that are not series."""

import pytest

from simulator.errors import InputError

T0, T1 = "2022-03-15 00:00", "2022-03-15 00:30"
ROWS = [(T0, "North", 10), (T0, "South", 100), (T1, "North", 30), (T1, "South", 120)]
MW = {"North": [10, 30], "South": [100, 120]}
HEADER, DATA = "time,North,South\n", f"{T0},10,100\n{T1},30,120\n"


def long(header="time,name,MW", row="{0},{1},{2}", rows=ROWS):
    return header + "\n" + "".join(row.format(*cells) + "\n" for cells in rows)


def wide(header, first, second):
    return f"time,{header}\n{T0},{first}\n{T1},{second}\n"


SAME = [
    (long(), ""),
    (long("Name,Load,Time Stamp", "{1},{2},{0}", ROWS[::-1]), ""),
    (long("time,site,Load (kW)", "{0},{1},{2}000"), ""),
    (long("time,site,value,unit", "{0},{1},{2}000,kW"), ""),
    (long("Time Stamp,Name,PTID,Load", "{0},{1},61757,{2}"), "'PTID'"),
    (long("REGION,time,TOTALDEMAND,RRP,PERIODTYPE", "{1},{0},{2},85.5,TRADE"), "'RRP', 'PERIODT"),
    (long("time,LOAD_TYPE,TAC_AREA_NAME,MW,GROUP", "{0},1,{1},{2},2"), "'LOAD_TYPE', 'GROUP'"),
    (long(rows=[*ROWS, (T0, "Total", 110)]), "'Total'"),
    (wide("North (kW),South [GW]", "10000,0.1", "30000,0.12"), ""),
    (wide("North_MWh,South in kWh", "5,50000", "15,60000"), ""),  # half an hour each
    (wide("North (MWh/h),South (W)", "10,1e8", "30,1.2e8"), ""),
    (wide("North,South,unit", "0.01,0.1,GW", "0.03,0.12,GW"), ""),
    (HEADER + f",kW,MW\n{T0},10000,100\n{T1},30000,120\n", ""),
    (f",North,South\ntime,MWh,MW\n{T0},5,100\n{T1},15,120\n", ""),
    (HEADER + DATA + "Total,40,220\nAverage,20,110\n", "line 4 ('Total'), 5 ('Average')"),
    (HEADER + "Max,30,120\n" + DATA, "line 2 ('Max')"),
    ("Total,40,220\n" + HEADER + DATA, "line 1 ('Total')"),
    (HEADER + DATA.replace("\n", "\nSubtotal,1,1\n", 1), "line 3 ('Subtotal')"),
    (HEADER + DATA + "Energy (MWh),20,110\nSource: meters, 2022 edition\n", "5 ('Source: meters')"),
    (wide("North,South,remarks", "10,100,", "30,120,meter swapped"), "'remarks'"),
    (wide("Who,North,South", "Ann,10,100", "Bo,30,120"), "'Who'"),
    (wide("North,South", "10,100", "30,120,estimated"), "'unnamed column 4'"),
    (wide("North,Flag,South,Flag", "10,0,100,1", "30,0,120,0"), "'Flag', 'Flag'"),
    (wide("North,South,Total (MW)", "10,100,115", "30,120,155"), "'Total'"),
    (wide("North,South,ERCOT", "10,100,110", "30,120,150"), "'ERCOT'"),
    ("Demand in kW\n" + wide("North,South", "10000,100000", "30000,120000"), ""),
    ("Unit:,kilowatts\n" + wide("North,South", "10000,100000", "30000,120000"), ""),
    ("Energy [MWh], priced in $/MWh\n" + wide("North,South", "5,50", "15,60"), ""),
    (wide("North,South", "0.01,0.1", "0.03,0.12") + "All values in GW\n", "line 4"),
    ("Demand in kW\n" + wide("North (MW),South", "10,100000", "30,120000"), ""),
    ("Two 150 MW sites, for the period ending 31 March 2022\n" + HEADER + DATA, ""),
    (f"Half hour ending\n{HEADER}{T1},10,100\n2022-03-15 01:00,30,120\n", ""),
    (f"{HEADER}{T1},10,100\n2022-03-15 01:00,30,120\nStamped at the end of each period", "line 4"),
    (wide("Area,North,South", "BZN|FI,10,100", "BZN|FI,30,120"), "'Area'"),
    (wide("North,South,Area", "10,100,BZN|50", "30,120,BZN|50"), "'Area'"),
    ("Load near Watts Bar\n" + HEADER + DATA, ""),
    ("Load in W\n" + wide("North,South", "1e7,1e8", "3e7,1.2e8"), ""),
    ("Exported 2022-04-01 09:00 (UTC)\n" + HEADER + DATA, ""),
    (f"Load (HE), March 2022\n{HEADER}{T1},10,100\n2022-03-15 01:00,30,120\n", ""),
    (wide("North,South,note", "10,100,a; b", "30,120,c; d"), "'note'"),
    (f'"time,""North"",""South"""\n"{T0},""10"",""100"""\n"{T1},""30"",""120"""\n', ""),
]


@pytest.mark.parametrize(("text", "warning"), SAME)
def test_the_same_series_in_other_tables(read, text, warning):
    result = read(text)
    assert (result.start, result.minutes, result.mw) == ("2022-03-15T00:00", [30], MW)
    assert warning in result.warnings
    assert bool(warning) == bool(result.warnings)


def test_long_format_with_one_name(read):
    text = (
        f"REGIONID,SETTLEMENTDATE,TOTALDEMAND,RRP\nNSW1,{T1},7000,80\nNSW1,2022-03-15 01:00,6900,75"
    )
    result = read(text)
    assert (result.start, result.mw) == ("2022-03-15T00:00", {"NSW1": [7000, 6900]})


def test_long_format_in_the_repeated_hour(read):
    rows = [
        (f"2022-11-06 0{h}:00", bus, 10 * bus + n) for bus in (1, 2) for n, h in enumerate("0112")
    ]
    result = read(long("time,bus,MW", rows=rows), timezone="America/New_York")
    assert result.mw == {"1": [10, 11, 12, 13], "2": [20, 21, 22, 23]}


def test_a_key_picks_among_columns_of_values(read):
    text = long("time,name,Forecast (MW),Actual (MW)", "{0},{1},1,{2}")
    assert read(text, column="actual (MW)").mw == MW
    with pytest.raises(InputError, match=r"line 1: .*series\.column to one of 'Forecast"):
        read(text)


@pytest.mark.parametrize(("edge", "south"), [("start", [1, 2, 2, 3, 4]), ("end", [1, 2, 3, 3, 4])])
def test_an_extra_reading_of_one_name_leaves_the_others_as_they_are(read, edge, south):
    times = [f"2022-03-15 01:{minute:02}" for minute in (0, 15, 30, 45)]
    rows = [(time, name, n) for n, time in enumerate(times, 1) for name in ("North", "South")]
    result = read(long(rows=[*rows, ("2022-03-15 01:20", "North", 9)]), stamps=edge)
    assert (result.minutes, result.mw) == ([5, 10, 15], {"North": [1, 2, 9, 3, 4], "South": south})


def test_a_missing_pair_is_filled_only_on_request(read):
    assert read(long(rows=ROWS[:3]), missing="zero").mw["South"] == [100, 0]


def test_energy_is_spread_over_the_true_length_of_a_day(read):
    text = "day,North (MWh)\n2022-03-26,240\n2022-03-27,230\n2022-03-28,240\n"
    assert read(text, timezone="Europe/Berlin").mw == {"North": [10, 10, 10]}


REFUSED = [
    (long("time,name,Energy"), r"line 1: 'Energy' has no unit.*series\.unit"),
    (long("time,name,Load (TJ)"), r"line 1: 'Load \(TJ\)' is in 'TJ'"),
    ("Power in MW and energy in MWh\n" + HEADER + DATA, r"line 2: .*MW and MWh.*series\.unit"),
    ("In thousands of MW\n" + HEADER + DATA, r"line 2: .*thousands.*series\.unit"),
    ("A 500 kW turbine\n" + HEADER + DATA, r"line 2: .*mentions kW.*series\.unit"),
    ("Output in % of capacity\n" + HEADER + DATA, r"line 2: .*mentions %.*series\.unit"),
    (f"time,North (MWh)\n{T0},5\n", "line 2: .*energy is for an unknown time"),
    (long(rows=ROWS[:3]), "line 4: 'South' has no number for '2022-03-15 00:30'"),
    (long(rows=[*ROWS, ROWS[1]]), "line 6: .*given again for 'South', after line 3"),
    (long(rows=ROWS * 2), "line 6: .*repeats the time on line 2"),
    (long().replace("South,120", ",120"), "line 5: .*a name is missing"),
    (long().replace("120", "12O"), "line 5: .*'12O' is not a number"),
    (long("time,name,Price ($/MWh)"), "line 1: .*which column holds the values"),
    (f"time,bus,zone,MW\n{T0},1,2,5\n{T0},2,1,5\n", "line 1: .*name different devices"),
    (wide("North,South", "10,broken", "30,broken"), "line 2: .*'broken' is not a number"),
    (wide("North,remarks", "950,", "1,100"), "line 3: .*needs quotes"),
    (HEADER + ",MW,MVAr\n" + DATA, "line 1: 'South' is in 'MVAr'"),
    (HEADER + ",%,%\n" + DATA, "line 1: 'North' is in '%'"),
    (HEADER + ",kW,\n" + DATA, "line 1: the row of units has none for column 'South'"),
    ("time,North (GW),South\n,kW,kW\n" + DATA, "line 1: 'North' is said to be in"),
    (HEADER + DATA + "x022-03-15 01:00,1,1\n", "line 4: .*not a date"),
    (HEADER + DATA + ",40,220\n", "line 4: the time stamp is missing"),
    (HEADER + DATA.replace("\n", "\nlost,1,1\n", 1), "line 3: 'lost' is not a date"),
]


@pytest.mark.parametrize(("text", "message"), REFUSED, ids=[pair[1] for pair in REFUSED])
def test_tables_that_are_damaged_or_unclear_are_refused(read, text, message):
    with pytest.raises(InputError, match=rf"series\.csv, {message}"):
        read(text)
