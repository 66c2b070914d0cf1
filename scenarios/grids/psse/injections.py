"""Converting a RAW file's buses, loads, fixed shunts and generators to MATPOWER rows."""

import math

from scenarios.grids.psse import omissions
from scenarios.grids.psse.records import RawLine
from scenarios.grids.psse.tables import ISOLATED, PQ, PV, SWING, RawTables, Row

NO_LIMIT = 9999
"""The magnitude that PSS/E writes for a generator limit that is not given."""
TOLERANCE_PU, TOLERANCE_MVAR = 1e-3, 0.01


def add_bus(tables: RawTables, line: RawLine) -> None:
    """Add a bus. Type -2, a generator bus saved at a reactive limit, is read as PV."""
    names = {"BUS_AREA": "AREA", "BASE_KV": "BASKV", "VMAX": "NVHI", "VMIN": "NVLO"}
    own = {name: line[names.get(name, name)] for name in (*names, "VM", "VA")}
    kind = PV if line["IDE"] == -PV else line.code("IDE", PQ, PV, SWING, ISOLATED)
    tables.add_bus(line, line["I"], BUS_TYPE=kind, **own)


def add_load(tables: RawTables, line: RawLine) -> None:
    """Add a load to its bus's demand, at the stored voltage and net of distributed generation."""
    bus = tables.bus_at(line)
    tables.register_unique_name("load", _device_name(bus, line), line)
    current, admittance = complex(line["IP"], line["IQ"]), complex(line["YP"], -line["YQ"])
    mva = complex(line["PL"], line["QL"]) + (current + admittance * bus["VM"]) * bus["VM"]
    mva -= complex(line["DGENP"], line["DGENQ"]) * line.code("DGENF", 0, 1)
    bus["PD"] += mva.real
    bus["QD"] += mva.imag
    if (current or admittance) and bus["BUS_TYPE"] != ISOLATED:
        tables.current_mva[bus["BUS_I"]] += current
        tables.admittance_mva[bus["BUS_I"]] += admittance
        tables.omitted[omissions.VOLTAGE_DEPENDENT_LOAD].append(line.line)


def add_fixed_shunt(tables: RawTables, line: RawLine) -> None:
    bus = tables.bus_at(line)
    tables.register_unique_name("fixed shunt", _device_name(bus, line), line)
    bus["GS"] += line["GL"]
    bus["BS"] += line["BL"]


def add_generators(tables: RawTables, lines: list[RawLine]) -> None:
    """Add the generators. Those with WMOD 3 or 4 have fixed reactive power. A bus takes the voltage
    set point of its last regulating unit, and is a PQ bus if it has none."""
    held: dict[float, float] = {}
    for line in lines:
        bus, (low, high) = tables.bus_at(line), _reactive_limits(tables, line)
        is_fixed = line["WMOD"] > 2
        if not is_fixed or bus["BUS_TYPE"] == SWING:
            is_at_limit = not low + TOLERANCE_MVAR < line["QG"] < high - TOLERANCE_MVAR
            held[bus["BUS_I"]] = own_bus_voltage_setpoint(
                tables, line, bus, "IREG", line["VS"], is_at_limit
            )
        lowest_mw = line["PB"]
        if lowest_mw <= -NO_LIMIT:
            lowest_mw = min(line["PG"], line["PT"], 0)
            note = f"a PB of -{NO_LIMIT} or less is no stated minimum, so the unit may go to 0 MW"
            tables.assumed[note].append(line.line)
        row = {"PG": line["PG"], "QG": low if is_fixed else line["QG"], "GEN_STATUS": 1}
        row |= {"QMIN": low, "QMAX": high, "PMIN": lowest_mw, "PMAX": line["PT"]}
        tables.add("gen", _device_name(bus, line), line, GEN_BUS=bus["BUS_I"], **row)
    for row in tables.rows["gen"]:
        bus = tables.buses[row["GEN_BUS"]]
        row["VG"] = held.get(bus["BUS_I"], bus["VM"])
        if bus["BUS_TYPE"] == PV and bus["BUS_I"] not in held:
            bus["BUS_TYPE"] = PQ


def own_bus_voltage_setpoint(
    tables: RawTables,
    line: RawLine,
    bus: Row,
    field: str,
    setpoint: float,
    is_at_limit: bool = False,
) -> float:
    """The voltage that a device holds at its own bus, in p.u.: normally `setpoint`.

    If the record's `field` names a remote bus of type 1 or 2 to regulate, it is the own bus's
    stored voltage instead. That is right only if the case is solved, and the remote bus is at
    `setpoint` or the device `is_at_limit`.
    """
    regulated = tables.buses.get(abs(line[field]), bus)
    if regulated is bus or {bus["BUS_TYPE"], regulated["BUS_TYPE"]} & {SWING, ISOLATED}:
        return setpoint
    if tables.is_solved and (is_at_limit or abs(regulated["VM"] - setpoint) < TOLERANCE_PU):
        note = "devices that regulate another bus hold their own at its solved voltage"
        tables.assumed[note].append(line.line)
    else:
        tables.omitted[omissions.REMOTE_CONTROL].append(line.line)
    return bus["VM"]


def _reactive_limits(tables: RawTables, line: RawLine) -> tuple[float, float]:
    """A unit's MVAr limits. WMOD 2 bounds them by a power factor, 3 fixes them by it, 4 at QG."""
    mode = line.code("WMOD", 0, 1, 2, 3, 4)
    if mode < 2:
        return line["QB"], line["QT"]
    if mode == 4:
        return line["QG"], line["QG"]
    if not 0 < abs(line["WPF"]) <= 1:
        raise line.error(f"WPF is {line['WPF']:g}, which is no power factor")
    if abs(line["WPF"]) < 1:
        tables.omitted[omissions.POWER_FACTOR].append(line.line)
    mvar = line["PG"] * math.sqrt(1 - line["WPF"] ** 2) / line["WPF"]
    return (mvar, mvar) if mode == 3 else (-abs(mvar), abs(mvar))


def _device_name(bus: Row, line: RawLine) -> str:
    return f"{bus['BUS_I']:.0f}_{line['ID'] or 1}"
