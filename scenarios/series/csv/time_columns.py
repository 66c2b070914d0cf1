"""Choosing the columns that give a table's times, and reading them."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

from scenarios.series.csv.edges import (
    HOUR_HEADER,
    PERIOD_HEADER,
    PERIOD_NUMBER,
    add_interval_lengths,
    numbered_times,
    with_stamp_convention,
)
from scenarios.series.csv.format import SeriesFormat
from scenarios.series.csv.headers import Edge, stated_stamp_convention, stated_zone, words
from scenarios.series.csv.layout import Layout
from scenarios.series.csv.records import quoted
from scenarios.series.csv.stamps import (
    TIME_OF_DAY,
    ZONE_HOURS,
    date_if_midnight,
    is_time,
    split_ranges,
    split_stamp,
)
from scenarios.series.csv.times import Times, parse_time_columns
from scenarios.series.csv.zones import assign_time_zone

_PUBLICATION_TIME_HEADER = re.compile(r"issue|publi|creat|updat|chang|modif|evaluat|export|\brun\b")
_ZONE_HEADER = re.compile(r"\b(?:time ?zone|tz|offset)\b")
_ZONE_CELL = re.compile("|".join(ZONE_HOURS) + r"|(?:utc|gmt)?[-+]\d\d?(?::?\d\d)?", re.I)
_ZONE_SUFFIX = re.compile(r" ?\([A-Z]+(?:/[A-Z]+)?\)$")
# A line with a time of day in it says when the file was made, and not what its stamps mean.
_ZONE_IN_TITLE = re.compile(
    r"^(?!.*\d:\d\d:|.*[ T]\d\d?:\d\d).*?(?:\(|\bin |\bare |(?i:zone|times|stamps):? )"
    r"(?=[A-Z]{3})(?P<zone>[-+:/\w]+)",
    re.M,
)
_HOUR_RANGE = re.compile(r"^(\d\d?)\s*[-\u2013]\s*(\d\d?)$")


@dataclass(frozen=True)
class _TimeSource:
    """Columns that could give the rows' times: time stamps, or dates with times or hour numbers."""

    columns: tuple[int, ...]
    header: str
    cells: list[str]
    counts: dict[str, list[str]]
    """Cells that number the hours or periods of each date, by header."""

    @property
    def edge(self) -> Edge | None:
        return stated_stamp_convention(self.header)

    def rank(self) -> tuple[int, ...]:
        """A sort key: highest for the least ambiguous source, lowest for publication times."""
        has_offset = re.search(r":\d\d(?:\.\d+)? ?(?:z|utc|[-+]\d\d:?\d\d)$", self.cells[0], re.I)
        zone = stated_zone(self.header)
        starts_at_a_time = self.edge == "start" and ":" in self.cells[0]
        return (
            not _PUBLICATION_TIME_HEADER.search(words(self.header)),
            bool(self.counts or starts_at_a_time) or not all(map(date_if_midnight, self.cells)),
            bool(self.edge or self.counts or split_ranges(self.cells[:5])),
            bool(has_offset or (zone and zone.name.startswith("UTC"))),
            not self.counts,
            self.edge != "end",
        )


def read_times(
    layout: Layout, format: SeriesFormat, is_device: Callable[[str], bool]
) -> tuple[Times, set[int], set[int]]:
    """Read the rows' times. Also returns the columns used, and the time columns left unused."""
    sheet = layout.sheet
    top = enumerate(zip(sheet.header_cells, next(sheet.body.cells()), strict=False))
    free = [n for n, (name, x) in top if name and (not is_device(name) or TIME_OF_DAY.match(x))]
    sources = _find_time_sources(layout, free)
    best = max(sources, key=_TimeSource.rank)
    for other in sources:
        if other.rank() == best.rank() and other.cells != best.cells:
            names = f"{quoted(best.header)} and {quoted(other.header)}"
            raise sheet.header_error(f"columns {names} give different times; keep one of them")
    end = _find_end_times(best, sources)
    zones = [n for n in free if _is_zone_column(sheet.header_cells[n], sheet.cells(n))][:1]
    if zones and not stated_zone(best.header) and not best.counts:
        best = replace(_append_zones(best, sheet.cells(zones[0])), columns=(*best.columns, *zones))
    used = {*best.columns, *(end.columns if end else ())}
    spare = {n for source in sources for n in source.columns} - used
    return _parse_time_source(best, end, layout, format), used, spare


