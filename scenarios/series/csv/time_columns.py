"""Choosing the columns that give a table's times, and reading them."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

from scenarios.series.csv.edges import (
    COUNT,
    HOUR_NAME,
    PERIOD_NAME,
    with_counts,
    with_edge,
    with_ends,
)
from scenarios.series.csv.format import SeriesFormat
from scenarios.series.csv.headers import Edge, stated_edge, stated_zone, words
from scenarios.series.csv.layout import Layout
from scenarios.series.csv.records import show
from scenarios.series.csv.stamps import (
    CLOCK_START,
    ZONE_HOURS,
    date_alone,
    is_time,
    split_ranges,
    split_stamp,
)
from scenarios.series.csv.times import Times, parse_time_columns
from scenarios.series.csv.zones import with_zone

_OF_THE_RECORD = re.compile(r"issue|publi|creat|updat|chang|modif|evaluat|export|\brun\b")
_ZONE_NAME = re.compile(r"\b(?:time ?zone|tz|offset)\b")
_ZONE = re.compile("|".join(ZONE_HOURS) + r"|(?:utc|gmt)?[-+]\d\d?(?::?\d\d)?", re.I)
_ZONE_AFTER = re.compile(r" ?\([A-Z]+(?:/[A-Z]+)?\)$")
# A line with a time of day in it says when the file was made, and not what its stamps mean.
_ZONE_IN_TITLE = re.compile(
    r"^(?!.*\d:\d\d:|.*[ T]\d\d?:\d\d).*?(?:\(|\bin |\bare |(?i:zone|times|stamps):? )"
    r"(?=[A-Z]{3})(?P<zone>[-+:/\w]+)",
    re.M,
)
_HOUR_RANGE = re.compile(r"^(\d\d?)\s*[-\u2013]\s*(\d\d?)$")


@dataclass(frozen=True)
class _Source:
    """One way to tell the time of the rows: a column of stamps, or of dates with others."""

    columns: tuple[int, ...]
    header: str
    cells: list[str]
    counts: dict[str, list[str]]
    """Cells that number the hours or periods of each date, by header."""

    @property
    def edge(self) -> Edge | None:
        return stated_edge(self.header)

    def merit(self) -> tuple[int, ...]:
        """The more a source leaves beyond doubt, the better. A time of issue comes last."""
        has_offset = re.search(r":\d\d(?:\.\d+)? ?(?:z|utc|[-+]\d\d:?\d\d)$", self.cells[0], re.I)
        zone = stated_zone(self.header)
        starts_at_a_time = self.edge == "start" and ":" in self.cells[0]
        return (
            not _OF_THE_RECORD.search(words(self.header)),
            bool(self.counts or starts_at_a_time) or not all(map(date_alone, self.cells)),
            bool(self.edge or self.counts or split_ranges(self.cells[:5])),
            bool(has_offset or (zone and zone.name.startswith("UTC"))),
            not self.counts,
            self.edge != "end",
        )


def read_times(
    layout: Layout, format: SeriesFormat, is_device: Callable[[str], bool]
) -> tuple[Times, set[int], set[int]]:
    """The rows' times, the columns that gave them, and the other columns about time."""
    sheet = layout.sheet
    top = enumerate(zip(sheet.header_cells, next(sheet.body.cells()), strict=False))
    free = [n for n, (name, x) in top if name and (not is_device(name) or CLOCK_START.match(x))]
    sources = _sources(layout, free)
    best = max(sources, key=_Source.merit)
    for other in sources:
        if other.merit() == best.merit() and other.cells != best.cells:
            names = f"{show(best.header)} and {show(other.header)}"
            raise sheet.header_error(f"columns {names} give different times; keep one of them")
    end = _end_of(best, sources)
    zones = [n for n in free if _is_zone_column(sheet.header_cells[n], sheet.cells(n))][:1]
    if zones and not stated_zone(best.header) and not best.counts:
        best = replace(_in_zones(best, sheet.cells(zones[0])), columns=(*best.columns, *zones))
    used = {*best.columns, *(end.columns if end else ())}
    spare = {n for source in sources for n in source.columns} - used
    return _read(best, end, layout, format), used, spare


