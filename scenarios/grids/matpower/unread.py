"""What a case holds and the reader has not taken: it is named in one warning, or refused."""

import re

from scenarios.grids.matpower.columns import INERT, LABEL_WIDTHS
from scenarios.grids.matpower.expressions import Matrix
from scenarios.grids.matpower.tables import CaseFile
from simulator.errors import InputError, warn

_DC_PART = "(bus(es)?|conv(erters?)?|branch(es)?)"
_DC_GRID = re.compile(f"dc_?{_DC_PART}|{_DC_PART}_?dc|vsc", re.IGNORECASE)


def refuse_dc_grid(case: CaseFile) -> None:
    """The tables of MatACDC and PowerModelsACDC carry power, so no answer holds without them."""
    tables = [f for f in filled(case) if any(map(_DC_GRID.fullmatch, f.split(".")))]
    if tables:
        raise InputError(
            f"{case.place(tables[0])}: a DC grid ({', '.join(f'mpc.{f}' for f in tables)}) is not "
            "modelled, and leaving it out would change the answer; write each point-to-point "
            "link as a row of mpc.dcline, and remove these tables"
        )


def warn_of_unread(case: CaseFile) -> None:
    """Call this last: whatever has not been asked for by then is named."""
    for field in filled(case):
        if places := _passed_over(case, field):
            case.usage(field).mark(places)
        elif field in case.stated_columns and case.matrix(field).cells.size:
            case.usage(field)  # so that its columns are named, and not just the table
    contents = [f"mpc.{field}" for field in filled(case)]
    if warning := case.inventory.warning(case.path, contents):
        warn(warning)


def filled(case: CaseFile) -> list[str]:
    """The fields that are not empty, with those whose value could not be worked out."""
    return [
        field
        for field, value in case.fields.items()
        if not isinstance(value, Matrix) or value.cells.size
    ]


def _passed_over(case: CaseFile, field: str) -> set[int]:
    """The columns that go unnamed, because no optimal power flow depends on them."""
    rows, width = case.matrix(field).cells.shape
    if field in LABEL_WIDTHS:
        is_list = rows == 1 and LABEL_WIDTHS[field] == 1
        return set(range(width if is_list else min(width, LABEL_WIDTHS[field])))
    inert = {n for n, name in enumerate(case.columns(field)) if name in INERT.get(field, ())}
    return inert | case.result_columns(field)