def _find_time_sources(layout: Layout, free: list[int]) -> list[_TimeSource]:
    """All candidates for the rows' times: stamp columns, and date columns paired with times."""
    sheet = layout.sheet
    header = {
        n: f"{sheet.header_cells[n]} {layout.subheader(n)}".strip()
        for n in (*free, layout.time_column)
    }
    cells = {n: sheet.cells(n) for n in header}
    stamps = [n for n in sorted(header) if n == layout.time_column or _is_stamp_column(cells[n])]
    days = {
        n: [date_if_midnight(c) or c for c in cells[n]] for n in stamps if _is_date_column(cells[n])
    }
    sources = [_TimeSource((n,), header[n], cells[n], {}) for n in stamps]
    if not days:
        return sources

    def beside(n: int, clocks: list[str], counts: tuple[int, ...] = ()) -> _TimeSource:
        day = max((day for day in days if day < n), default=min(days))
        joined = [f"{d} {clock}".strip() for d, clock in zip(days[day], clocks, strict=True)]
        # Under Start date, From and To, the edge is that of the time and not that of the date.
        of_day = (
            ""
            if stated_stamp_convention(header[n]) and not stated_zone(header[day])
            else header[day]
        )
        name = f"{header[n]} {of_day}".strip()
        return _TimeSource((day, n, *counts), name, joined, {header[c]: cells[c] for c in counts})

    counted = []
    for n in sorted(header.keys() - stamps):
        if clocks := _as_times_of_day(header[n], cells[n]):
            sources.append(beside(n, clocks))
        elif PERIOD_NUMBER.fullmatch(cells[n][0]):
            counted.append(n)
    hours = [n for n in counted if HOUR_HEADER.search(words(header[n]))]
    periods = [n for n in counted if PERIOD_HEADER.search(words(header[n])) and n not in hours]
    for counts in [(n, *periods[:1]) for n in hours] or [(n,) for n in periods]:
        sources.append(beside(counts[0], cells[counts[0]], counts))
    joined = {source.columns[:1] for source in sources if len(source.columns) > 1}
    return [source for source in sources if source.columns not in joined]


def _is_stamp_column(cells: list[str]) -> bool:
    return is_time(cells[0]) and is_time(cells[-1]) and not cells[0].isdigit()


def _is_date_column(cells: list[str]) -> bool:
    """Whether a column has dates with no time of day. Damaged cells are left to the parser."""
    return all(date_if_midnight(cell) or not is_time(cell) for cell in dict.fromkeys(cells))


def _as_times_of_day(header: str, cells: list[str]) -> list[str] | None:
    """The cells as times of day (13:00, 1 PM, or 1300 under an hour header), or else None."""
    if TIME_OF_DAY.match(cells[0]) or TIME_OF_DAY.match(cells[-1]):
        return cells
    if not (HOUR_HEADER.search(words(header)) or PERIOD_HEADER.search(words(header))):
        return None
    if _HOUR_RANGE.match(cells[0]):
        return [_HOUR_RANGE.sub(r"\1:00 - \2:00", cell) for cell in cells]
    if all(cell.isdigit() for cell in cells) and max(map(len, cells)) == 4:
        return [f"{cell.zfill(4)[:2]}:{cell.zfill(4)[2:]}" for cell in cells]
    is_dotted = all(re.fullmatch(r"\d\d?\.\d\d", cell) for cell in cells)
    return cells if is_dotted else None


def _is_zone_column(header: str, cells: list[str]) -> bool:
    return bool(_ZONE_HEADER.search(words(header))) and all(map(_ZONE_CELL.fullmatch, set(cells)))


def _append_zones(source: _TimeSource, zones: list[str]) -> _TimeSource:
    """Append each row's time zone, from a separate column, to the time stamps that lack one."""
    cells = []
    for cell, zone in zip(source.cells, zones, strict=True):
        clock = (split_stamp(cell) or ("", "?"))[1]
        has_own = re.search(r"[-+]|[^\d\s:.apm]", clock) and not split_ranges([cell])
        cells.append(cell if has_own else f"{cell}{'' if clock else ' 00:00'} {zone}")
    return replace(source, cells=cells)


def _find_end_times(start: _TimeSource, sources: list[_TimeSource]) -> _TimeSource | None:
    """The source of the interval ends that go with `start`, in the same time zone, or None."""
    for source in sources:
        if (start.edge, source.edge) == ("start", "end") and not start.counts:
            same_clock = stated_zone(source.header) in (None, stated_zone(start.header))
            if same_clock and source.rank()[:-1] == start.rank()[:-1]:
                return source
    return None


def _parse_time_source(
    source: _TimeSource, end: _TimeSource | None, layout: Layout, format: SeriesFormat
) -> Times:
    header, cells, body = source.header, source.cells, layout.sheet.body
    # A zone after every stamp, as in 00:00 - 01:00 (CET), counts as if it were in the header.
    zone = _ZONE_SUFFIX.search(cells[0])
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
        dates = assign_time_zone(parsed(days)[0], header, format.timezone)
        return numbered_times(dates, source.counts, layout.title, format)
    if pair := split_ranges(cells) or (end and (cells, end.cells)):
        times = add_interval_lengths(*parsed(*pair))
    else:
        times = with_stamp_convention(parsed(cells)[0], header, layout.title, format)
    return assign_time_zone(times, header, format.timezone)
