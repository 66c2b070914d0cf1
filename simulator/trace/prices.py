"""The real-time energy and reserve prices that are recorded for settlement."""

import numpy as np

from simulator.data.arrays import Array, summed_by
from simulator.data.operating_point import OperatingPoint
from simulator.network.dc import interconnections, islands
from simulator.operation import reserves
from simulator.operation.window import Window
from simulator.trace.results import Variables
from simulator.trace.variables import by_time

UNPLANNED_MW = 1e-3


def real_time_price(
    actual: Window, point: OperatingPoint, price: Array, planned_mw: tuple[Array, Array]
) -> Array:
    """The controller's prices, corrected for scarcity that it did not foresee; bus by step.

    `planned_mw` are the shedding and the surplus that it asked for. An island that sheds more has
    run out of supply, so its price is `costs.lost_load`. One that spills more pays `costs.surplus`
    for a further megawatt to be taken. A controller that gives no prices still has none.
    """
    island, costs = islands(actual.grid, actual.in_service), actual.settings.costs
    exceeds = [
        np.take_along_axis(summed_by(island, mw - planned), island, 0) > UNPLANNED_MW
        for mw, planned in zip((point.shed_mw, point.surplus_mw), planned_mw, strict=True)
    ]
    return np.select([np.isnan(price), *exceeds], [np.nan, costs.lost_load, -costs.surplus], price)


def reserve_price_variables(actual: Window, price: Array) -> Variables:
    """The trace's reserve prices: by bus, and averaged with the reserve requirement as weight."""
    place, needed = interconnections(actual.grid, actual.in_service), reserves.needed_mw(actual)
    buses = summed_by(place, np.ones(place.shape))
    weight = np.take_along_axis((needed + 1e-12) / buses.clip(1), place[None], 1)
    return by_time(reserve_bus_price=price, reserve_price=np.average(price, axis=1, weights=weight))
