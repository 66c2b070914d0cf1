"""The unit of a series: from series.unit, from its header or cells, or from the table's title."""

import re
from collections.abc import Sequence
from typing import get_args

from scenarios.series.csv.format import SeriesFormat, UnitName
from scenarios.series.csv.headers import words
from scenarios.series.csv.layout import Layout
from scenarios.series.csv.numbers import is_blank
from scenarios.series.csv.records import quoted
from scenarios.series.csv.stamps import HOUR_SECONDS
from scenarios.series.csv.times import Times, commonest_step
from scenarios.series.csv.units import ASSUMED_MW, MW, PER_UNIT, Unit, parse_unit, split_unit

_UNIT_IN_TEXT = re.compile(
    r"(?P<amount>\d ?)?(?P<per>/ ?|per )?(?<![a-z])"
    r"(?P<unit>(?:[kmgt]w|(?:kilo|mega|giga)watts?"
    r"|(?:(?<=\bin )|(?<=[(\[])|(?<=: ))w(?:atts?)?(?=h?(?:$|[)\],.;])))"
    r"(?:[ -]?hours?|h(?:/h)?)?)(?![a-z])",
    re.I | re.M,
)
_NON_POWER_UNIT = re.compile(
    r"%|[$€£]|/ ?[km]wh|\bm/s\b|\b(?:p\.?u|per unit|percent|[kmg]var?h?|[kmgtp]j|(?:mm)?btu)\b"
    r"|\b(?:load|capacity) factor\b|\b(?:thousands|millions)\b|\bx ?1,?000\b",
    re.I,
)
_SCALE_WORD = re.compile(r"thousands|millions|000", re.I)
_PER_UNIT = re.compile(r"\bp\.?u\b|per unit", re.I)
_NON_POWER_IN_TITLE = re.compile(rf"(?:\bin |[(\[]|units?:? )({_NON_POWER_UNIT.pattern})", re.I)


def unit_of(
    layout: Layout, times: Times, name: str, statements: Sequence[str], format: SeriesFormat
) -> Unit:
    """The unit of the series `name`, given what its header and its cells state.

    series.unit overrules the file, unless one value of it is shared by several series.
    """
    sheet = layout.sheet
    key = PER_UNIT if format.unit == "pu" else parse_unit(format.unit or "")
    if key and "unit" not in format.shared:
        return key
    units = {text: parse_unit(text) for text in statements if not is_blank(text)}
    for text, unit in units.items():
        if unit is None:
            cause = f"{quoted(text)}, which is not a unit of power or energy such as MW or kWh"
            hint = unit_hint(format, *["pu"] * bool(_PER_UNIT.search(text)))
            raise sheet.header_error(f"{quoted(name)} is in {cause}{hint}")
    if len(set(units.values())) > 1:
        both = " and ".join(map(quoted, units))
        raise sheet.header_error(f"{quoted(name)} is said to be in {both}; keep one unit")
    if stated := next(iter(units.values()), None):
        return stated
    if not format.is_power:
        return ASSUMED_MW
    return key or _unit_from_title(layout, times, format) or _assume_mw(layout, times, name, format)


def unit_in_header(header: str, format: SeriesFormat) -> str:
    """The unit that a value column's header mentions, even if not one of power, or else ""."""
    if not format.is_power:
        return ""
    if other := _NON_POWER_UNIT.search(header):
        return other[0]
    within = (found["unit"] for found in _UNIT_IN_TEXT.finditer(header) if not found["amount"])
    return split_unit(header)[1] or next(within, "")


def unit_hint(format: SeriesFormat, *units: str) -> str:
    return f"; state the unit as series.unit{format.to_paste('unit', units) if units else ''}"


def _unit_from_title(layout: Layout, times: Times, format: SeriesFormat) -> Unit | None:
    """The unit that the table's title or notes state, or None. An amount (500 kW) states none."""
    mentions = [found for found in _UNIT_IN_TEXT.finditer(layout.title) if not found["per"]]
    units = {_as_power_if_hourly(parse_unit(found["unit"]), times) for found in mentions}
    stated = [found["unit"] for found in mentions if not found["amount"]]
    other = _NON_POWER_IN_TITLE.search(layout.title)
    if len(units) == 1 and stated and not (other and _SCALE_WORD.search(other[1])):
        return parse_unit(stated[0])
    if units <= {MW} and not other:
        return None
    named = dict.fromkeys([found["unit"] for found in mentions] + ([other[1]] if other else []))
    choices = [unit for unit in named if unit in get_args(UnitName)]
    choices += ["pu"] * any(map(_PER_UNIT.search, named))
    raise layout.sheet.header_error(
        f"the headers give no unit, and the title or a note mentions {' and '.join(named)}"
        + unit_hint(format, *dict.fromkeys([*choices, "MW"]))
    )


def _assume_mw(layout: Layout, times: Times, name: str, format: SeriesFormat) -> Unit:
    if words(name).split()[-1:] == ["energy"] and commonest_step(times.wall) != HOUR_SECONDS:
        cause = f"{quoted(name)} has no unit, and could be power or the energy of each interval"
        raise layout.sheet.header_error(cause + unit_hint(format, "MWh", "MW"))
    return ASSUMED_MW


def _as_power_if_hourly(unit: Unit | None, times: Times) -> Unit | None:
    """The unit of power that equals a unit of energy in an hourly table, or else the same unit."""
    return Unit(unit.size) if unit and commonest_step(times.wall) == HOUR_SECONDS else unit
