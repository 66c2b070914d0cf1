"""Converting a RAW file's DC lines and FACTS devices. Units are kV, kA and MW.

A DC line becomes a lossless link. The losses and reactive demand of its converters at the scheduled
flow are computed here, for `gridmpc flow`.
"""

import math

from scenarios.grids.condensers import Condenser
from scenarios.grids.psse import omissions
from scenarios.grids.psse.injections import own_bus_voltage_setpoint
from scenarios.grids.psse.records import RawLine, SeriesRecord
from scenarios.grids.psse.tables import ISOLATED, RawTables, Row

BRIDGE_VOLTAGE_RATIO = 3 * math.sqrt(2) / math.pi
"""The ratio of a six-pulse bridge's no-load DC voltage to its AC line voltage."""
VSC_ITERATIONS = 20
"""Iterations to find a VSC line's current. Each multiplies the error by the loss fraction."""


def add_two_terminal_dc(tables: RawTables, record: SeriesRecord) -> None:
    """Add a line-commutated DC line. The file has no rating, so its schedule is its limit."""
    head, *bridges = record
    ends = [tables.bus_at(bridge, "IP") for bridge in bridges]
    if _drop_if_isolated(tables, head, ends):
        return
    mw = abs(head["SETVL"]) * (head["VSCHD"] / 1e3 if head["MDC"] == 2 else 1)
    _add_link(tables, head, ends, mw, (0, mw))
    if not mw:
        return
    current, inverter_kv, is_undervoltage = _dc_line_operating_point(head, bridges, ends)
    if is_undervoltage and (head["DELTI"] or inverter_kv < head["VCMOD"]):
        tables.omitted[omissions.MODE_SWITCH].append(head.line)
    dc_kv = inverter_kv + head["RDC"] * current, inverter_kv
    for bridge, bus, kv, sign in zip(bridges, ends, dc_kv, (1, -1), strict=True):
        ac_mw = kv * current + sign * 2 * max(bridge["NB"], 1) * bridge["RC"] * current**2
        if ac_mw <= 0:
            raise bridge.error("the converter's DC voltage is not positive at the line's schedule")
        mvar = ac_mw * _mvar_per_mw(bridge, bus["VM"], ac_mw / current, current)
        tables.converter_mva[bus["BUS_I"]] += complex(sign * (ac_mw - mw), mvar)
        if mvar:
            tables.omitted[omissions.CONVERTER_DEMAND].append(bridge.line)
        if bridge["XCAP"]:
            tables.omitted[omissions.SPECIAL_CONVERTER].append(bridge.line)
    if head["RDC"] or any(bridge["RC"] for bridge in bridges):
        tables.omitted[omissions.DC_LOSSES].append(head.line)


def _dc_line_operating_point(
    head: RawLine, bridges: SeriesRecord, ends: list[Row]
) -> tuple[float, float, bool]:
    """Return a DC line's current, its inverter's DC voltage, and whether that is below schedule.

    That voltage is the least of three, each of the form kv - ohms I: the schedule, and the most
    that each converter can give with its tap and its angle at their limits. SETVL is in amperes, or
    else the power at the rectifier (if positive) or at the inverter.
    """
    if head["VSCHD"] <= 0:
        raise head.error("VSCHD must be above zero")
    limits = [(head["VSCHD"], head["RCOMP"])]
    for bridge, bus, sign in zip(bridges, ends, (1, -1), strict=True):
        kv = _no_load_kv(bridge, bus["VM"])[2] * math.cos(math.radians(bridge["ANMN"]))
        ohms, count = 3 * bridge["XC"] / math.pi + 2 * sign * bridge["RC"], max(bridge["NB"], 1)
        if kv > 0:
            limits.append((count * kv, count * ohms + head["RDC"] * (sign > 0)))
    order, beyond = abs(head["SETVL"]), head["RDC"] * (head["SETVL"] > 0)
    points = []
    for kv, ohms in limits:
        current = order / 1e3 if head["MDC"] == 2 else _current_ka(head, order, kv, beyond - ohms)
        points.append((kv - ohms * current, current))
    kv, current = min(points)
    return current, kv, kv < points[0][0]


