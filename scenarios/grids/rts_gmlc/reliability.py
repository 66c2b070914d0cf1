"""Reading the forced outage rates and repair times of units and branches."""

import numpy as np

from scenarios.grids.rts_gmlc.table import CsvRows
from simulator.data.arrays import Array
from simulator.data.tables import DEFAULT_REPAIR_HOURS

HOURS_PER_YEAR = 8760


def unit_outages(gen: CsvRows) -> dict[str, Array]:
    """The outage columns of some rows of gen.csv. A blank FOR follows from the two mean times."""
    rate, repair = gen.nonnegative("FOR", np.nan), gen.nonnegative("MTTR Hr", 0)
    between = gen.nonnegative("MTTF Hr", 0)
    gen.refuse(rate >= 1, "FOR", "should be a share of the time, under 1")
    implied = np.divide(repair, repair + between, np.zeros(len(gen)), where=between > 0)
    return _columns(np.where(np.isnan(rate), implied, rate), repair)


def branch_outages(table: CsvRows, per_year: str, duration: str) -> dict[str, Array]:
    """The outage columns of branches or links, from permanent faults a year and their hours."""
    repair = table.nonnegative(duration, 0)
    hours_out = table.nonnegative(per_year, 0) * repair
    return _columns(hours_out / (HOURS_PER_YEAR + hours_out), repair)


def _columns(rate: Array, repair_hours: Array) -> dict[str, Array]:
    repair = np.where(repair_hours > 0, repair_hours, DEFAULT_REPAIR_HOURS)
    return {"outage_rate": rate, "repair_hours": repair}
