"""A RAW file's buses, and the loads, fixed shunts and generators at them."""

import math

from scenarios.grids.psse import omissions
from scenarios.grids.psse.records import Fields
from scenarios.grids.psse.tables import ISOLATED, PQ, PV, SWING, Row, Tables

NO_LIMIT = 9999
"""The size of a limit that is not given."""
MET_PU, AT_LIMIT_MVAR = 1e-3, 0.01


def add_bus(tables: Tables, line: Fields) -> None:
    """Type -2 is a generator bus that was saved at a reactive limit."""
    names = {"BUS_AREA": "AREA", "BASE_KV": "BASKV", "VMAX": "NVHI", "VMIN": "NVLO"}
    own = {name: line[names.get(name, name)] for name in (*names, "VM", "VA")}
    kind = PV if line["IDE"] == -PV else line.code("IDE", PQ, PV, SWING, ISOLATED)
    tables.add_bus(line, line["I"], BUS_TYPE=kind, **own)


def add_load(tables: Tables, line: Fields) -> None:
    """The bus's demand is the load at its stored voltage, less distributed generation."""
    bus = tables.at(line)
    tables.claim("load", _name(bus, line), line)
    current, admittance = complex(line["IP"], line["IQ"]), complex(line["YP"], -line["YQ"])
    mva = complex(line["PL"], line["QL"]) + (current + admittance * bus["VM"]) * bus["VM"]
    mva -= complex(line["DGENP"], line["DGENQ"]) * line.code("DGENF", 0, 1)
    bus["PD"] += mva.real
    bus["QD"] += mva.imag
    if (current or admittance) and bus["BUS_TYPE"] != ISOLATED:
        tables.current_mva[bus["BUS_I"]] += current
        tables.admittance_mva[bus["BUS_I"]] += admittance
        tables.omitted[omissions.VOLTAGE_DEPENDENT_LOAD].append(line.line)


def add_fixed_shunt(tables: Tables, line: Fields) -> None:
    bus = tables.at(line)
    tables.claim("fixed shunt", _name(bus, line), line)
    bus["GS"] += line["GL"]
    bus["BS"] += line["BL"]


def add_generators(tables: Tables, lines: list[Fields]) -> None:
    """A unit with WMOD 3 or 4 has a fixed reactive power, and does not regulate voltage. A bus has
    the set point of its last unit that does, and with no such unit it is a PQ bus."""
    held: dict[float, float] = {}
    for line in lines:
        bus, (low, high) = tables.at(line), _reactive_limits(tables, line)
        is_fixed = line["WMOD"] > 2
        if not is_fixed or bus["BUS_TYPE"] == SWING:
            is_at_limit = not low + AT_LIMIT_MVAR < line["QG"] < high - AT_LIMIT_MVAR
            held[bus["BUS_I"]] = own_setpoint(tables, line, bus, "IREG", line["VS"], is_at_limit)
        lowest_mw = line["PB"]
        if lowest_mw <= -NO_LIMIT:
            lowest_mw = min(line["PG"], line["PT"], 0)
            note = f"a PB of -{NO_LIMIT} or less is no stated minimum, so the unit may go to 0 MW"
            tables.assumed[note].append(line.line)
        row = {"PG": line["PG"], "QG": low if is_fixed else line["QG"], "GEN_STATUS": 1}
        row |= {"QMIN": low, "QMAX": high, "PMIN": lowest_mw, "PMAX": line["PT"]}
        tables.add("gen", _name(bus, line), line, GEN_BUS=bus["BUS_I"], **row)
    for row in tables.rows["gen"]:
        bus = tables.buses[row["GEN_BUS"]]
        row["VG"] = held.get(bus["BUS_I"], bus["VM"])
        if bus["BUS_TYPE"] == PV and bus["BUS_I"] not in held:
            bus["BUS_TYPE"] = PQ


def own_setpoint(
    tables: Tables, line: Fields, bus: Row, field: str, setpoint: float, is_at_limit: bool = False
) -> float:
    """The voltage at which a device holds its own bus. If `field` names a remote bus of type 1 or
    2 to regulate, that is the stored voltage, which is right only if the case was saved solved."""
    watched = tables.buses.get(abs(line[field]), bus)
    if watched is bus or {bus["BUS_TYPE"], watched["BUS_TYPE"]} & {SWING, ISOLATED}:
        return setpoint
    if tables.is_solved and (is_at_limit or abs(watched["VM"] - setpoint) < MET_PU):
        note = "devices that regulate another bus hold their own at its solved voltage"
        tables.assumed[note].append(line.line)
    else:
        tables.omitted[omissions.REMOTE_CONTROL].append(line.line)
    return bus["VM"]


def _reactive_limits(tables: Tables, line: Fields) -> tuple[float, float]:
    """WMOD 2 limits MVAr by a power factor, and 3 fixes them by it. 4 is a fixed infeed."""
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


def _name(bus: Row, line: Fields) -> str:
    return f"{bus['BUS_I']:.0f}_{line['ID'] or 1}"
