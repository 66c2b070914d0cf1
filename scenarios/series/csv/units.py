"""Units of power, and of energy in each interval."""

import re
from dataclasses import dataclass, field

_MW = {"": 1e-6, "k": 1e-3, "kilo": 1e-3, "m": 1.0, "mega": 1.0, "g": 1e3, "giga": 1e3, "t": 1e6}
_UNIT = re.compile(
    r"[(\[]? ?(?:in )?(?P<prefix>|[kmgt]|kilo|mega|giga)(?:w|watts?)"
    r"(?:(?P<energy>[ -]?(?:h|hrs?|hours?))(?P<hourly>/h)?)? ?[)\]]?",
    re.I,
)
# Outside brackets a unit needs its prefix, for the W of "Zone W" is not a watt.
_IN_TEXT = re.compile(
    r"[(\[][^()\[\]]*[)\]]|(?<![^\W_])(?:in )?(?:[kmgt]wh?(?:/h)?|wh)(?![^\W_]|/)", re.I
)


@dataclass(frozen=True)
class Unit:
    size: float
    """In MW, or in MWh if it is a unit of energy."""
    is_energy: bool = False
    is_share: bool = False
    """Per unit of a renewable's capacity, or of a bus's load in the case."""
    is_assumed: bool = field(default=False, compare=False)


MW = Unit(1.0)
ASSUMED_MW = Unit(1.0, is_assumed=True)
SHARE = Unit(1.0, is_share=True)


def parse_unit(cell: str) -> Unit | None:
    """The unit that is the whole of a cell, such as kW, [MWh] or megawatthours."""
    if not (match := _UNIT.fullmatch(cell)):
        return None
    return Unit(_MW[match["prefix"].lower()], bool(match["energy"] and not match["hourly"]))


def split_unit(header: str) -> tuple[str, str]:
    """A header's name and unit: `North (kW)` and `North_kW` are North in kW."""
    for match in _IN_TEXT.finditer(header):
        if parse_unit(match[0]):
            rest = f"{header[: match.start()].rstrip(' _,/-')} {header[match.end() :]}"
            return rest.strip(" _"), match[0]
    return header, ""
