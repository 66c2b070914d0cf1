"""Checking a PyPSA CSV folder, and copying it into a form that PyPSA reads correctly.

People edit these files in spreadsheets, and PyPSA ignores or misreads much of what those save.
"""

import re
import unicodedata
from collections.abc import Iterator
from io import StringIO
from pathlib import Path
from typing import Any

import pandas as pd

from scenarios.grids.inventory import Inventory
from scenarios.reading.problems import listing
from scenarios.reading.text import read_text
from simulator.errors import InputError

NETWORK_FILES = ("network", "investment_periods", "scenarios")
LABEL_COLUMNS = ("snapshot", "period", "timestep")
WEIGHT_COLUMNS = ("objective", "stores", "generators", "weightings")
BOOLS = dict.fromkeys(("true", "1", "1.0"), "True") | dict.fromkeys(("false", "0", "0.0"), "False")
BLANKS = ("", "nan")
DAY_OR_MONTH_FIRST = r"\d{1,2}[-./]\d{1,2}[-./]\d"


def write_clean_copy(folder: Path, target: Path, network: Any, inventory: Inventory) -> None:
    """Write checked, normalised copies of the CSV files to `target`. `network` is an empty one."""
    files = {x.stem.lower(): x for x in sorted(folder.iterdir()) if x.suffix.lower() == ".csv"}
    kinds = {network.components[x].list_name for x in network.all_components}
    snapshots = _read_snapshots(files["snapshots"]) if "snapshots" in files else pd.DataFrame()
    found: list[str] = []
    for stem, path in files.items():
        kind, _, attribute = stem.partition("-")
        if stem in NETWORK_FILES or (kind in kinds and attribute.endswith("-pw")):
            (target / f"{stem}.csv").write_text(read_text(path), encoding="utf-8")
            continue
        if stem == "snapshots":
            table, faults = snapshots, _snapshot_errors(snapshots)
        elif kind not in kinds:
            inventory.left_out.append(f"the file {path.name}")
            continue
        elif not attribute:
            defaults = network.components[kind].defaults
            table = _read_components(path, defaults)
            faults = _table_errors(table, defaults, path.name, inventory)
        elif str(network.components[kind].defaults["status"].get(attribute)).startswith("Output"):
            continue
        else:
            table = _with_index(_read_cells(path))
            is_known = attribute in network.components[kind].defaults.index
            faults = _series_errors(table, snapshots, kind, kind in files) if is_known else iter(())
        found += [f"{path}: {fault}" for fault in faults]
        table.to_csv(target / f"{stem}.csv")
    if found:
        raise InputError(*found)


def _read_cells(path: Path) -> pd.DataFrame:
    """Read a CSV file as a table of text, without padding or empty rows and columns."""
    text = unicodedata.normalize("NFC", read_text(path))
    text = re.sub(r"\A(sep=.)?\n+", "", text)  # Excel takes such a line for the separator.
    separator = max(",;\t|", key=text.partition("\n")[0].count)
    try:
        rows = pd.read_csv(
            StringIO(text), sep=separator, header=None, dtype=str, keep_default_na=False
        )
    except ValueError as error:
        raise InputError(f"{path}: this is no table with its header in line 1: {error}") from None
    rows = rows.fillna("").map(str.strip)
    rows = rows.loc[(rows != "").any(axis=1), (rows != "").any(axis=0)]
    if rows.empty:
        raise InputError(f"{path}: the file has no header")
    if len(twice := rows.iloc[0][rows.iloc[0].duplicated()]):
        cause = f"two columns are headed {twice.iloc[0]!r}"
        raise InputError(f"{path}: {cause}; line 1 must be the header, with a name for each column")
    table = rows.iloc[1:].set_axis(rows.iloc[0].tolist(), axis=1)
    if separator == ";" and not re.search(r";\s*-?\d+\.\d+\s*(;|$)", text, re.MULTILINE):
        table = table.replace(r"^([-+]?\d+),(\d+([eE][-+]?\d+)?)$", r"\1.\2", regex=True)
    return table


def _with_index(table: pd.DataFrame) -> pd.DataFrame:
    """Index a table by its unnamed column, or else its first. A label such as 3.0 becomes 3."""
    table = table.set_index("" if "" in table else table.columns[0])
    return table.rename(index=lambda label: label.removesuffix(".0"))


def _with_pypsa_headers(table: pd.DataFrame, known: Any) -> pd.DataFrame:
    """Rename headers such as "Marginal Cost" to PyPSA's spelling, such as marginal_cost."""
    spelled = {x: re.sub(r"[\s-]+", "_", x.lower()) for x in table.columns}
    return table.rename(columns={x: y for x, y in spelled.items() if y in known and y not in table})


