"""Applies a scenario's device tables, such as [storage.NAME], to the case's grid."""

from collections.abc import Callable
from dataclasses import MISSING, fields, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from scenarios.grids.case import inverter_mvar_limits, pad_rows, start_cost_row
from scenarios.keys.schema import COLUMN_OF_KEY, DEVICE_TABLES, ScenarioFile
from scenarios.loading.limits import limit_terms
from scenarios.reading.problems import Key, Problems, suggestion
from simulator.data.tables import Table
from simulator.devices.generators import Generators
from simulator.devices.links import Links
from simulator.devices.renewables import Renewables
from simulator.devices.storage import Storage
from simulator.network.dc import MIN_REACTANCE_PU
from simulator.network.grid import Branches, Grid, Limits

T = TypeVar("T", bound=Table)
Row = dict[str, Any]


def with_devices(grid: Grid, keys: ScenarioFile, problems: Problems) -> Grid:
    """The grid with the scenario's devices altered, or added after the case's own.

    Devices that are out of service stay for now, since series may name them.
    """
    special: dict[str, Callable[..., Row | None]] = {
        "branch": _branch_row,
        "generator": partial(_generator_row, needs_cost=keys.series.cost_linear is None),
        "renewable": _renewable_row,
        "storage": _store_row,
        "link": _link_row,
        "limit": lambda *given: _limit_row(grid, *given),
    }
    for section, column in DEVICE_TABLES.items():
        table = getattr(grid, column)
        complete = special.get(section) or partial(_device_row, type(table))
        if stated := getattr(keys, section):
            rows = _rows_by_name(table)
            for name, device in stated.items():
                key = (section, name)
                own = device.model_dump(exclude_none=True, exclude={"in_service"})
                if row := complete(
                    key, _with_bus_indices(grid, key, own, problems), rows, problems
                ):
                    if "min_mvar" in row:
                        _check_low_below_high(key, row, "min_mvar", "max_mvar", problems)
                    rows[name] = row
            grid = replace(grid, **{column: _build_table(table, rows)})
    return grid


def _device_row(
    kind: type[Table], key: Key, changes: Row, rows: dict[str, Row], problems: Problems
) -> Row | None:
    """The changed or new row of a device whose keys are simply its table's columns."""
    row = rows.get(str(key[1])) or _default_row(kind)
    needed = tuple(name for name, value in row.items() if value is MISSING)
    is_valid = not needed or _has_required_keys(key, changes, needed, rows, problems)
    return row | changes if is_valid else None


def _branch_row(key: Key, changes: Row, rows: dict[str, Row], problems: Problems) -> Row | None:
    old = rows.get(str(key[1]))
    if not old and not _has_required_keys(
        key, changes, ("from_bus", "to_bus", "x_pu"), rows, problems
    ):
        return None
    row = (old or _default_row(Branches)) | {COLUMN_OF_KEY.get(k, k): x for k, x in changes.items()}
    if row["from_bus"] == row["to_bus"] and key not in problems.invalid_keys:
        problems.add(key, "from_bus and to_bus are the same bus")
    if abs(changes.get("x_pu", 1)) < MIN_REACTANCE_PU:
        problems.add((*key, "x_pu"), f"should be at least {MIN_REACTANCE_PU:g} in size")
    if "emergency_mva" in changes and np.isfinite(row["rating_mva"]):
        _check_low_below_high(key, row, "rating_mva", "emergency_mva", problems)
    elif old and "rating_mva" in changes and "emergency_mva" not in changes:
        was = old["rating_mva"]
        row["emergency_mva"] *= row["rating_mva"] / was if np.isfinite(was) else np.nan
    return row


def _link_row(key: Key, changes: Row, rows: dict[str, Row], problems: Problems) -> Row | None:
    if (old := rows.get(str(key[1]))) is None:
        if not _has_required_keys(key, changes, ("from_bus", "to_bus", "max_mw"), rows, problems):
            return None
        old = _default_row(Links) | {"min_mw": -abs(changes["max_mw"])}
    row = old | changes
    if row["from_bus"] == row["to_bus"] and key not in problems.invalid_keys:
        problems.add(key, "from_bus and to_bus are the same bus")
    if row["cost_linear"] < 0 and row["min_mw"] < 0 < row["max_mw"]:
        problems.add((*key, "cost_linear"), "only a one-way link may be paid; set min_mw = 0")
    _check_low_below_high(key, row, "min_mw", "max_mw", problems)
    return row


