"""The value of stored energy around a plan's levels, from that plan alone.

A battery that holds more or less than planned makes up the difference in later periods, against
the units that the plan has on. If its energy is worth p, let L(t, p) be the level that it wants at
the end of period t, and x(t, p) the energy that it would add in that period. Going backwards,

    L(t - 1, p) = clip(L(t, p) - x(t, p), 0, capacity)    [MWh]

L falls as p rises, and its inverse is the marginal value of energy, so the value is concave.
"""

import numpy as np

from controllers.blocks.storage import stored_energy_value
from controllers.commitment.relaxation import CommitmentSolution
from controllers.problem import (
    VALUE_BANDS,
    TerminalTarget,
    battery_refill_price,
    final_storage_target,
)
from simulator.data.arrays import Array, summed_by
from simulator.devices.storage import Storage, next_level
from simulator.network.dc import interconnections

PRICE_POINTS = 80
PRICE_RISE, PRICE_FALL = 0.3, 0.3
"""The shares by which the price is taken to have risen when the committed units have no capacity
to spare, and to have fallen when all are at their minimum."""
MARGIN = 0.02
"""The least share by which the value differs from the plan's own, to either side of its level."""


def storage_values(best: CommitmentSolution, level_mwh: Array, bus_price: Array) -> Array:
    """The $/MWh value of stored energy in bands below and above the planned levels, which becomes
    `Plan.storage_value`. `level_mwh` is by battery and step, and `bus_price` by bus and period.
    """
    window, storage = best.commitment.window, best.commitment.window.grid.storage
    length, highest = level_mwh.shape[1] // window.steps, battery_refill_price(window)
    prices = highest * np.linspace(0, 1, PRICE_POINTS + 1)[:, None] ** 2
    middles = (prices[1:] + prices[:-1]) / 2
    added = (
        _net_charge_by_value(best, bus_price[storage.bus], middles).repeat(length, axis=2) / length
    )
    wanted = np.empty(added.shape)
    wanted[..., -1] = _final_levels_by_value(
        best.commitment.problem.terminal, storage, middles, level_mwh
    )
    for step in range(level_mwh.shape[1] - 1, 0, -1):
        wanted[..., step - 1] = (wanted[..., step] - added[..., step]).clip(
            storage.min_mwh, storage.energy_mwh
        )

    band = np.outer(VALUE_BANDS, storage.energy_mwh)[..., None].clip(1e-9)
    far, widths = band.cumsum(axis=0), np.diff(prices, axis=0)[:, None, :, None]
    below, above = (
        (np.clip((wanted[:, None] - low) / (high - low).clip(1e-9), 0, 1) * widths).sum(axis=0)
        for low, high in np.clip(
            [(level_mwh - far, level_mwh - far + band), (level_mwh + far - band, level_mwh + far)],
            storage.min_mwh[:, None],
            storage.energy_mwh[:, None],
        )
    )
    planned = stored_energy_value(best.solution, window.step_hours).repeat(length, axis=1)
    margin, most = MARGIN * np.abs(planned), final_storage_target(window).shortfall_price[..., None]
    below = np.maximum.accumulate(np.maximum(below, planned + margin))
    above = np.minimum.accumulate(np.minimum(above, planned - margin))
    return np.asarray(np.minimum([below, above], most))


def _net_charge_by_value(best: CommitmentSolution, price: Array, values: Array) -> Array:
    """The MWh that each battery would add in each period if stored energy were worth `values`.

    The result is by value, battery and period. `price` is the planned price at each battery. The
    batteries of an interconnection share its units' spare range in proportion to their power.
    """
    window, grid = best.commitment.window, best.commitment.window.grid
    units, storage, mw = grid.generators, grid.storage, best.devices.results(best.solution)
    region, output = interconnections(grid, window.in_service), mw["generation_mw"]
    power = (storage.charge_mw + storage.discharge_mw)[:, None] + np.zeros(window.steps)

    def at_batteries(bus: Array, values: Array) -> Array:
        totals = summed_by(region, grid.at_buses(bus, values))
        return np.take_along_axis(totals, region[storage.bus], axis=0)

    share = power / at_batteries(storage.bus, power).clip(1e-9)
    reserve = window.settings.commitment.reserve_fraction * window.demand_mw
    spare = at_batteries(units.bus, units.running_range_mw(window)[1] * best.on - output)
    spare = (spare - at_batteries(np.arange(len(reserve)), reserve)).clip(0) * share
    above_minimum = at_batteries(units.bus, output - units.min_mw[:, None] * best.on) * share
    curtailed = at_batteries(grid.renewables.bus, window.renewable_mw - mw["renewable_mw"]) * share

    def taken_mw(bid: Array) -> Array:
        """The net charge at which the price at the battery would come to this bid."""
        change = (bid - price) / np.abs(price).clip(1e-3)
        more = np.where(change > 0, curtailed, 0) + spare * np.clip(change / PRICE_RISE, 0, 1)
        less = above_minimum * np.clip(-change / PRICE_FALL, 0, 1)
        return np.asarray(mw["charge_mw"] - mw["discharge_mw"] + more - less)

    most_in, most_out = storage.power_limits_mw(window)
    charge = taken_mw((values * storage.charge_efficiency)[..., None]).clip(0, most_in)
    asked = values / storage.discharge_efficiency + storage.discharge_cost
    discharge = (-taken_mw(asked[..., None])).clip(0, most_out)
    lost = best.solution[best.devices.batteries.level]
    lost = lost - next_level(storage, lost, 0, 0, window.step_hours)
    return np.asarray(
        next_level(storage, 0, charge, discharge, window.step_hours, storage.inflows_mw(window))
        - lost
    )


def _final_levels_by_value(
    terminal: TerminalTarget, storage: Storage, values: Array, planned: Array
) -> Array:
    """The MWh at which each battery would end the plan if stored energy were worth `values`.

    The result is by value and battery. `planned` are the plan's levels, by battery and step.
    """
    if terminal.has_cost:  # The scenario's own rule.
        free = storage.energy_mwh * (values < storage.terminal_cost)
        return np.where(np.isnan(terminal.level_mwh), free, planned[:, -1])
    more = (terminal.band_mwh * (values[:, None] < -terminal.excess_price)).sum(axis=1)
    less = (terminal.band_mwh * (values[:, None] > terminal.shortfall_price)).sum(axis=1)
    return np.asarray(np.clip(terminal.level_mwh + more - less, 0, storage.energy_mwh))
