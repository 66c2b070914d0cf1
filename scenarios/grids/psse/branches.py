"""Converting a RAW file's lines, switching devices and transformers to MATPOWER branches."""

from scenarios.grids.psse import omissions, transformers
from scenarios.grids.psse.records import RawLine, SeriesRecord
from scenarios.grids.psse.regulators import add_tap_changer
from scenarios.grids.psse.tables import ISOLATED, PQ, RawTables, Row

WINDING_OUT = {2: 1, 3: 2, 4: 0}
"""The index of the winding that is out of service, by a three-winding transformer's STAT."""


def add_line(tables: RawTables, line: RawLine) -> None:
    name, ends = _name_and_buses(tables, line)
    _add_branch(tables, name, line, ends, complex(line["R"], line["X"]), BR_B=line["B"])
    near, far = (complex(line[f"G{end}"], line[f"B{end}"]) * tables.base_mva for end in "IJ")
    tables.end_shunts[name] = near, far


def add_switch(tables: RawTables, line: RawLine) -> None:
    name, ends = _name_and_buses(tables, line)
    _add_branch(tables, name, line, ends, 1j * line["X"])


def add_transformer(
    tables: RawTables, record: SeriesRecord, corrections: dict[float, RawLine]
) -> None:
    """Add a transformer as one branch, or three in a star. `corrections` are tables by number."""
    head, _, *windings = record
    name, ends = _name_and_buses(tables, head, "IJK"[: len(windings)])
    if sum(bus["BUS_TYPE"] != ISOLATED for bus in ends) < 2:
        note = "transformers with fewer than two buses in service are dropped"
        tables.assumed[note].append(head.line)
        return
    taps = [
        transformers.tap_ratio(head, x, bus["BASE_KV"])
        for x, bus in zip(windings, ends, strict=True)
    ]
    magnetising = transformers.magnetising_mva(record, tables.base_mva, ends[0]["BASE_KV"])
    if head["K"]:
        star = _add_star_bus(tables, record)
        impedances = transformers.star_impedances(record, tables.base_mva)
        legs = [(f"{name}_{k + 1}", star, impedances[k], taps[k]) for k in range(3)]
        tables.devices |= {leg[0]: name for leg in legs}
    else:
        z = transformers.impedance(record, "12", tables.base_mva) * taps[1] ** 2
        legs = [(name, ends[1], z, taps[0] / taps[1])]
    tables.end_shunts[legs[0][0]] = magnetising, 0
    for k, (leg, far, z, tap) in enumerate(legs):
        if WINDING_OUT.get(head["STAT"]) != k:
            winding = windings[k]
            z *= _impedance_factor(tables, head, winding, taps[k], corrections)
            _add_branch(tables, leg, winding, [ends[k], far], z, TAP=tap, SHIFT=winding["ANG"])
            add_tap_changer(tables, head, winding, ends[k], leg, tap)


def _add_star_bus(tables: RawTables, record: SeriesRecord) -> Row:
    head, line = record[:2]
    own = {"VM": line["VMSTAR"], "VA": line["ANSTAR"], "BUS_AREA": tables.bus_at(head)["BUS_AREA"]}
    return tables.add_bus(head, max(tables.buses) + 1, BUS_TYPE=PQ, VMAX=1.5, VMIN=0.5, **own)


def _impedance_factor(
    tables: RawTables,
    head: RawLine,
    winding: RawLine,
    tap: float,
    corrections: dict[float, RawLine],
) -> complex:
    """The factor on a winding's impedance from its impedance correction table, or 1."""
    if not winding["TAB"]:
        return 1
    table = corrections.get(winding["TAB"])
    factor = transformers.correction_factor(table, tap, winding["ANG"]) if table else None
    if factor is None or (head["K"] and head["ZCOD"]):
        tables.omitted[omissions.IMPEDANCE_CORRECTION].append(winding.line)
        return 1
    return factor


def _add_branch(
    tables: RawTables, name: str, rated: RawLine, ends: list[Row], z: complex, **row: float
) -> None:
    row |= {"F_BUS": ends[0]["BUS_I"], "T_BUS": ends[1]["BUS_I"], "BR_STATUS": 1}
    row |= {f"RATE_{letter}": rated[f"RATE{n}"] for n, letter in enumerate("ABC", 1)}
    tables.add("branch", name, rated, BR_R=z.real, BR_X=z.imag, **row)
    if any(rated.get(f"RATE{n}") for n in range(4, 13)):
        tables.assumed["ratings beyond the third are not used"].append(rated.line)


def _name_and_buses(tables: RawTables, line: RawLine, fields: str = "IJ") -> tuple[str, list[Row]]:
    """A branch's name, such as 101-102_1, and the rows of the buses that it connects."""
    ends = [tables.bus_at(line, field) for field in fields]
    return "-".join(f"{bus['BUS_I']:.0f}" for bus in ends) + f"_{line['CKT'] or 1}", ends