def _limit_row(
    grid: Grid, key: Key, changes: Row, rows: dict[str, Row], problems: Problems
) -> Row | None:
    row = (rows.get(str(key[1])) or _default_row(Limits)) | changes
    if changes.get("branches") or changes.get("devices"):
        row["terms"] = limit_terms(grid, key, changes, problems)
    elif str(key[1]) not in rows:
        problems.require(key, ["branches or devices"], "a limit")
        return None
    _check_low_below_high(key, row, "min_mw", "max_mw", problems)
    return row


def _generator_row(
    key: Key, changes: Row, rows: dict[str, Row], problems: Problems, *, needs_cost: bool
) -> Row | None:
    if (old := rows.get(str(key[1]))) is None:
        needed = ("bus", "max_mw", *["cost_linear"] * needs_cost)
        if not _has_required_keys(key, changes, needed, rows, problems):
            return None
        old = _default_row(Generators) | inverter_mvar_limits(abs(changes["max_mw"]))
        if "co2_linear" not in changes and any(np.max(r["co2_slope"]) > 0 for r in rows.values()):
            problems.warn(key, "it has no co2_linear, so its CO2 is left out of the total")
    row = old | changes
    if "cost_linear" in changes:
        row |= {"cost_slope": changes["cost_linear"], "cost_intercept": changes["cost_fixed"]}
    if "co2_linear" in changes:
        row |= {"co2_slope": changes["co2_linear"], "co2_intercept": 0}
    row |= _start_costs(key, changes, problems)
    _check_low_below_high(key, row, "min_mw", "max_mw", problems)
    for limit in sorted(changes.keys() & {"starting_mw", "stopping_mw"}):
        _check_low_below_high(key, row, "min_mw", limit, problems)
    if "initial_mw" in changes and row["initial_mw"] != 0:
        _check_low_below_high(key, row, "initial_mw", "max_mw", problems)
        if row["initial_mw"] < 0:
            _check_low_below_high(key, row, "min_mw", "initial_mw", problems)
    return _with_initial_state(key, row, changes, problems)


def _start_costs(key: Key, changes: Row, problems: Problems) -> Row:
    """The start-cost columns to change. Either key replaces all of the case's start costs."""
    if "start_costs" not in changes:
        return {"warm_hours": 0, "warm_cost": 0} if "start_cost" in changes else {}
    if "start_cost" in changes:
        problems.add(key, "start_cost and start_costs are both stated; unset one")
    return start_cost_row(changes["start_costs"])


def _with_initial_state(key: Key, row: Row, changes: Row, problems: Problems) -> Row:
    """The row with `initial_mw` and `initial_hours` consistent. A stated one overrides the case."""
    hours, output = row["initial_hours"], row["initial_mw"]
    if hours == 0:
        problems.add((*key, "initial_hours"), "should be above 0 for on, or below 0 for off")
    is_off = output == 0 and not row["min_mw"] <= 0 <= row["max_mw"]
    if not (hours < 0 and abs(output) > 0) and not (hours > 0 and is_off):
        return row
    if len(left := {"initial_hours", "initial_mw"} - changes.keys()) == 1:
        return row | dict.fromkeys(left, np.nan)
    cause = f"initial_hours ({hours:g}) and initial_mw ({output:g}) contradict each other"
    problems.add(key, cause)
    return row


def _renewable_row(key: Key, changes: Row, rows: dict[str, Row], problems: Problems) -> Row | None:
    if old := rows.get(str(key[1])):
        if changes.get("capacity_mw", 0) > old["capacity_mw"]:
            problems.warn((*key, "capacity_mw"), "series are in MW, and do not grow with capacity")
        return old | changes
    if not _has_required_keys(key, changes, ("bus", "capacity_mw"), rows, problems):
        return None
    defaults = (
        _default_row(Renewables) | {"kind": "wind"} | inverter_mvar_limits(changes["capacity_mw"])
    )
    return defaults | changes


