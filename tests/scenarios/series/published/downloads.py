"""Made-up load and wind, laid out as grid operators publish them.

Each writer takes local times with their zone, and MW at each, and returns the file's text or a
workbook's sheets. A NaN is written as that operator writes a missing value.
"""

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd
from openpyxl import Workbook

BERLIN, DUBLIN = "Europe/Berlin", "Europe/Dublin"
NEW_YORK, PACIFIC = "America/New_York", "America/Los_Angeles"


def number(mw, missing="", spelling="g"):
    return missing if pd.isna(mw) else format(mw, spelling)


def lines(header, rows, separator=",", quote=""):
    return "".join(
        separator.join(f"{quote}{cell}{quote}" for cell in row) + "\r\n" for row in [header, *rows]
    )


def by_wall_clock(mw):
    """With an empty row for each time that the clocks skip."""
    wall, step = mw.tz_localize(None), mw.index[1] - mw.index[0]
    skipped = pd.date_range(wall.index[0], wall.index[-1], freq=step).difference(wall.index)
    return (
        pd.concat([wall, pd.Series(index=skipped, dtype=float)]).sort_index()
        if len(skipped)
        else wall
    )


def intervals(mw):
    step = mw.index[1] - mw.index[0]
    return [(start, start + step, value) for start, value in mw.items()]


def entsoe_old_load(mw):
    header = ["Time (CET/CEST)", "Day-ahead Total Load Forecast [MW] - BZN|FI"]
    rows = [
        [f"{start:%d.%m.%Y %H:%M} - {end:%d.%m.%Y %H:%M}", 7, number(value, "N/A")]
        for start, end, value in intervals(by_wall_clock(mw))
    ]
    return lines([*header, "Actual Total Load [MW] - BZN|FI"], rows, quote='"')


def entsoe_old_generation(mw):
    fuels = [f"{fuel}  - Actual Aggregated [MW]" for fuel in ("Marine", "Solar", "Wind Onshore")]
    rows = [
        ["BZN|FI", f"{a:%d.%m.%Y %H:%M} - {b:%d.%m.%Y %H:%M} (CET/CEST)", "n/e", 3, number(x, "-")]
        for a, b, x in intervals(by_wall_clock(mw))
    ]
    return lines(["Area", "MTU", *fuels], rows)


def entsoe_old_wind_forecast(mw):
    header = [f"Generation - Wind Onshore  [MW] {run}/ BZN|FI" for run in ("Day Ahead", "Current")]
    rows = [
        [f"{start:%d.%m.%Y %H:%M} - {end:%d.%m.%Y %H:%M}", number(value, "n/e"), "N/A"]
        for start, end, value in intervals(mw.tz_convert("UTC"))
    ]
    return lines(["MTU (UTC)", *header], rows, quote='"')


def market_time_unit(start, end):
    """The new platform names the zone only near a change of the clocks."""

    def stamp(time):
        hour = pd.Timedelta(hours=1)
        is_near = (time - hour).utcoffset() != (time + hour).utcoffset()
        return f"{time:%d/%m/%Y %H:%M:%S}" + f" ({time:%Z})" * is_near

    return f"{stamp(start)} - {stamp(end)}"


def entsoe_new_load(mw):
    header = ["Area", "Actual Total Load (MW)", "Day-ahead Total Load Forecast (MW)"]
    rows = [[market_time_unit(a, b), "BZN|FI", number(x, "-"), 7.25] for a, b, x in intervals(mw)]
    return lines(["MTU (CET/CEST)", *header], rows, quote='"')


def entsoe_new_generation(mw):
    rows = [
        [market_time_unit(start, end), "BZN|FI", fuel, cell]
        for start, end, value in intervals(mw)
        for fuel, cell in (("Marine", "n/e"), ("Solar", 3), ("Wind Onshore", number(value, "-")))
    ]
    return lines(["MTU (CET/CEST)", "Area", "Production Type", "Generation (MW)"], rows, quote='"')


def smard_german(mw):
    header = [f"{name} [MWh] Originalauflösungen" for name in ("Netzlast", "Residuallast")]
    rows = [
        [
            f"{a:%d.%m.%Y %H:%M}",
            f"{b:%d.%m.%Y %H:%M}",
            number(x / 4, "-").replace(".", ","),
            "1.234,50",
        ]
        for a, b, x in intervals(mw)
    ]
    return "\ufeff" + lines(["Datum von", "Datum bis", *header], rows, ";")


def smard_english(mw):
    def stamp(time):
        return f"{time:%b} {time.day}, {time.year} {time.hour % 12 or 12}:{time:%M %p}"

    header = [f"{name} [MWh] Original resolutions" for name in ("Biomass", "Wind onshore")]
    rows = [[stamp(a), stamp(b), "1,090.50", number(x / 4, "-")] for a, b, x in intervals(mw)]
    return "\ufeff" + lines(["Start date", "End date", *header], rows, ";")


