"""What the words of a header say about the column under it."""

import re
from dataclasses import dataclass
from datetime import timedelta, timezone, tzinfo
from typing import Literal
from zoneinfo import ZoneInfo

from scenarios.series.csv.stamps import HOUR_SECONDS, ZONE_HOURS

Edge = Literal["start", "end"]

_SPAN = "(?:hour|hr|period|interval|date|time|datetime)"
_START = re.compile(rf"\b{_SPAN}?(?:start|begin|beginn)(?:ing|s)?{_SPAN}?\b|\b(?:hb|anfang)\b")
_END = re.compile(rf"\b{_SPAN}?end(?:ing|ed|s|e)?{_SPAN}?\b|\b(?:he|opr hr|until|bis)\b")
_FROM, _TO = re.compile(r"^(?:from|von)\b|\b(?:from|von)$"), re.compile(r"^to\b|\bto$")
_BRACKETS = re.compile(r"[(\[].*?[)\]]")
_SUMMARY = re.compile(
    r"(?:\w+ ){0,3}(?:sub)?totals?\b|(?:(?:daily|day|weekly|monthly|annual|system|[\d ]+) )?"
    r"(?:sum|average|avg|mean|median|min|minimum|max|maximum|peak|count|std|stdev"
    r"|summe|gesamt|mittelwert|durchschnitt|moyenne|promedio)\b"
)
_OFFSET = re.compile(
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
    """The clock that a time column's header names."""

    name: str
    clock: tzinfo
    with_summer_time: ZoneInfo | None = None
    """The other meaning of a name such as CET or EST, which people write all the year round."""


def words(header: str) -> str:
    """Lower-case words between single spaces: OPR_HR is `opr hr`, and HourEnding `hour ending`."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", header)
    return " ".join(re.findall(r"[^\W_]+", parted.casefold()))


def is_summary(label: str) -> bool:
    """Whether a row or column is labelled as Total, Daily average, Max and the like."""
    return bool(_SUMMARY.match(words(label)))


def stated_edge(header: str) -> Edge | None:
    """Which edge of its interval a stamp marks, if the header says."""
    text, outside = words(header), words(_BRACKETS.sub("", header))
    if _START.search(text) or _FROM.search(outside):
        return "start"
    return "end" if _END.search(text) or _TO.search(outside) else None


def stated_zone(header: str) -> HeaderZone | None:
    text = words(header)
    for names, key in SUMMER_TIME_ZONES.items():
        if match := re.search(rf"\b(?:{names})\b", text):
            return HeaderZone(match[0].upper().replace(" ", "/"), ZoneInfo(key))
    plain = re.sub("[\u2212\u2013]", "-", header).lower()
    if match := _OFFSET.search(plain) or _OFFSET.search(text):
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