def _read_components(path: Path, defaults: pd.DataFrame) -> pd.DataFrame:
    table = _with_pypsa_headers(_read_cells(path), defaults.index)
    table = table.set_index("name" if "name" in table else table.columns[0])
    for column in table.columns.intersection(defaults.index[defaults["typ"].isin([bool])]):
        table[column] = table[column].map(lambda cell: BOOLS.get(cell.lower(), cell))
    return table.drop(columns="", errors="ignore")


def _read_snapshots(path: Path) -> pd.DataFrame:
    """Read snapshots.csv, moving dates to a "snapshot" column, the only place PyPSA parses them."""
    table = _with_pypsa_headers(_read_cells(path), (*LABEL_COLUMNS, *WEIGHT_COLUMNS))
    if "" not in table and table.columns[0] in (*LABEL_COLUMNS, *WEIGHT_COLUMNS):
        return table.reset_index(drop=True).rename(index=str)
    table = _with_index(table)
    is_dated = table.index.astype(str).str.match(rf"\d{{4}}[-./]|{DAY_OR_MONTH_FIRST}").any()
    if is_dated and not table.columns.isin(LABEL_COLUMNS).any():
        table = table.assign(snapshot=table.index).rename_axis("")
    return table


def _first_bad_cell(cells: pd.Series, is_bad: pd.Series, wanted: str) -> Iterator[str]:
    for row, cell in cells[is_bad].head(1).items():
        yield f"{cells.name} in row {row} is {cell!r}, not {wanted}"


def _non_numeric_errors(cells: pd.Series) -> Iterator[str]:
    is_text = pd.to_numeric(cells, errors="coerce").isna() & ~cells.str.lower().isin(BLANKS)
    return _first_bad_cell(cells, is_text, "a number")


def _parse_times(labels: Any) -> pd.DatetimeIndex:
    return pd.to_datetime(list(labels), errors="coerce", format="ISO8601", utc=True)


def _snapshot_errors(table: pd.DataFrame) -> Iterator[str]:
    """Yield the errors in snapshots.csv, including ambiguous dates such as 01/05/2030."""
    if other := [x for x in table if x not in (*WEIGHT_COLUMNS, *LABEL_COLUMNS)]:
        yield f"PyPSA knows no column {listing(map(repr, other))}"
    if "snapshot" in table:
        is_day = table["snapshot"].str.match(DAY_OR_MONTH_FIRST)
        yield from _first_bad_cell(table["snapshot"], is_day, "a date with its year first")
    for column in table.columns.intersection(WEIGHT_COLUMNS):
        yield from _non_numeric_errors(table[column])


def _table_errors(
    table: pd.DataFrame, defaults: pd.DataFrame, file: str, inventory: Inventory
) -> Iterator[str]:
    """Yield errors in a component table that PyPSA would read silently as True or as a default."""
    inputs = defaults[defaults["status"].str.startswith("Input")]
    if missing := [x for x in ("bus", "bus0", "bus1") if x in inputs.index and x not in table]:
        yield f"the header in line 1 has no column {listing(missing)}"
    for column in table:
        if (bare := re.split(r"\s*[(\[]", column.lower())[0]) in inputs.index and bare not in table:
            yield f"PyPSA would pass over the column {column!r}; head it {bare}, in PyPSA's unit"
    for column in table.columns.intersection(inputs.index[inputs["typ"].isin([bool, int, float])]):
        cells, default = table[column], inputs.loc[column, "default"]
        if inputs.loc[column, "typ"] is bool:
            yield from _first_bad_cell(
                cells, ~cells.str.lower().isin([*BOOLS, *BLANKS]), "True or False"
            )
        else:
            yield from _non_numeric_errors(cells)
        if len(rows := table.index[cells.str.lower().isin(BLANKS)]) and not pd.isna(default):
            inventory.assumed.append(
                f"{file} has no {column} for {listing(rows)}, so it is taken as {default}"
            )


def _series_errors(
    table: pd.DataFrame, snapshots: pd.DataFrame, kind: str, has_table: bool
) -> Iterator[str]:
    """Yield the errors in a series file. Rows must match snapshots.csv, as PyPSA ignores labels."""
    if not has_table:
        yield f"there is no {kind}.csv, without which PyPSA would pass over this series"
    own = [snapshots.index, *(snapshots[x] for x in LABEL_COLUMNS if x in snapshots)]
    counted, times = [str(row) for row in range(len(table))], _parse_times(table.index)
    is_same = any(list(table.index) == list(labels) for labels in (*own, counted))
    is_same |= not times.hasnans and any(times.equals(_parse_times(labels)) for labels in own)
    if len(table) != max(len(snapshots), 1) or (len(snapshots) and not is_same):
        yield "its first column is not that of snapshots.csv, row for row"
    for column in table:
        yield from _non_numeric_errors(table[column])
