"""What a column's header states: its time zone, interval start or end, or that it is a total."""

import re
from dataclasses import dataclass
from datetime import timedelta, timezone, tzinfo
from typing import Literal
from zoneinfo import ZoneInfo

from scenarios.series.csv.stamps import HOUR_SECONDS, ZONE_HOURS

Edge = Literal["start", "end"]

_TIME = "(?:hour|hr|period|interval|date|time|datetime)"
_START_WORD = re.compile(rf"\b{_TIME}?(?:start|begin|beginn)(?:ing|s)?{_TIME}?\b|\b(?:hb|anfang)\b")
_END_WORD = re.compile(rf"\b{_TIME}?end(?:ing|ed|s|e)?{_TIME}?\b|\b(?:he|opr hr|until|bis)\b")
_FROM_WORD, _TO_WORD = re.compile(r"^(?:from|von)\b|\b(?:from|von)$"), re.compile(r"^to\b|\bto$")
_BRACKETED = re.compile(r"[(\[].*?[)\]]")
_SUMMARY_LABEL = re.compile(
    r"(?:\w+ ){0,3}(?:sub)?totals?\b|(?:(?:daily|day|weekly|monthly|annual|system|[\d ]+) )?"
    r"(?:sum|average|avg|mean|median|min|minimum|max|maximum|peak|count|std|stdev"
    r"|summe|gesamt|mittelwert|durchschnitt|moyenne|promedio)\b"
)
_UTC_OFFSET = re.compile(
    r"(?:(?:utc|gmt)(?![a-z])|\((?=[-+]\d\d:?\d\d\))) ?"
    r"(?:(?P<sign>[-+]) ?(?P<hours>(?:1[0-4]|0?\d)(?:\.\d+)?)(?::?(?P<minutes>[0-5]\d))?)?"
)
SUMMER_TIME_ZONES = {
    "cet cest|mez mesz": "Europe/Berlin",
    "eet eest": "Europe/Athens",
    "wet west": "Europe/Lisbon",
    "gmt bst": "Europe/London",
    "est edt|ept": "America/New_York",
    "cst cdt|cpt": "America/Chicago",
    "mst mdt|mpt": "America/Denver",
    "pst pdt|ppt": "America/Los_Angeles",
    "aest aedt": "Australia/Sydney",
}


@dataclass(frozen=True)
class HeaderZone:
    """The time zone that the header of a time column names."""

    name: str
    clock: tzinfo
    with_summer_time: ZoneInfo | None = None
    """The daylight-saving zone that CET, EST or the like may mean instead of a fixed offset."""


def words(header: str) -> str:
    """A header as lower-case words: OPR_HR gives `opr hr`, and HourEnding gives `hour ending`."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", header)
    return " ".join(re.findall(r"[^\W_]+", parted.casefold()))


def is_summary_label(label: str) -> bool:
    """Whether a row or column is labelled as Total, Daily average, Max and the like."""
    return bool(_SUMMARY_LABEL.match(words(label)))


def stated_stamp_convention(header: str) -> Edge | None:
    """Whether the header says that its time stamps "start" or "end" their intervals, or None."""
    text, outside = words(header), words(_BRACKETED.sub("", header))
    if _START_WORD.search(text) or _FROM_WORD.search(outside):
        return "start"
    return "end" if _END_WORD.search(text) or _TO_WORD.search(outside) else None


def stated_zone(header: str) -> HeaderZone | None:
    text = words(header)
    for names, key in SUMMER_TIME_ZONES.items():
        if match := re.search(rf"\b(?:{names})\b", text):
            return HeaderZone(match[0].upper().replace(" ", "/"), ZoneInfo(key))
    plain = re.sub("[\u2212\u2013]", "-", header).lower()
    if match := _UTC_OFFSET.search(plain) or _UTC_OFFSET.search(text):
        parts = match.groupdict("0")
        offset = timedelta(hours=float(parts["hours"]), minutes=int(parts["minutes"]))
        clock = timezone(-offset if parts["sign"] == "-" else offset)
        return HeaderZone(str(clock), clock)
    for word in text.split():
        if word in ZONE_HOURS and word not in ("z", "west"):
            clock = timezone(timedelta(seconds=ZONE_HOURS[word] * HOUR_SECONDS))
            keys = [key for names, key in SUMMER_TIME_ZONES.items() if word in words(names).split()]
            return HeaderZone(word.upper(), clock, ZoneInfo(keys[0]) if keys else None)
    return None
