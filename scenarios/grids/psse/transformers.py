"""Transformers in PSS/E's units, as ratios and impedances on the system's base.

PSS/E has an ideal ratio t at each winding, and the impedance between them. With two windings that
is one tap t1 / t2 before an impedance Z t2^2. With three, each winding has its own tap before its
leg of a star:  Z1 = (Z12 + Z31 - Z23) / 2, and so on round.
"""

import math

import numpy as np

from scenarios.grids.psse.records import Fields, Record

USUAL_LIMITS = {"RMI": 0.9, "RMA": 1.1}


def ratio(head: Fields, winding: Fields, bus_kv: float, field: str = "WINDV") -> float:
    """In per unit of the bus's base voltage. `field` may name a limit of the ratio instead."""
    code, stated = head.code("CW", 1, 2, 3), winding[field]
    if field == "WINDV" and not stated:  # MATPOWER writes 0 for a phase shifter's nominal ratio.
        stated = math.nan
    if field in USUAL_LIMITS and math.isnan(stated):
        if code == 2:
            raise winding.error(f"{field} is missing, and has no default in kV")
        stated = USUAL_LIMITS[field]
    value = 1 if math.isnan(stated) else stated
    if code == 2 and not math.isnan(stated):
        value /= _needed(bus_kv, winding)
    elif code == 3:
        value *= _nominal(winding, bus_kv)
    if value <= 0:
        raise winding.error(f"{field} must be above zero")
    return float(value)


def impedance(record: Record, pair: str, base_mva: float) -> complex:
    """Between two windings, such as "12"."""
    head, line = record[:2]
    code, r, x = head.code("CZ", 1, 2, 3), line[f"R{pair}"], line[f"X{pair}"]
    own_mva = line[f"SBASE{pair}"] or base_mva
    if own_mva < 0:
        raise line.error(f"SBASE{pair} is negative")
    if math.isnan(x):
        raise line.error(f"X{pair} is missing")
    if code == 3:  # Watts of load loss, and the size of the impedance.
        r = r / 1e6 / own_mva
        x = _other_side(x, r, line, "the load loss is more than the impedance allows")
    return complex(r, x) * (1 if code == 1 else base_mva / own_mva)


def magnetising_mva(record: Record, base_mva: float, bus_kv: float) -> complex:
    """MW taken and MVAr given at 1 p.u. on the first winding's bus."""
    head, line, winding = record[:3]
    if head.code("CM", 1, 2) == 1:
        return complex(head["MAG1"], head["MAG2"]) * base_mva
    mw, mva = head["MAG1"] / 1e6, head["MAG2"] * (line["SBASE12"] or base_mva)
    cause = "the no-load loss is more than the exciting current allows"
    mvar = _other_side(mva, mw, head, cause) if mva else 0
    return complex(mw, -mvar) / _nominal(winding, bus_kv) ** 2


def star(record: Record, base_mva: float) -> list[complex]:
    z12, z23, z31 = (impedance(record, pair, base_mva) for pair in ("12", "23", "31"))
    return [(z12 + z31 - z23) / 2, (z12 + z23 - z31) / 2, (z23 + z31 - z12) / 2]


def correction(table: Fields, ratio: float, degrees: float) -> complex | None:
    """The factor on the impedance at a winding's ratio or phase shift, or None if the table is
    faulty. A table is by angle if it reaches under 0.5 or over 1.5. Its ends extend flat."""
    points = [
        (table[f"T{n}"], complex(table[f"F{n}"], table.get(f"IM{n}", 0)))
        for n in range(1, len(table))
        if table.get(f"F{n}") or table.get(f"IM{n}")
    ]
    at, factors = np.reshape(points, (-1, 2)).T
    if not points or (np.diff(at.real) <= 0).any() or (factors.real <= 0).any():
        return None
    is_by_angle = at[0].real < 0.5 or at[-1].real > 1.5
    return complex(np.interp(degrees if is_by_angle else ratio, at.real, factors))


def _nominal(winding: Fields, bus_kv: float) -> float:
    """The winding's rated voltage over its bus's base."""
    return float(winding["NOMV"] / _needed(bus_kv, winding)) if winding["NOMV"] else 1.0


def _needed(bus_kv: float, winding: Fields) -> float:
    if bus_kv <= 0:
        raise winding.error("the winding is given in kV, and its bus has no BASKV")
    return bus_kv


def _other_side(size: float, real: float, line: Fields, cause: str) -> float:
    if abs(real) > abs(size):
        raise line.error(cause)
    return math.copysign(math.sqrt(size**2 - real**2), size)
