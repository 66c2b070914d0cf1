"""Parsing a RAW file into sections, records and named fields, with their line numbers."""

import re
from collections import defaultdict, deque
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from scenarios.grids.psse import layout
from scenarios.reading.text import read_text
from scenarios.series.csv.records import quoted
from simulator.errors import InputError

_PLAIN_FIELD, _BEFORE_COMMA, _BEFORE_NUMBER = (
    re.compile(rf"""\s*(?:'({name})'|"([^"]*)"|([^\s,/'"]*))\s*(,|(?=/)|(?<=\s)|$)""")
    for name in ("[^']*", r"[^,]*?(?='\s*(?:[,/]|$))", r".*?(?='(?:\s+[-+.\d'/]|\s*$))")
)
"""Patterns for one field and its separator. PSS/E does not escape the apostrophe in a name such as
'O'HARA', so the last two patterns end a quoted name only before the next field."""
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([ed][-+]?\d+)?", re.IGNORECASE | re.ASCII)
_MAX_MAGNITUDE = 1e30
"""The largest magnitude accepted, so that products and quotients cannot overflow."""
_TITLE_LINES = 2
_HEADER_LAYOUT = "IC=0 SBASE=100 REV=0 XFRRAT=0 NXFRAT=0 BASFRQ=0"


class RawLine(dict[str, Any]):
    """The values on one line of a RAW record, by the field names in PSS/E's manual."""

    def __init__(self, path: Path, line: int) -> None:
        self.path, self.line = path, line

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.path}, line {self.line}: {cause}")

    def code(self, name: str, *allowed: int) -> int:
        if self[name] not in allowed:
            raise self.error(f"{name} is {self[name]:g}, not {' or '.join(map(str, allowed))}")
        return int(self[name])


SeriesRecord = list[RawLine]


@dataclass(frozen=True)
class RawFile:
    base_mva: float
    records: dict[str, list[SeriesRecord]]
    unread: dict[str, list[tuple[int, list[str]]]]
    """For each section that has no field layout, the number and raw fields of each line."""

    def in_service(self, section: str) -> list[SeriesRecord]:
        field, highest = layout.STATUS_FIELDS.get(section, ("STAT", 1))
        return [x for x in self.records[section] if x[0].code(field, *range(highest + 1))]


def read_raw(path: Path) -> RawFile:
    lines = _LineReader(path)
    header = lines.read_header()
    if (version := int(header["REV"])) not in layout.VERSIONS:
        stated = (
            f"this is version {version}" if version else "it states no version, as old files do not"
        )
        raise header.error(f"{stated}; RAW files of versions 32 to 35 are read, so save it as one")
    if header["SBASE"] < 1e-9:
        raise header.error("SBASE must be above zero")
    if version >= 34:
        lines.skip_system_wide_data()
    found = RawFile(header["SBASE"], defaultdict(list), defaultdict(list))
    layouts = layout.record_layouts(version)
    for section in layout.section_names(version):
        lines.section = section
        while not lines.end_of_section():
            if section == "impedance correction":
                found.records[section].append([lines.correction_table(version)])
            elif section in layouts:
                found.records[section].append(lines.read_record(layouts[section]))
            else:
                found.unread[section].append(lines.take())
    return found