def _sources(layout: Layout, free: list[int]) -> list[_Source]:
    """Each column of stamps, and each column of dates with each column of times that is near it."""
    sheet = layout.sheet
    header = {
        n: f"{sheet.header_cells[n]} {layout.subheader(n)}".strip()
        for n in (*free, layout.time_column)
    }
    cells = {n: sheet.cells(n) for n in header}
    stamps = [n for n in sorted(header) if n == layout.time_column or _holds_stamps(cells[n])]
    days = {n: [date_alone(c) or c for c in cells[n]] for n in stamps if _holds_days(cells[n])}
    sources = [_Source((n,), header[n], cells[n], {}) for n in stamps]
    if not days:
        return sources

    def beside(n: int, clocks: list[str], counts: tuple[int, ...] = ()) -> _Source:
        day = max((day for day in days if day < n), default=min(days))
        joined = [f"{d} {clock}".strip() for d, clock in zip(days[day], clocks, strict=True)]
        # Under Start date, From and To, the edge is that of the time and not that of the date.
        of_day = "" if stated_edge(header[n]) and not stated_zone(header[day]) else header[day]
        name = f"{header[n]} {of_day}".strip()
        return _Source((day, n, *counts), name, joined, {header[c]: cells[c] for c in counts})

    counted = []
    for n in sorted(header.keys() - stamps):
        if clocks := _as_clocks(header[n], cells[n]):
            sources.append(beside(n, clocks))
        elif COUNT.fullmatch(cells[n][0]):
            counted.append(n)
    hours = [n for n in counted if HOUR_NAME.search(words(header[n]))]
    periods = [n for n in counted if PERIOD_NAME.search(words(header[n])) and n not in hours]
    for counts in [(n, *periods[:1]) for n in hours] or [(n,) for n in periods]:
        sources.append(beside(counts[0], cells[counts[0]], counts))
    joined = {source.columns[:1] for source in sources if len(source.columns) > 1}
    return [source for source in sources if source.columns not in joined]


def _holds_stamps(cells: list[str]) -> bool:
    return is_time(cells[0]) and is_time(cells[-1]) and not cells[0].isdigit()


def _holds_days(cells: list[str]) -> bool:
    """Whether no cell has a time of day. A damaged one is left for the parser to report."""
    return all(date_alone(cell) or not is_time(cell) for cell in dict.fromkeys(cells))


def _as_clocks(header: str, cells: list[str]) -> list[str] | None:
    """The column as times of day, if it is one: 13:00, 1 PM, or under a fitting header 1300."""
    if CLOCK_START.match(cells[0]) or CLOCK_START.match(cells[-1]):
        return cells
    if not (HOUR_NAME.search(words(header)) or PERIOD_NAME.search(words(header))):
        return None
    if _HOUR_RANGE.match(cells[0]):
        return [_HOUR_RANGE.sub(r"\1:00 - \2:00", cell) for cell in cells]
    if all(cell.isdigit() for cell in cells) and max(map(len, cells)) == 4:
        return [f"{cell.zfill(4)[:2]}:{cell.zfill(4)[2:]}" for cell in cells]
    is_dotted = all(re.fullmatch(r"\d\d?\.\d\d", cell) for cell in cells)
    return cells if is_dotted else None


def _is_zone_column(header: str, cells: list[str]) -> bool:
    return bool(_ZONE_NAME.search(words(header))) and all(map(_ZONE.fullmatch, set(cells)))


def _in_zones(source: _Source, zones: list[str]) -> _Source:
    """Stamps with the zone that a column of its own gives, unless they have theirs."""
    cells = []
    for cell, zone in zip(source.cells, zones, strict=True):
        clock = (split_stamp(cell) or ("", "?"))[1]
        has_own = re.search(r"[-+]|[^\d\s:.apm]", clock) and not split_ranges([cell])
        cells.append(cell if has_own else f"{cell}{'' if clock else ' 00:00'} {zone}")
    return replace(source, cells=cells)


def _end_of(start: _Source, sources: list[_Source]) -> _Source | None:
    """The source that is as good as `start`, and on its clock, but gives the intervals' ends."""
    for source in sources:
        if (start.edge, source.edge) == ("start", "end") and not start.counts:
            same_clock = stated_zone(source.header) in (None, stated_zone(start.header))
            if same_clock and source.merit()[:-1] == start.merit()[:-1]:
                return source
    return None


def _read(source: _Source, end: _Source | None, layout: Layout, format: SeriesFormat) -> Times:
    header, cells, body = source.header, source.cells, layout.sheet.body
    # A zone after every stamp, as in 00:00 - 01:00 (CET), names the clock as a header does.
    zone = _ZONE_AFTER.search(cells[0])
    is_common = zone and stated_zone(zone[0]) and all(cell.endswith(zone[0]) for cell in cells)
    if zone and is_common and ("/" in zone[0] or not (end or stated_zone(header))):
        header, cells = header + zone[0], [cell.replace(zone[0], "") for cell in cells]
    in_title = filter(stated_zone, _ZONE_IN_TITLE.findall(layout.title))
    if not stated_zone(header) and (said := next(in_title, None)):
        header += f" ({said})"

    def parsed(*columns: list[str]) -> list[Times]:
        times = parse_time_columns(body, columns, format.date_order)
        return [replace(column, cells=source.cells) for column in times]

    if source.counts:
        counts = next(iter(source.counts.values()))
        days = [cell.removesuffix(n).strip() for cell, n in zip(cells, counts, strict=True)]
        dates = with_zone(parsed(days)[0], header, format.timezone)
        return with_counts(dates, source.counts, layout.title, format)
    if pair := split_ranges(cells) or (end and (cells, end.cells)):
        times = with_ends(*parsed(*pair))
    else:
        times = with_edge(parsed(cells)[0], header, layout.title, format)
    return with_zone(times, header, format.timezone)
