"""From a RAW file's records to MATPOWER's tables, whose reader does the rest."""

import math
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from scenarios.grids.case import NO_COSTS, Case
from scenarios.grids.inventory import Inventory
from scenarios.grids.matpower.columns import COLUMNS
from scenarios.grids.matpower.expressions import Matrix, Variables
from scenarios.grids.matpower.reader import case_of
from scenarios.grids.matpower.tables import CaseFile
from scenarios.grids.psse import regulators, transformers
from scenarios.grids.psse.records import Fields, RawFile, Record, read_raw
from scenarios.reading.problems import listing

LABELS_ONLY = ("area", "zone", "owner", "multi-section line", "inter-area transfer")
"""Sections on which no power flow at fixed set points depends."""
WINDING_OUT = {2: 1, 3: 2, 4: 0}
"""By a three-winding transformer's status."""
ISOLATED = 4
WIDTHS = {"bus": 13, "gen": 10, "branch": 11, "dcline": 17}


def read_psse(path: Path) -> Case:
    tables = _Tables(read_raw(path))
    inventory = Inventory()
    for notes, said in ((tables.assumed, inventory.assumed), (tables.left_out, inventory.left_out)):
        said += [f"{what} (line {listing(lines)})" for what, lines in notes.items()]
    case = case_of(CaseFile(path, tables.fields(), {}, inventory, tables.names))
    fault = f"{path}: a RAW file holds no costs; {NO_COSTS}"
    devices = [tables.devices.get(name, "") for name in case.grid.branches.name.tolist()]
    grid = replace(
        case.grid,
        branches=replace(case.grid.branches, device=np.array(devices, str)),
        regulators=regulators.table_of(tables.regulators, case.grid),
    )
    return replace(case, grid=grid, cost_faults=dict.fromkeys(case.cost_faults, fault))