def _no_load_kv(bridge: RawLine, bus_pu: float) -> tuple[float, float, float]:
    """A bridge's no-load DC voltage: its minimum, its value at the stored tap, and its maximum. All
    are 0 if the record gives no EBAS."""
    taps = [bridge["TMX"], bridge["TAP"], bridge["TMN"]]
    if min(taps) <= 0 or bridge["XC"] < 0 or not 0 <= bridge["ANMN"] <= bridge["ANMX"] <= 90:
        raise bridge.error("taps and XC must be positive, and ANMN to ANMX within 0 to 90 degrees")
    kv = BRIDGE_VOLTAGE_RATIO * bus_pu * bridge["EBAS"] * bridge["TR"]
    return kv / max(taps), kv / bridge["TAP"], kv / min(taps)


def _current_ka(head: RawLine, mw: float, kv: float, ohms: float) -> float:
    """The DC current I, in kA, that solves (kv + ohms I) I = mw."""
    if (square := kv**2 + 4 * ohms * mw) < 0:
        raise head.error("the line cannot carry its scheduled power at its scheduled voltage")
    return 2 * mw / (kv + math.sqrt(square))


def _mvar_per_mw(bridge: RawLine, bus_pu: float, dc_kv: float, current: float) -> float:
    """Q / P of a line-commutated converter, with firing or extinction angle a and overlap u:

        V / bridges = V0 cos a - 3 XC I / pi = V0 cos(a + u) + 3 XC I / pi
        Q / P = (2 u + sin 2a - sin 2(a + u)) / (cos 2a - cos 2(a + u))

    The no-load voltage V0 follows from the stored tap and bus voltage, unless that puts the angle
    beyond its limits; the tap then moves as far as it can.
    """
    mean, drop = dc_kv / max(bridge["NB"], 1), 3 * bridge["XC"] * current / math.pi
    wanted = [(mean + drop) / math.cos(math.radians(bridge[x])) for x in ("ANMN", "ANMX")]
    lowest, stored, _ = _no_load_kv(bridge, bus_pu)
    no_load = max(min(stored, wanted[1]), wanted[0], lowest)
    start, end = (math.acos(min((mean + x) / no_load, 1)) for x in (drop, -drop))
    if abs(across := math.cos(2 * start) - math.cos(2 * end)) < 1e-9:
        return math.tan(start)
    return (2 * (end - start) + math.sin(2 * start) - math.sin(2 * end)) / across


def add_vsc_dc(tables: RawTables, record: SeriesRecord) -> None:
    """Add a VSC DC line. One converter holds the DC voltage; the other injects DCSET MW."""
    head, *converters = record
    if 0 in (kinds := [x.code("TYPE", 0, 1, 2) for x in converters]):
        return
    if sorted(kinds) != [1, 2]:
        raise head.error("one converter must hold the DC voltage, and the other the power")
    ends = [tables.bus_at(x, "IBUS") for x in converters]
    if _drop_if_isolated(tables, head, ends):
        return
    balancing, scheduled = (converters[kinds.index(kind)] for kind in (1, 2))
    mw = scheduled["DCSET"] * (1 if kinds[1] == 2 else -1)
    ratings = [_rating_mva(x, bus) for x, bus in zip(converters, ends, strict=True)]
    most = max(min(ratings), abs(mw)) if min(ratings) < math.inf else abs(mw)
    _add_link(tables, head, ends, mw, (-most, most))
    tables.converter_mva[ends[kinds.index(1)]["BUS_I"]] += _vsc_losses(head, balancing, scheduled)
    if head["RDC"] or any(x["ALOSS"] or x["BLOSS"] or x["MINLOSS"] for x in converters):
        tables.omitted[omissions.DC_LOSSES].append(head.line)
    for converter, bus, mva in zip(converters, ends, ratings, strict=True):
        if converter.code("MODE", 1, 2) == 1:
            room = math.sqrt(max(mva**2 - mw**2, 0))
            limits = max(converter["MINQ"], -room), min(converter["MAXQ"], room)
            name = f"VSC_{tables.names['dcline'][-1]}_{bus['BUS_I']:.0f}"
            _add_condenser(tables, name, converter, bus, limits, "ACSET", "VSREG")
        elif abs(converter["ACSET"]) != 1:
            tables.omitted[omissions.SPECIAL_CONVERTER].append(converter.line)


