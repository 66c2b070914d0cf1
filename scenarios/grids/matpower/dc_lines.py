"""The rows of dcline: lossless links, and the converters at their ends."""

import numpy as np
import pandas as pd

from scenarios.grids.condensers import Condenser
from scenarios.grids.matpower.tables import CaseFile, CaseTable
from scenarios.reading.problems import listing
from simulator.grid import Array, summed


def losses_mw(dcline: CaseTable, numbers: pd.Index, case: CaseFile) -> Array:
    """LOSS0 + LOSS1 PF at the scheduled flows, by bus. The receiving end bears them."""
    constant, share = dcline["LOSS0"], dcline["LOSS1"]
    if constant.any() or share.any():
        case.inventory.left_out.append("mpc.dcline columns LOSS0, LOSS1 (losses), except in flow")
    mw = constant + share * np.nan_to_num(dcline.optional("PF"), posinf=0, neginf=0)
    return summed(numbers.get_indexer(dcline.whole("T_BUS")), mw, len(numbers))


def converters(dcline: CaseTable, gen: CaseTable, case: CaseFile) -> list[Condenser]:
    """Those that have a reactive range and stand at a bus with no unit, whose voltage they hold."""
    found, beside_units = [], []
    for end, side in (("F", "from"), ("T", "to")):
        bus, held_pu = dcline.whole(f"{end}_BUS"), dcline[f"V{end}"]
        low, high = dcline.finite_limits(f"QMIN{end}", f"QMAX{end}")
        has_range, has_unit = (low != 0) | (high != 0), np.isin(bus, gen.whole("GEN_BUS"))
        dcline.refuse(has_range & ~has_unit & (held_pu <= 0), f"V{end} is not positive")
        for row, name in enumerate(dcline.names("DC")):
            if has_range[row] and has_unit[row]:
                beside_units.append(bus[row])
            elif has_range[row]:
                found.append(
                    Condenser(f"{name}_{side}", bus[row], low[row], high[row], held_pu[row])
                )
    if beside_units:
        case.inventory.left_out.append(
            f"the reactive power of DC converters beside units (bus {listing(beside_units)})"
        )
    return found