def elia_load(mw):
    header = ["Total Load", "Most recent forecast", "Most recent P10", "Day-ahead 6PM forecast"]
    rows = [[time.isoformat(), "PT15M", number(x), 7.5, 6, 8] for time, x in mw[::-1].items()]
    return lines(["Datetime", "Resolution code", *header], rows, ";")


def elia_wind(mw):
    header = ["Offshore/onshore", "Region", "Grid connection type", "Measured & Upscaled"]
    header += ["Most recent forecast", "Load factor", "Decremental bid Indicator"]
    parts = [("Offshore", "Federal", "Elia"), ("Onshore", "Flanders", "Dso")]
    parts += [("Onshore", "Flanders", "Elia")]
    rows = [
        [time.isoformat(), "PT15M", *part, number(share), 7.5, 0.3, "''"]
        for time, x in mw[::-1].items()
        for part, share in zip(parts, (x - 3, 1, 2), strict=True)
    ]
    return lines(["Datetime", "Resolution code", *header], rows, ";")


def eirgrid(mw):
    """The two passes of the repeated hour are sorted in among each other."""
    wall = by_wall_clock(mw).sort_index(kind="stable")
    rows = [[f"{time:%d %B %Y %H:%M}", 7, number(x, "-"), "Ireland"] for time, x in wall.items()]
    return lines(["DATE & TIME", " FORECAST WIND(MW)", "  ACTUAL WIND(MW)", " REGION"], rows)


def bpa_text(mw):
    title = (
        "Load & total variable generation\r\nat 5-minute intervals, last 7 days\r\n"
        "Dates: 09Mar2024 - 16Mar2024 (last updated 15Mar2024 11:07:06) Pacific Time\r\n"
        "From 5-min MW readings of points 101, 102, 103\r\n\r\n"
    )
    rows = [
        [f"{time:%m/%d/%Y %H:%M}", *[number(x + n) for n in (0, 1, 2)]] for time, x in mw.items()
    ]
    return title + lines(["Date/Time       ", "Load", "VER", "Hydro"], rows, "\t")


BPA_WIND = "TOTAL WIND GENERATION  IN BPA CONTROL AREA (MW; SCADA 79687)"


def bpa_workbook(mw):
    header = ["Date/Time", "Date/Time (UTC)", "TOTAL WIND BASEPOINT (FORECAST) (MW; SCADA 103349)"]
    rows = [
        [f"{time:%m/%d/%y %H:%M}", f"{time.tz_convert('UTC'):%m/%d/%y %H:%M}", "suspect", x]
        for time, x in mw.items()
    ]
    return {"Data": [["LOAD & VER GENERATION IN THE CONTROL AREA"], [*header, BPA_WIND], *rows]}


def nyiso_load(mw, header="Load"):
    """Five-minute files have extra readings, when the dispatch was run again."""
    extra = mw.iloc[[2]].shift(freq="150s") if header == "Load" else mw[:0]
    rows = [
        f'"{time:%m/%d/%Y %H:%M:%S}","{time:%Z}","{zone}",{ptid},{number(share)}\r\n'
        for time, x in pd.concat([mw, extra]).sort_index().items()
        for zone, ptid, share in (
            ("CAPITL", 61757, 8),
            ("N.Y.C.", 61761, x - 9),
            ("WEST", 61752, 1),
        )
        if pd.notna(x)
    ]
    return f'"Time Stamp","Time Zone","Name","PTID","{header}"\r\n' + "".join(rows)


def nyiso_integrated_load(mw):
    return nyiso_load(mw, "Integrated Load")


def nyiso_forecast(mw):
    rows = [[f'"{time:%m/%d/%Y %H:%M}"', 8, number(x - 8), number(x)] for time, x in mw.items()]
    return lines(['"Time Stamp"', '"Capitl"', '"N.Y.C."', '"NYISO"'], rows)


def nyiso_fuel_mix(mw):
    rows = [
        [f"{end:%m/%d/%Y %H:%M:%S}", f"{end:%Z}", fuel, cell]
        for _, end, value in intervals(mw)
        for fuel, cell in (("Dual Fuel", 300), ("Wind", number(value)), ("Nuclear", 200))
        if pd.notna(value)
    ]
    return lines(["Time Stamp", "Time Zone", "Fuel Category", "Gen MW"], rows)


def caiso_outlook(mw):
    header = ["Day ahead forecast", "Hour ahead forecast", "Current demand", "Demand response"]
    rows = [[f"{time:%H:%M}", 2100, 2200, number(x), ""] for time, x in by_wall_clock(mw).items()]
    return lines(["Time", *header], rows)


def caiso_outlook_chart(mw):
    wall = by_wall_clock(mw)
    rows = [["Day-ahead forecast", *[2100] * len(wall), ""], ["Demand", *map(number, wall), ""]]
    return lines([f"Demand {mw.index[0]:%m/%d/%Y}", *wall.index.strftime("%H:%M"), ""], rows)


