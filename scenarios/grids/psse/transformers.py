"""Converting PSS/E transformer data to tap ratios and impedances on the system base.

PSS/E has an ideal ratio t at each winding, and the impedance between them. With two windings that
is one tap t1 / t2 before an impedance Z t2^2. With three, each winding has its own tap before its
leg of a star: Z1 = (Z12 + Z31 - Z23) / 2, and cyclically for Z2 and Z3.
"""

import math

import numpy as np

from scenarios.grids.psse.records import RawLine, SeriesRecord

DEFAULT_RATIO_LIMITS = {"RMI": 0.9, "RMA": 1.1}


def tap_ratio(head: RawLine, winding: RawLine, bus_kv: float, field: str = "WINDV") -> float:
    """A winding's turns ratio in p.u. of its bus's base voltage, or the limit named by `field`."""
    code, stated = head.code("CW", 1, 2, 3), winding[field]
    if field == "WINDV" and not stated:  # MATPOWER writes 0 for a phase shifter's nominal ratio.
        stated = math.nan
    if field in DEFAULT_RATIO_LIMITS and math.isnan(stated):
        if code == 2:
            raise winding.error(f"{field} is missing, and has no default in kV")
        stated = DEFAULT_RATIO_LIMITS[field]
    value = 1 if math.isnan(stated) else stated
    if code == 2 and not math.isnan(stated):
        value /= _require_base_kv(bus_kv, winding)
    elif code == 3:
        value *= _nominal_ratio(winding, bus_kv)
    if value <= 0:
        raise winding.error(f"{field} must be above zero")
    return float(value)


def impedance(record: SeriesRecord, pair: str, base_mva: float) -> complex:
    """The impedance between a pair of windings, such as "12", in p.u. on the system base."""
    head, line = record[:2]
    code, r, x = head.code("CZ", 1, 2, 3), line[f"R{pair}"], line[f"X{pair}"]
    own_mva = line[f"SBASE{pair}"] or base_mva
    if own_mva < 0:
        raise line.error(f"SBASE{pair} is negative")
    if math.isnan(x):
        raise line.error(f"X{pair} is missing")
    if code == 3:  # Watts of load loss, and the size of the impedance.
        r = r / 1e6 / own_mva
        x = _imaginary_part(x, r, line, "the load loss is more than the impedance allows")
    return complex(r, x) * (1 if code == 1 else base_mva / own_mva)


def magnetising_mva(record: SeriesRecord, base_mva: float, bus_kv: float) -> complex:
    """The magnetising shunt at the first winding's bus: MW consumed and MVAr injected at 1 p.u."""
    head, line, winding = record[:3]
    if head.code("CM", 1, 2) == 1:
        return complex(head["MAG1"], head["MAG2"]) * base_mva
    mw, mva = head["MAG1"] / 1e6, head["MAG2"] * (line["SBASE12"] or base_mva)
    cause = "the no-load loss is more than the exciting current allows"
    mvar = _imaginary_part(mva, mw, head, cause) if mva else 0
    return complex(mw, -mvar) / _nominal_ratio(winding, bus_kv) ** 2


def star_impedances(record: SeriesRecord, base_mva: float) -> list[complex]:
    z12, z23, z31 = (impedance(record, pair, base_mva) for pair in ("12", "23", "31"))
    return [(z12 + z31 - z23) / 2, (z12 + z23 - z31) / 2, (z23 + z31 - z12) / 2]


def correction_factor(table: RawLine, ratio: float, degrees: float) -> complex | None:
    """The impedance correction factor at a winding's ratio or phase shift; None if the table is
    invalid. A table that reaches below 0.5 or above 1.5 is by angle. Its ends extend flat."""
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


def _nominal_ratio(winding: RawLine, bus_kv: float) -> float:
    """The ratio of a winding's rated voltage to its bus's base voltage."""
    return float(winding["NOMV"] / _require_base_kv(bus_kv, winding)) if winding["NOMV"] else 1.0


def _require_base_kv(bus_kv: float, winding: RawLine) -> float:
    if bus_kv <= 0:
        raise winding.error("the winding is given in kV, and its bus has no BASKV")
    return bus_kv


def _imaginary_part(size: float, real: float, line: RawLine, cause: str) -> float:
    if abs(real) > abs(size):
        raise line.error(cause)
    return math.copysign(math.sqrt(size**2 - real**2), size)
