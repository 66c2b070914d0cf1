"""What PyPSA would pass over, or misread without a word, in a folder of CSV files."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from scenarios.grids.inventory import Inventory
from scenarios.reading.problems import listing
from simulator.errors import InputError

OF_THE_NETWORK = ("network", "snapshots", "investment_periods", "scenarios")
LABELS = ("snapshot", "period", "timestep")
TRUTHS = ("true", "false", "1", "0", "1.0", "0.0")
BLANKS = ("", "nan")


def check_folder(folder: Path, network: Any, inventory: Inventory) -> None:
    """`network` is an empty one. A series is read only beside its component's table."""
    files = sorted(path for path in folder.iterdir() if path.suffix.lower() == ".csv")
    kinds = {network.components[x].list_name for x in network.all_components}
    kinds &= {path.name.removesuffix(".csv") for path in files}
    snapshots = _cells(path) if (path := folder / "snapshots.csv").exists() else pd.DataFrame()
    found = [f"{path}: {fault}" for fault in _of_snapshots(snapshots, network)]
    for path in files:
        kind, _, attribute = path.stem.partition("-")
        if path.suffix != ".csv" or not (kind in kinds or path.stem in OF_THE_NETWORK):
            inventory.left_out.append(f"the file {path.name}")
        elif kind in kinds and not attribute.endswith("-pw"):
            defaults = network.components[kind].defaults
            if not attribute:
                faults = _of_table(path, defaults, inventory)
            elif str(defaults["status"].get(attribute)).startswith("Input"):
                faults = _of_series(_cells(path), snapshots)
            else:
                continue
            found += [f"{path}: {fault}" for fault in faults]
    if found:
        raise InputError(*found)


def _cells(path: Path) -> pd.DataFrame:
    try:
        table = pd.read_csv(path, index_col=0, dtype=str, keep_default_na=False).fillna("")
    except (ValueError, OSError) as error:
        raise InputError(f"{path}: this is no table of UTF-8 under one header: {error}") from None
    if any(mark in str(table.index.name) for mark in ";\t|"):
        raise InputError(f"{path}: its columns must be parted by commas")
    return table


def _first(cells: pd.Series, is_bad: pd.Series, wanted: str) -> Iterator[str]:
    for row, cell in cells[is_bad].head(1).items():
        yield f"{cells.name} in row {row} is {cell!r}, not {wanted}"


def _numbers(cells: pd.Series) -> Iterator[str]:
    is_text = pd.to_numeric(cells, errors="coerce").isna() & ~cells.str.lower().isin(BLANKS)
    return _first(cells, is_text, "a number")


def _times(labels: Any) -> pd.DatetimeIndex:
    return pd.to_datetime(list(labels), errors="coerce", format="ISO8601", utc=True)


def _of_snapshots(table: pd.DataFrame, network: Any) -> Iterator[str]:
    """PyPSA takes 01/05/2030 for a day in January."""
    if other := [
        x for x in table if x not in (*network.snapshot_weightings, "weightings", *LABELS)
    ]:
        yield f"PyPSA knows no column {listing(map(repr, other))}"
    if "snapshot" in table:
        is_day = table["snapshot"].str.match(r"\s*\d{1,2}[-./]\d{1,2}[-./]\d")
        yield from _first(table["snapshot"], is_day, "a date with its year first")


def _of_table(path: Path, defaults: pd.DataFrame, inventory: Inventory) -> Iterator[str]:
    """PyPSA takes any word for true, and gives the default for a blank or a cell such as #N/A."""
    table, inputs = _cells(path), defaults[defaults["status"].str.startswith("Input")]
    for column in table.columns.intersection(inputs.index[inputs["typ"].isin([bool, int, float])]):
        cells, default = table[column], inputs.loc[column, "default"]
        if inputs.loc[column, "typ"] is bool:
            yield from _first(cells, ~cells.str.lower().isin(TRUTHS + BLANKS), "True or False")
        else:
            yield from _numbers(cells)
        if len(rows := table.index[cells.str.lower().isin(BLANKS)]) and not pd.isna(default):
            inventory.assumed.append(
                f"{path.name} has no {column} for {listing(rows)}, so it is taken as {default}"
            )


def _of_series(table: pd.DataFrame, snapshots: pd.DataFrame) -> Iterator[str]:
    """PyPSA takes the rows in their order, whatever they are labelled."""
    own = [snapshots.index, *(snapshots[x] for x in LABELS if x in snapshots)]
    counted, times = [str(row) for row in range(len(table))], _times(table.index)
    is_same = any(list(table.index) == list(labels) for labels in (*own, counted))
    is_same |= not times.hasnans and any(times.equals(_times(labels)) for labels in own)
    if len(table) != max(len(snapshots), 1) or (len(snapshots) and not is_same):
        yield "its first column is not that of snapshots.csv, row for row"
    for column in table:
        yield from _numbers(table[column])