class _LineReader:
    """Reads a RAW file's data lines in order. A 0 ends a section, and a Q ends the file."""

    def __init__(self, path: Path) -> None:
        self.path, self.section, self._may_end = path, "case identification", False
        texts = read_text(path).rstrip().split("\n")
        self._last = len(texts)
        self._left = deque(
            (n, x) for n, x in enumerate(texts, 1) if not x.lstrip().startswith("@!")
        )

    def read_header(self) -> RawLine:
        self._skip_blanks()
        fields = self._take_fields(_HEADER_LAYOUT)
        for _ in range(min(_TITLE_LINES, len(self._left))):
            self._left.popleft()
        return fields

    def skip_system_wide_data(self) -> None:
        """Skip the solver settings of versions 34 and 35, whose lines begin with a word."""
        while self._peek()[0][:1].isalpha() and self._peek() != ["Q"]:
            self.take()
        if self._peek()[0] == "0":
            self.take()

    def end_of_section(self) -> bool:
        self._skip_blanks()
        if self._may_end and not self._left:
            return True
        first, *rest = self._peek()
        if first.upper() == "Q" and not any(rest):
            return True
        if self.section == "substation":  # The last section, whose own lists end at a 0.
            return False
        if first != "0" or (rest and _NUMBER.fullmatch(rest[0])):
            return False
        self._may_end |= self.section == layout.LAST_REQUIRED_SECTION
        self.take()
        return True

    def read_record(self, layouts: list[str]) -> SeriesRecord:
        first = self._take_fields(layouts[0])
        if self.section == "multi-terminal DC":
            for _ in range(int(first["NCONV"] + first["NDCBS"] + first["NDCLN"])):
                self.take()
        if has_two_windings := self.section == "transformer" and not first["K"]:
            first.code("STAT", 0, 1)
        return [first, *map(self._take_fields, layouts[1 : -1 if has_two_windings else None])]

    def correction_table(self, version: int) -> RawLine:
        """Read one impedance correction table. From version 34 it may span several lines."""
        number, cells = self.take()
        while version >= 34 and ("." in (more := self._peek())[0] or not len(more) % 3):
            cells += self.take()[1]
        return self._parse_fields(number, cells, layout.correction_table(version, len(cells) // 2))

    def take(self) -> tuple[int, list[str]]:
        cells = self._peek()
        return self._left.popleft()[0], cells

    def _skip_blanks(self) -> None:
        while self._left and self._left[0][1].strip()[:1] in ("", "/"):
            self._left.popleft()

    def _peek(self) -> list[str]:
        """The next line's fields, not consumed. Commas or spaces separate; a slash is a comment."""
        self._skip_blanks()
        if not self._left:
            cause = f"the file is cut short: it ends within the {self.section} data"
            raise InputError(f"{self.path}, line {self._last}: {cause}")
        number, text = self._left[0]
        for pattern in (_PLAIN_FIELD, _BEFORE_COMMA if "," in text else _BEFORE_NUMBER):
            cells, rest = _split_fields(text, pattern)
            if not rest:
                return cells
        cause = f"a quote is out of place in {quoted(_split_fields(text, _PLAIN_FIELD)[1])}"
        raise InputError(f"{self.path}, line {number}: {cause}")

    def _take_fields(self, spec_text: str) -> RawLine:
        return self._parse_fields(*self.take(), spec_text)

    def _parse_fields(self, number: int, cells: list[str], spec_text: str) -> RawLine:
        fields, specs = RawLine(self.path, number), spec_text.split()
        if any(cells[len(specs) :]):
            raise fields.error(
                f"{len(cells)} fields, where this version's {self.section} data have {len(specs)}"
            )
        for spec, cell in zip(specs, cells + [""] * len(specs), strict=False):
            name, _, default = spec.lstrip("'").partition("=")
            if spec.startswith("'"):
                fields[name] = cell
            elif not cell and default:
                fields[name] = float(default)
            elif not _NUMBER.fullmatch(cell):
                cause = f"is {quoted(cell)}, not a number" if cell else "is missing"
                raise fields.error(f"{name} of the {self.section} data {cause}")
            else:
                value = float(re.sub("[dD]", "e", cell))
                if abs(value) > _MAX_MAGNITUDE:
                    raise fields.error(f"{name} of the {self.section} data is too large")
                fields[name] = value if abs(value) > 1 / _MAX_MAGNITUDE else 0.0
        return fields


def _split_fields(text: str, pattern: re.Pattern[str]) -> tuple[list[str], str]:
    """Split a line into fields. Also returns any remainder that the pattern cannot match."""
    cells: list[str] = []
    at = 0
    while (rest := text[at:].strip())[:1] not in ("", "/"):
        if not (found := pattern.match(text, at)) or found.end() == at:
            return cells, rest
        cells.append((found[1] or found[2] or found[3] or "").strip())
        at = found.end()
    return cells, ""