def oasis(mw, header, labels):
    rows = [
        [*(f"{t.tz_convert('UTC'):%Y-%m-%dT%H:%M:%S}-00:00" for t in (a, b)), f"{a:%Y-%m-%d}",
         a.hour + 1, 0, *label, "ACTUAL", number(share(x)), 1]
        for label, share in labels
        for a, b, x in intervals(mw)[::-1]
        if pd.notna(x)
    ]  # fmt: skip
    times = ["INTERVALSTARTTIME_GMT", "INTERVALENDTIME_GMT", "OPR_DT", "OPR_HR", "OPR_INTERVAL"]
    return lines([*times, *header, "MARKET_RUN_ID", "MW", "GROUP"], rows)


def oasis_load(mw):
    labels = [((0, "AVA"), lambda x: 5), ((0, "CA ISO-TAC"), float), ((0, "PGE-TAC"), lambda x: 9)]
    return oasis(mw, ["LOAD_TYPE", "TAC_AREA_NAME"], labels)


def oasis_wind(mw):
    labels = [(("NP15", "Solar"), lambda x: 5), (("NP15", "Wind"), lambda x: 4)]
    return oasis(
        mw, ["TRADING_HUB", "RENEWABLE_TYPE"], [*labels, (("SP15", "Wind"), lambda x: x - 4)]
    )


def caiso_workbook(mw):
    times = [[t.to_pydatetime(), t.hour + 1, t.minute // 5 + 1] for t in mw.tz_localize(None).index]
    production = [[*time, 2000.5, -3, x] for time, x in zip(times, mw, strict=True)]
    return {
        "Read_me": [["All data is in megawatt (MW) units."]],
        "Production": [["Date", "Hour", "Interval", "Load", "Solar", "Wind"], *production],
        "Curtailments": [["Date", "Hour", "Interval", "Wind Curtailment"], [*times[3], 1.5]],
    }


@dataclass(frozen=True)
class Download:
    write: Callable
    series: str
    column: str
    zone: str
    minutes: int
    keys: str = ""
    """Other lines that it needs under [series]."""
    needs_zone: bool = False
    """Whether it needs series.timezone when the clocks change."""

    def save(self, folder, mw):
        """Write the file, and return its name."""
        if isinstance(content := self.write(mw), str):
            (folder / "download.csv").write_text(content, encoding="utf-8", newline="")
            return "download.csv"
        book = Workbook()
        for name, rows in content.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append([None if pd.isna(cell) else cell for cell in row])
        book.save(folder / "download.xlsx")
        return "download.xlsx"


WIND, WIND_FORECAST = "renewable", "renewable_forecast"
DOWNLOADS = [
    Download(entsoe_old_load, "demand", "Actual Total Load [MW] - BZN|FI", BERLIN, 60),
    Download(entsoe_old_generation, WIND, "Wind Onshore - Actual Aggregated [MW]", BERLIN, 15),
    Download(
        entsoe_old_wind_forecast,
        WIND_FORECAST,
        "Generation - Wind Onshore [MW] Day Ahead/ BZN|FI",
        BERLIN,
        60,
    ),
    Download(entsoe_new_load, "demand", "Actual Total Load (MW)", BERLIN, 15),
    Download(entsoe_new_generation, WIND, "Wind Onshore", BERLIN, 15),
    Download(
        smard_german, "demand", "Netzlast [MWh] Originalauflösungen", BERLIN, 15, needs_zone=True
    ),
    Download(
        smard_english, WIND, "Wind onshore [MWh] Original resolutions", BERLIN, 15, needs_zone=True
    ),
    Download(elia_load, "demand", "Total Load", BERLIN, 15),
    Download(elia_wind, WIND, "Measured & Upscaled", BERLIN, 15),
    Download(eirgrid, WIND, "ACTUAL WIND(MW)", DUBLIN, 15, needs_zone=True),
    Download(bpa_text, "demand", "Load", PACIFIC, 5, needs_zone=True),
    Download(bpa_workbook, WIND, BPA_WIND, PACIFIC, 5),
    Download(nyiso_load, "demand", "Load", NEW_YORK, 5),
    Download(nyiso_integrated_load, "demand", "Integrated Load", NEW_YORK, 60),
    Download(nyiso_forecast, "demand_forecast", "NYISO", NEW_YORK, 60, needs_zone=True),
    Download(nyiso_fuel_mix, WIND, "Wind", NEW_YORK, 5, 'stamps = "end"\n'),
    Download(caiso_outlook, "demand", "Current demand", PACIFIC, 5, needs_zone=True),
    Download(caiso_outlook_chart, "demand", "Demand", PACIFIC, 5, needs_zone=True),
    Download(oasis_load, "demand", "CA ISO-TAC", PACIFIC, 60),
    Download(oasis_wind, WIND, "Wind", PACIFIC, 60),
    Download(caiso_workbook, WIND, "Wind", PACIFIC, 5, needs_zone=True),
]
