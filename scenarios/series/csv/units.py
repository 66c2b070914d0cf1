"""Parses units of power and energy, such as kW or MWh, in cells and headers."""

import re
from dataclasses import dataclass, field

_MW_BY_PREFIX = {
    "": 1e-6,
    "k": 1e-3,
    "kilo": 1e-3,
    "m": 1.0,
    "mega": 1.0,
    "g": 1e3,
    "giga": 1e3,
    "t": 1e6,
}
_UNIT_PATTERN = re.compile(
    r"[(\[]? ?(?:in )?(?P<prefix>|[kmgt]|kilo|mega|giga)(?:w|watts?)"
    r"(?:(?P<energy>[ -]?(?:h|hrs?|hours?))(?P<hourly>/h)?)? ?[)\]]?",
    re.I,
)
# Outside brackets a unit needs its prefix, for the W of "Zone W" is not a watt.
_UNIT_IN_HEADER = re.compile(
    r"[(\[][^()\[\]]*[)\]]|(?<![^\W_])(?:in )?(?:[kmgt]wh?(?:/h)?|wh)(?![^\W_]|/)", re.I
)


@dataclass(frozen=True)
class Unit:
    size: float
    """How many MW one of this unit is, or how many MWh for a unit of energy."""
    is_energy: bool = False
    is_share: bool = False
    """Whether values are per unit of a renewable's capacity, or of a bus's load in the case."""
    is_assumed: bool = field(default=False, compare=False)


MW = Unit(1.0)
ASSUMED_MW = Unit(1.0, is_assumed=True)
PER_UNIT = Unit(1.0, is_share=True)


def parse_unit(cell: str) -> Unit | None:
    """Parse a cell that is just a unit, such as kW, [MWh] or megawatthours. None if it is not."""
    if not (match := _UNIT_PATTERN.fullmatch(cell)):
        return None
    is_energy = bool(match["energy"] and not match["hourly"])
    return Unit(_MW_BY_PREFIX[match["prefix"].lower()], is_energy)


def split_unit(header: str) -> tuple[str, str]:
    """A header's name and unit: `North (kW)` and `North_kW` are North in kW."""
    for match in _UNIT_IN_HEADER.finditer(header):
        if parse_unit(match[0]):
            rest = f"{header[: match.start()].rstrip(' _,/-')} {header[match.end() :]}"
            return rest.strip(" _"), match[0]
    return header, ""