def _rating_mva(converter: RawLine, bus: Row) -> float:
    by_current = math.sqrt(3) * bus["BASE_KV"] * converter["IMAX"] / 1e3
    return float(min((x for x in (converter["SMAX"], by_current) if x > 0), default=math.inf))


def _vsc_losses(head: RawLine, balancing: RawLine, scheduled: RawLine) -> float:
    """MW lost in a VSC line and its converters, each of which loses ALOSS + BLOSS I (kW, A)."""

    def lost(converter: RawLine, current: float) -> float:
        kw = converter["ALOSS"] + converter["BLOSS"] * abs(current) * 1e3
        return float(max(kw, converter["MINLOSS"]) / 1e3)

    if (kv := balancing["DCSET"]) <= 0:
        raise balancing.error("DCSET is the DC voltage here, and must be above zero")
    current = 0.0
    for _ in range(VSC_ITERATIONS):
        current = _current_ka(head, scheduled["DCSET"] + lost(scheduled, current), kv, -head["RDC"])
    return float(lost(balancing, current) + lost(scheduled, current) + head["RDC"] * current**2)


def add_facts(tables: RawTables, line: RawLine) -> None:
    """Add a shunt FACTS device as a STATCOM of SHMX MVAr. A series one is noted as unmodelled."""
    if _drop_if_isolated(tables, line, [bus := tables.bus_at(line)]):
        return
    if line["J"]:
        tables.omitted[omissions.SERIES_FACTS].append(line.line)
    else:
        name, limits = f"FACTS_{line['NAME'] or line.line}", (-line["SHMX"], line["SHMX"])
        _add_condenser(tables, name, line, bus, limits, "VSET", "FCREG")


def _add_condenser(
    tables: RawTables,
    name: str,
    line: RawLine,
    bus: Row,
    limits: tuple[float, float],
    setpoint: str,
    remote: str,
) -> None:
    """Add a condenser. `setpoint` and `remote` name the fields of its voltage and regulated bus."""
    if limits[0] > limits[1] or line[setpoint] <= 0:
        raise line.error(f"{setpoint} must be above zero, and the reactive limits in order")
    if any(limits):
        tables.register_unique_name("converter", name, line)
        held_pu = own_bus_voltage_setpoint(tables, line, bus, remote, line[setpoint])
        tables.condensers.append(Condenser(name, bus["BUS_I"], *limits, held_pu))


def _drop_if_isolated(tables: RawTables, head: RawLine, ends: list[Row]) -> bool:
    if is_isolated := any(bus["BUS_TYPE"] == ISOLATED for bus in ends):
        tables.assumed["converters at isolated buses (type 4) are dropped"].append(head.line)
    return is_isolated


def _add_link(
    tables: RawTables, head: RawLine, ends: list[Row], mw: float, limits: tuple[float, float]
) -> None:
    start, end = (bus["BUS_I"] for bus in ends)
    row = {"PF": mw, "PMIN": limits[0], "PMAX": limits[1], "BR_STATUS": 1}
    tables.add("dcline", head["NAME"] or f"DC{head.line}", head, F_BUS=start, T_BUS=end, **row)