def _store_row(key: Key, changes: Row, rows: dict[str, Row], problems: Problems) -> Row | None:
    old = rows.get(str(key[1]))
    needed = ("bus", "energy_mwh", "charge_mw", "discharge_mw")
    if old is None and not _has_required_keys(key, changes, needed, rows, problems):
        return None
    row = (old or _default_row(Storage)) | changes
    share_full = old["initial_mwh"] / old["energy_mwh"] if old and old["energy_mwh"] else 0.5
    row["initial_mwh"] = changes.get("initial_mwh", share_full * row["energy_mwh"])
    if "initial_mwh" not in changes and changes.keys() & {"min_mwh", "energy_mwh"}:
        row["initial_mwh"] = max(row["initial_mwh"], row["min_mwh"])
    terminal = changes.get("terminal_mwh", row["initial_mwh"])
    if old and old["terminal_mwh"] != old["initial_mwh"]:  # the case's own, or a free one
        terminal = changes.get("terminal_mwh", np.minimum(old["terminal_mwh"], row["energy_mwh"]))
    if changes.keys() & {"charge_mw", "discharge_mw"}:
        row |= inverter_mvar_limits(max(row["charge_mw"], row["discharge_mw"])) | changes
    row["terminal_mwh"] = np.nan if terminal == "free" else terminal
    _check_low_below_high(key, row, "min_mwh", "energy_mwh", problems)
    for level in sorted(changes.keys() & {"initial_mwh", "terminal_mwh"}):
        row["cyclic"] = changes.get("cyclic", False)
        _check_low_below_high(key, row, level, "energy_mwh", problems)
        if row["min_mwh"] <= row["energy_mwh"]:
            _check_low_below_high(key, row, "min_mwh", level, problems)
    row["terminal_mwh"] = np.maximum(row["terminal_mwh"], row["min_mwh"])
    return row


def _with_bus_indices(grid: Grid, key: Key, changes: Row, problems: Problems) -> Row:
    """The changes, with each bus number or name replaced by that bus's row in the grid."""
    placed = dict(changes)
    for end in sorted(changes.keys() & {"bus", "from_bus", "to_bus"}):
        matches = np.flatnonzero(grid.buses.name.astype(str) == str(changes[end]))
        if not matches.size:
            hint = suggestion(changes[end], grid.buses.name)
            problems.add((*key, end), f"the case has no bus {changes[end]} in service{hint}")
        placed[end] = matches[0] if matches.size else 0
    return placed


def _has_required_keys(
    key: Key, changes: Row, needed: tuple[str, ...], rows: dict[str, Row], problems: Problems
) -> bool:
    """Whether a new device has all needed keys. Reports missing ones, or a misspelt name."""
    missing = [name for name in needed if name not in changes]
    whose = "a new device"
    if needed[0] in missing:
        whose = f"no {key[0]} in service has this name{suggestion(key[1], rows)}"
        whose += f"{'' if whose.endswith('?') else '.'} A new one"
    problems.require(key, missing, whose)
    if not str(key[1]).strip() or not str(key[1]).isprintable():
        problems.add(key, "a name should be visible text")
    return not missing


def _check_low_below_high(key: Key, row: Row, low: str, high: str, problems: Problems) -> None:
    if row[low] > row[high]:
        problems.add(key, f"{low} ({row[low]:g}) is above {high} ({row[high]:g})")


def _default_row(table: type[Table]) -> Row:
    return {spec.name: spec.metadata["default"] for spec in fields(table)[1:]}


def _rows_by_name(table: Table) -> dict[str, Row]:
    columns = {spec.name: getattr(table, spec.name) for spec in fields(table)[1:]}
    return {
        str(name): {column: values[row] for column, values in columns.items()}
        for row, name in enumerate(table.name)
    }


def _build_table(like: T, rows: dict[str, Row]) -> T:
    if not rows:
        return like
    columns: Row = {}
    for name, default in _default_row(type(like)).items():
        values = [row[name] for row in rows.values()]
        columns[name] = pad_rows(values) if isinstance(default, tuple) else values
    return like.build(list(rows), **columns)