class _Tables:
    """Rows by MATPOWER's names for their columns."""

    def __init__(self, raw: RawFile) -> None:
        self._base = raw.base_mva
        self._rows: dict[str, list[dict[str, float]]] = {table: [] for table in WIDTHS}
        self._buses: dict[float, dict[str, float]] = {}
        self.names: dict[str, list[str]] = {table: [] for table in WIDTHS}
        self._taken: set[tuple[str, str]] = set()
        self.regulators: list[regulators.Regulator] = []
        self.devices: dict[str, str] = {}
        self.assumed: dict[str, list[int]] = defaultdict(list)
        self.left_out: dict[str, list[int]] = defaultdict(list)
        for section, add in (
            ("bus", self._bus),
            ("load", self._load),
            ("fixed shunt", self._fixed_shunt),
            ("generator", self._generator),
            ("branch", self._line),
            ("switching device", self._switch),
            ("switched shunt", self._switched_shunt),
        ):
            for line in raw.lines(section):
                add(line)
        for section, add_record in (
            ("transformer", self._transformer),
            ("two-terminal DC", self._two_terminal_dc),
            ("VSC DC", self._vsc_dc),
        ):
            for record in raw.records.get(section, []):
                add_record(record)
        for section, number in raw.unread.items():
            if section not in LABELS_ONLY:
                self.left_out[f"the {section} data"].append(number)

    def fields(self) -> Variables:
        fields: Variables = {"baseMVA": Matrix.of(self._base, 1), "version": Matrix.of("2", 1)}
        for table, rows in self._rows.items():
            columns = COLUMNS[table][: WIDTHS[table]]
            cells = np.array([[row.get(name, 0) for name in columns] for row in rows], float)
            fields[table] = Matrix(
                cells.reshape(-1, len(columns)), np.array([x["line"] for x in rows], int)
            )
        return fields

    def _add(self, table: str, name: str, source: Fields, **row: float) -> None:
        if (table, name) in self._taken:
            raise source.error(f"{table} {name} is listed twice")
        self._taken.add((table, name))
        self.names[table].append(name)
        self._rows[table].append(row | {"line": source.line})

    def _at(self, line: Fields, field: str = "I") -> dict[str, float]:
        """A negative number only marks the metered end."""
        if (number := abs(line[field])) not in self._buses:
            raise line.error(f"there is no bus {number:.15g}")
        return self._buses[number]

    def _new_bus(self, line: Fields, number: float, **row: float) -> None:
        self._add("bus", f"{number:.15g}", line, BUS_I=number, PD=0, QD=0, GS=0, BS=0, **row)
        self._buses[number] = self._rows["bus"][-1]

    def _bus(self, line: Fields) -> None:
        names = {"BUS_AREA": "AREA", "BASE_KV": "BASKV", "VMAX": "NVHI", "VMIN": "NVLO"}
        own = {name: line[names.get(name, name)] for name in (*names, "VM", "VA")}
        self._new_bus(line, line["I"], BUS_TYPE=line.code("IDE", 1, 2, 3, 4), **own)

    def _load(self, line: Fields) -> None:
        bus = self._at(line)
        if line.code("STAT", 0, 1):
            v, own = bus["VM"], line.code("DGENF", 0, 1)
            bus["PD"] += line["PL"] + line["IP"] * v + line["YP"] * v**2 - own * line["DGENP"]
            bus["QD"] += line["QL"] + line["IQ"] * v - line["YQ"] * v**2 - own * line["DGENQ"]
            if any(line[name] for name in ("IP", "IQ", "YP", "YQ")):
                note = "loads of constant current or admittance are converted to constant power"
                self.assumed[f"{note}, at their stored voltages"].append(line.line)

    def _shunt(self, bus: dict[str, float], mva: complex) -> None:
        bus["GS"] += mva.real
        bus["BS"] += mva.imag

    def _fixed_shunt(self, line: Fields) -> None:
        self._shunt(self._at(line), complex(line["GL"], line["BL"]) * line.code("STAT", 0, 1))

    def _switched_shunt(self, line: Fields) -> None:
        self._shunt(self._at(line), 1j * line["BINIT"] * line.code("STAT", 0, 1))
        if not line["STAT"] or not (mode := line.code("MODSW", *range(7))):
            return
        bus, watched = self._at(line), self._at(line, "SWREG" if line["SWREG"] else "I")
        if mode > 2 or ISOLATED in (bus["BUS_TYPE"], watched["BUS_TYPE"]):
            note = "switched shunts that hold no voltage in service stay as they are stored"
            self.assumed[note].append(line.line)
            return
        if mode == 1 and line["ADJM"]:
            self.assumed["switched shunts take their blocks in order"].append(line.line)
        self.regulators.append(regulators.switched_shunt(line, bus["BUS_I"], watched["BUS_I"]))

    def _generator(self, line: Fields) -> None:
        bus, status, (low, high) = self._at(line), line.code("STAT", 0, 1), (line["QB"], line["QT"])
        if (mode := line.code("WMOD", 0, 1, 2, 3, 4)) in (2, 3):  # Limits by a power factor.
            if not 0 < abs(line["WPF"]) <= 1:
                raise line.error("WPF is no power factor")
            mvar = line["PG"] * math.tan(math.acos(line["WPF"]))
            low, high = (mvar, mvar) if mode == 3 else (-abs(mvar), abs(mvar))
        setpoint = line["VS"]
        if status and line["IREG"] not in (0, bus["BUS_I"]):
            setpoint = bus["VM"]
            note = "units that regulate another bus hold their own at its stored voltage"
            self.assumed[note].append(line.line)
        self._add(
            "gen",
            f"{bus['BUS_I']:.0f}_{line['ID'] or 1}",
            line,
            GEN_BUS=bus["BUS_I"],
            PG=line["PG"],
            QG=low if mode == 3 else line["QG"],
            QMAX=high,
            QMIN=low,
            VG=setpoint,
            GEN_STATUS=status,
            PMAX=line["PT"],
            PMIN=line["PB"],
        )

    def _branch(
        self, name: str, rated: Fields, ends: list[dict[str, float]], z: complex, **row: float
    ) -> None:
        start, end = (bus["BUS_I"] for bus in ends)
        row |= {f"RATE_{letter}": rated[f"RATE{n}"] for n, letter in enumerate("ABC", 1)}
        self._add("branch", name, rated, F_BUS=start, T_BUS=end, BR_R=z.real, BR_X=z.imag, **row)
        if any(rated.get(f"RATE{n}") for n in range(4, 13)):
            self.left_out["ratings beyond the third"].append(rated.line)

    def _ends(self, line: Fields, fields: str = "IJ") -> tuple[str, list[dict[str, float]]]:
        """A branch's name, and its buses."""
        ends = [self._at(line, field) for field in fields]
        return "-".join(f"{bus['BUS_I']:.0f}" for bus in ends) + f"_{line['CKT'] or 1}", ends

    def _line(self, line: Fields) -> None:
        (name, ends), status = self._ends(line), line.code("STAT", 0, 1)
        self._branch(
            name, line, ends, complex(line["R"], line["X"]), BR_B=line["B"], BR_STATUS=status
        )
        for bus, end in zip(ends, "IJ", strict=True):
            self._shunt(bus, complex(line[f"G{end}"], line[f"B{end}"]) * self._base * status)

    def _switch(self, line: Fields) -> None:
        name, ends = self._ends(line)
        self._branch(name, line, ends, 1j * line["X"], BR_STATUS=min(line.code("STAT", 0, 1, 2), 1))

    def _transformer(self, record: Record) -> None:
        head, line, *windings = record
        name, ends = self._ends(head, "IJK"[: len(windings)])
        status = head.code("STAT", 0, 1, *(WINDING_OUT if head["K"] else ()))
        if not status:
            return
        taps = [
            transformers.ratio(head, x, bus["BASE_KV"])
            for x, bus in zip(windings, ends, strict=True)
        ]
        if WINDING_OUT.get(status) != 0:
            self._shunt(
                ends[0], transformers.magnetising_mva(record, self._base, ends[0]["BASE_KV"])
            )
        for winding in windings:
            if winding["TAB"]:
                self.left_out["the impedance correction of transformers"].append(winding.line)
        if not head["K"]:
            z, shift = (
                transformers.impedance(record, "12", self._base) * taps[1] ** 2,
                windings[0]["ANG"],
            )
            self._branch(
                name, windings[0], ends, z, TAP=taps[0] / taps[1], SHIFT=shift, BR_STATUS=1
            )
            self._tap_changer(head, windings[0], ends[0])
            return
        number, stored = max(self._buses) + 1, {"VM": line["VMSTAR"], "VA": line["ANSTAR"]}
        self._new_bus(
            head, number, BUS_TYPE=1, BUS_AREA=ends[0]["BUS_AREA"], VMAX=1.5, VMIN=0.5, **stored
        )
        for k, z in enumerate(transformers.star(record, self._base)):
            own = {
                "TAP": taps[k],
                "SHIFT": windings[k]["ANG"],
                "BR_STATUS": WINDING_OUT.get(status) != k,
            }
            self._branch(f"{name}_{k + 1}", windings[k], [ends[k], self._buses[number]], z, **own)
            self.devices[f"{name}_{k + 1}"] = name
            self._tap_changer(head, windings[k], ends[k])

    def _tap_changer(self, head: Fields, winding: Fields, bus: dict[str, float]) -> None:
        """Of the branch that was added last."""
        if winding["COD"] <= 0:
            return
        watched = self._at(winding, "CONT") if winding["COD"] == 1 and winding["CONT"] else None
        if not watched or watched["BUS_TYPE"] == ISOLATED:
            note = "taps and phase shifters that hold no voltage in service stay as they are stored"
            self.assumed[note].append(winding.line)
            return
        if winding["CR"] or winding["CX"]:
            self.left_out["the line-drop compensation of tap changers"].append(winding.line)
        name, tap = self.names["branch"][-1], self._rows["branch"][-1]["TAP"]
        self.regulators.append(
            regulators.tap_changer(head, winding, bus, name, tap, watched["BUS_I"])
        )

    def _link(
        self, head: Fields, ends: list[dict[str, float]], mw: float, limits: tuple[float, float]
    ) -> None:
        start, end = (bus["BUS_I"] for bus in ends)
        row = {"PF": mw, "PMIN": limits[0], "PMAX": limits[1], "BR_STATUS": 1}
        self._add("dcline", head["NAME"] or f"DC{head.line}", head, F_BUS=start, T_BUS=end, **row)
        self.left_out["the losses and reactive power of DC links"].append(head.line)

    def _two_terminal_dc(self, record: Record) -> None:
        """The file has no rating, so it may carry up to its schedule, in MW or in amperes."""
        head, *bridges = record
        if mode := head.code("MDC", 0, 1, 2):
            mw = abs(head["SETVL"]) * (head["VSCHD"] / 1e3 if mode == 2 else 1)
            self._link(head, [self._at(x, "IP") for x in bridges], mw, (0, mw))

    def _vsc_dc(self, record: Record) -> None:
        """One converter holds the DC voltage. The other's DCSET is the MW that it feeds in."""
        head, *converters = record
        kinds = [x.code("TYPE", 0, 1, 2) for x in converters]
        if not head.code("MDC", 0, 1) or 0 in kinds:
            return
        if sorted(kinds) != [1, 2]:
            raise head.error("one converter must hold the DC voltage, and the other the power")
        mw = converters[kinds.index(2)]["DCSET"] * (1 if kinds[1] == 2 else -1)
        most = max(min((x["SMAX"] for x in converters if x["SMAX"] > 0), default=0), abs(mw))
        self._link(head, [self._at(x, "IBUS") for x in converters], mw, (-most, most))
