"""MATPOWER data that gridmpc does not model: warning of them, and refusing the studies affected."""

import re
from collections.abc import Iterator

import numpy as np

from scenarios.grids.matpower.columns import IGNORED_COLUMNS, LABEL_WIDTHS
from scenarios.grids.matpower.expressions import Matrix
from scenarios.grids.matpower.tables import CaseFile, CaseTable
from scenarios.grids.refusals import DC_HINT, EVERY_STUDY, Omission, Refusal
from simulator.data.arrays import Array
from simulator.errors import InputError, warn

OMISSIONS_BY_FIELD = {
    r"A|user_constraints(\..*)?": Omission("user_constraints", "a user's constraint", ("optimum",)),
    "N|Cw|H": Omission("user_costs", "a user's cost", ("optimum",)),
    r"if(\..*)?": Omission("interface_limits", "a limit on an interface's flow", ("optimum",)),
    r"softlims(\..*)?": Omission("soft_limits", "a soft limit", ("optimum",)),
    r"reserves(\..*)?": Omission(
        "reserves",
        "a zonal reserve requirement in the case",
        ("optimum",),
        "state it as a [reserve.NAME] table, and remove mpc.reserves",
    ),
    "(bus|line|xfmr|load|gen|shunt)3p|buslink": Omission(
        "three_phase", "a three-phase network", EVERY_STUDY
    ),
}
"""Unmodelled features, by a regular expression for the names of the mpc fields that hold them."""

EXTRA_REFERENCE = Omission(
    "second_references",
    "the fixed angle of a second reference bus in one island",
    ("flow",),
    "make all but one of them type 2",
)
CALLBACK = Omission("user_functions", "a callback function", ("optimum",))
DC_COST = Omission("dc_line_costs", "the cost of a DC line's flow", ("optimum",))
REACTIVE_COST = Omission("reactive_costs", "a cost of reactive power", ("ac",), DC_HINT)
CAPABILITY_CURVE = Omission(
    "capability_curves", "a capability curve (PC1 to QC2MAX) inside QMIN to QMAX", ("ac",), DC_HINT
)
POWER_FACTOR = Omission(
    "power_factors", "the constant power factor of a dispatchable load", ("ac",), DC_HINT
)
STORAGE_LOSSES = Omission(
    "storage_losses",
    "a store's resistance or standby loss (r, p_loss)",
    ("optimum",),
    "set them to 0, and lower its efficiencies",
)
STORAGE_CONVERTER = Omission(
    "storage_converters",
    "a store's reactive loss (x, q_loss), or a thermal_rating that limits MW and MVAr together",
    ("ac",),
    DC_HINT,
)

_BUILTIN_CALLBACKS = re.compile("dcline|reserves|iflims|softlims")
"""Matches MATPOWER's built-in callbacks. They are allowed, as their data are checked separately."""
_DC_ELEMENT = "(bus(es)?|conv(erters?)?|branch(es)?)"
_DC_GRID_FIELD = re.compile(f"dc_?{_DC_ELEMENT}|{_DC_ELEMENT}_?dc|vsc", re.IGNORECASE)


def field_refusals(case: CaseFile) -> Iterator[Refusal]:
    """Yield a refusal for each unmodelled feature that has its own mpc field, such as mpc.if."""
    fields = _non_empty_fields(case)
    for pattern, omission in OMISSIONS_BY_FIELD.items():
        if own := [field for field in fields if re.fullmatch(pattern, field)]:
            yield omission.refusal(f"{case.where(own[0])}: mpc.{own[0]}")
    for field in fields:
        if field.startswith("userfcn") and not field.startswith("userfcn.status"):
            calls = [str(cell) for cell in case.matrix(field).cells.flat] or [field]
            if not all(map(_BUILTIN_CALLBACKS.search, calls)):
                yield CALLBACK.refusal(f"{case.where(field)}: mpc.{field}")
                return


def row_refusals(
    case: CaseFile, gen: CaseTable, dcline: CaseTable, storage: CaseTable
) -> Iterator[Refusal]:
    """Yield refusals for unmodelled data in the in-service generators, DC lines and storage."""
    low, high = gen.limit("QMIN"), gen.limit("QMAX")
    is_load = (gen.limit("PMIN") < 0) & (gen.limit("PMAX") == 0)
    is_load &= high - low > -0.01 * gen.limit("PMIN")  # Any less is a power factor of 1.
    yield from _refusals(POWER_FACTOR, gen, is_load & ((low == 0) != (high == 0)))
    yield from _refusals(CAPABILITY_CURVE, gen, _has_capability_curve(gen))
    yield from _refusals(STORAGE_LOSSES, storage, _nonzero(storage, "r", "p_loss", "standby_loss"))
    has_converter = _nonzero(storage, "x", "q_loss") | _exceeds_mva_rating(storage)
    yield from _refusals(STORAGE_CONVERTER, storage, has_converter)
    costs, count = case.table("gencost"), len(case.table("gen"))
    if len(costs) == 2 * count:
        own = costs.take(gen.rows + count)
        yield from _refusals(REACTIVE_COST, own, _has_cost(own.cells))
    if len(dcline) and (link_costs := case.matrix("dclinecost")).cells.size:
        is_whole = link_costs.is_numeric and link_costs.cells.shape[0] > dcline.rows.max()
        if not is_whole or _has_cost(link_costs.cells[dcline.rows].astype(float)).any():
            yield DC_COST.refusal(f"{case.where('dclinecost')}: mpc.dclinecost")


