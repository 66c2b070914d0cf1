"""The MATPOWER tables being built from a RAW file, and the extra data that they cannot hold."""

from collections import defaultdict
from functools import cached_property
from typing import NamedTuple

import numpy as np

from scenarios.grids.condensers import Condenser
from scenarios.grids.matpower.columns import COLUMNS
from scenarios.grids.matpower.expressions import Matrix, Variables
from scenarios.grids.matpower.tables import REQUIRED_WIDTHS
from scenarios.grids.psse.records import RawLine
from scenarios.grids.refusals import Omission
from simulator.data.arrays import Array
from simulator.plant.stored_flow import is_solved

PQ, PV, SWING, ISOLATED = 1, 2, 3, 4

Row = dict[str, float]
"""One row of a MATPOWER table: values by column name."""


class Regulator(NamedTuple):
    """A switched shunt or a tap changer. Buses are given by number."""

    bus: float
    branch: str
    controlled_bus: float
    min_pu: float
    max_pu: float
    stored: float
    settings: Array


class RawTables:
    def __init__(self, base_mva: float) -> None:
        self.base_mva = base_mva
        self.rows: dict[str, list[Row]] = {x: [] for x in ("bus", "gen", "branch", "dcline")}
        self.names: dict[str, list[str]] = {table: [] for table in self.rows}
        self.buses: dict[float, Row] = {}
        self._taken: set[tuple[str, str]] = set()
        self.regulators: list[Regulator] = []
        self.condensers: list[Condenser] = []
        self.devices: dict[str, str] = {}
        """The name of the three-winding transformer that each winding's branch belongs to."""
        self.end_shunts: dict[str, tuple[complex, complex]] = {}
        """The shunts at a branch's two ends (MW consumed, MVAr injected at 1 p.u.), by its name."""
        self.current_mva: dict[float, complex] = defaultdict(complex)
        self.admittance_mva: dict[float, complex] = defaultdict(complex)
        """Constant-current and constant-admittance load at 1 p.u., by bus number."""
        self.converter_mva: dict[float, complex] = defaultdict(complex)
        """Converter losses and reactive demand at the scheduled DC flows, by bus number."""
        self.assumed: dict[str, list[int]] = defaultdict(list)
        self.omitted: dict[Omission, list[int]] = defaultdict(list)
        """The line numbers to which each assumption, and each unmodelled feature, applies."""

    @cached_property
    def is_solved(self) -> bool:
        """Whether the stored bus voltages look like a power flow solution, not a flat start."""
        stored = [(x["VM"], x["VA"]) for x in self.rows["bus"] if x["BUS_TYPE"] != ISOLATED]
        size, degrees = np.reshape(stored, (-1, 2)).T
        return is_solved(size * np.exp(1j * np.radians(degrees)))

    def register_unique_name(self, kind: str, name: str, source: RawLine) -> None:
        if (kind, name) in self._taken:
            raise source.error(f"{kind} {name} is listed twice")
        self._taken.add((kind, name))

    def add(self, table: str, name: str, source: RawLine, **row: float) -> None:
        self.register_unique_name(table, name, source)
        self.names[table].append(name)
        self.rows[table].append(row | {"line": source.line})

    def add_bus(self, line: RawLine, number: float, **row: float) -> Row:
        self.add("bus", f"{number:.15g}", line, BUS_I=number, PD=0, QD=0, GS=0, BS=0, **row)
        self.buses[number] = self.rows["bus"][-1]
        return self.buses[number]

    def bus_at(self, line: RawLine, field: str = "I") -> Row:
        """The row of the bus that a field names. A negative number only marks the metered end."""
        if (number := abs(line[field])) not in self.buses:
            raise line.error(f"there is no bus {number:.15g}")
        return self.buses[number]

    def matpower_fields(self) -> Variables:
        fields: Variables = {
            "baseMVA": Matrix.from_scalar(self.base_mva, 1),
            "version": Matrix.from_scalar("2", 1),
        }
        for table, rows in self.rows.items():
            columns = COLUMNS[table][: REQUIRED_WIDTHS[table]]
            cells = np.array([[row.get(name, 0) for name in columns] for row in rows], float)
            lines = np.array([row["line"] for row in rows], int)
            fields[table] = Matrix(cells.reshape(-1, len(columns)), lines)
        return fields