def _refusals(omission: Omission, table: CaseTable, applies: Array) -> list[Refusal]:
    return [omission.refusal(table.where(applies))] if applies.any() else []


def _nonzero(table: CaseTable, *columns: str) -> Array:
    return np.asarray(np.any([table.peek(column) != 0 for column in columns], axis=0))


def _has_cost(rows: Array) -> Array:
    """Whether each row of a cost table has a non-zero coefficient or cost at a breakpoint."""
    is_mw = (rows[:, :1] == 1) & (np.arange(rows[:, 4:].shape[1]) % 2 == 0)
    return np.asarray(((rows[:, 4:] != 0) & ~is_mw).any(axis=1))


def _has_capability_curve(gen: CaseTable) -> Array:
    """Whether each unit's PQ capability curve is tighter than its rectangular P and Q limits."""
    ends = np.array(gen.finite_limits("PMIN", "PMAX"))
    first, second = gen.peek("PC1"), gen.peek("PC2")
    with np.errstate(all="ignore"):
        along = (ends - first) / (second - first)
        low, high = (
            gen.peek(f"QC1{side}") + along * (gen.peek(f"QC2{side}") - gen.peek(f"QC1{side}"))
            for side in ("MIN", "MAX")
        )
    cuts = (low > gen.limit("QMIN") + 1e-9) | (high < gen.limit("QMAX") - 1e-9)
    return np.asarray((first != second) & cuts.any(axis=0))


def _exceeds_mva_rating(storage: CaseTable) -> Array:
    """Whether each battery's maximum MW and maximum MVAr together exceed its MVA rating."""
    rating = storage.peek("thermal_rating")
    mw, mvar = (
        np.abs([storage.peek(column) for column in columns]).max(axis=0).clip(max=rating)
        for columns in (("charge_rating", "discharge_rating"), ("qmin", "qmax"))
    )
    return np.asarray((rating > 0) & (np.hypot(mw, mvar) > rating))


def refuse_dc_grid(case: CaseFile) -> None:
    """Reject a case with MatACDC or PowerModelsACDC tables: ignoring them would change flows."""
    tables = [
        f for f in _non_empty_fields(case) if any(map(_DC_GRID_FIELD.fullmatch, f.split(".")))
    ]
    if tables:
        raise InputError(
            f"{case.where(tables[0])}: a DC grid ({', '.join(f'mpc.{f}' for f in tables)}) is not "
            "modelled, and leaving it out would change the answer; write each point-to-point "
            "link as a row of mpc.dcline, and remove these tables"
        )


def warn_of_unread(case: CaseFile) -> None:
    """Warn of every field and column with data that has not been read. Call this last."""
    for field in _non_empty_fields(case):
        if columns := _ignorable_columns(case, field):
            case.usage(field).mark(columns)
        elif field in case.stated_columns and case.matrix(field).cells.size:
            case.usage(field)  # so that its columns are named, and not just the table
    contents = [f"mpc.{field}" for field in _non_empty_fields(case)]
    if warning := case.inventory.warning(case.path, contents):
        warn(warning)


def _non_empty_fields(case: CaseFile) -> list[str]:
    """The names of the case's non-empty fields, including those that could not be evaluated."""
    return [
        field
        for field, value in case.fields.items()
        if not isinstance(value, Matrix) or value.cells.size
    ]


def _ignorable_columns(case: CaseFile, field: str) -> set[int]:
    """Indices of a field's label and result columns, which need no warning if they are unread."""
    rows, width = case.matrix(field).cells.shape
    if field in LABEL_WIDTHS:
        is_list = rows == 1 and LABEL_WIDTHS[field] == 1
        return set(range(width if is_list else min(width, LABEL_WIDTHS[field])))
    names = IGNORED_COLUMNS.get(field, ())
    ignored = {n for n, name in enumerate(case.columns(field)) if name in names}
    return ignored | case.result_columns(field)
