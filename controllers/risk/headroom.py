"""The headroom that is needed to cover forecast errors.

An error that begins in one step is measured in the next, and a unit that is then started comes
online after its notice time. Until then others must cover it. So there is a tier of headroom for
the next step and one for each notice time, sized for the error that can build up in that time.
Offline units that can start within a tier's time count towards it as standby.
"""

from dataclasses import dataclass, replace

import numpy as np

from simulator.control.schedule import UnitTimes
from simulator.data.arrays import Array
from simulator.devices.unit_costs import typical_cost
from simulator.network.dc import interconnections
from simulator.operation.spread import Spread, upper_quantile
from simulator.operation.window import Window

EXCEEDANCES = np.array([0.5, 0.3, 0.15, 0.07, 0.02])
"""Exceedance probabilities that divide the forecast error into separately priced intervals."""


@dataclass(frozen=True, eq=False)
class HeadroomTier:
    hours: float
    """The time within which headroom must be delivered, and for which a battery must sustain it."""
    is_held: Array
    """Whether the tier is required in each period. In the first few, a faster tier suffices."""
    levels_mw: Array
    """Rising quantiles of net demand error, to cover; level by interconnection by period."""
    is_standby: Array
    """Whether each unit can start soon enough to count while offline; unit by period."""
    premium: float
    """The extra cost of standby units if they are needed, in $/MWh."""


@dataclass(frozen=True, eq=False)
class Headroom:
    place: Array
    """Each bus's interconnection, by period."""
    probabilities: Array
    """The probability that the error reaches the interval below each of a tier's levels."""
    up: tuple[HeadroomTier, ...]
    down_mw: Array
    """Downward need, for lower demand and more must-take output; interconnection by period."""
    down_hours: float


def headroom_for(
    window: Window, step_hours: float, leads: Array, *, with_standby: bool
) -> Headroom | None:
    """The headroom needed in periods that end `leads` steps ahead; None if no risk is set or no
    error distribution is known. `window.committed` says which units could be started."""
    if (probability := window.settings.risk.shortage) is None or not (spread := window.spread):
        return None
    units, place = window.grid.generators, interconnections(window.grid, window.in_service)
    notice = UnitTimes.from_generators(units, step_hours).notice
    can_start = ~units.must_run & (units.max_mw > 0) & (window.settings.commitment.mode == "uc")
    # Rounding up to the leads at which the error distribution is known keeps the tiers few.
    tier_of = np.take(spread.leads, np.searchsorted(spread.leads, notice + 1), mode="clip")
    tier_leads = np.unique([1, *tier_of[can_start]])
    first_start = tier_of[can_start].min() if can_start.any() else 1
    probabilities = np.append(EXCEEDANCES[probability < EXCEEDANCES], probability)
    tiers = []
    for shorter, lead in zip([0, *tier_leads], tier_leads, strict=False):
        is_quicker, is_held = can_start & (tier_of < lead), leads > shorter
        if is_held.any() and (with_standby or lead <= first_start):
            rise = -spread.sites.sign
            levels = _error_quantiles(
                window, spread, place, leads * is_held, lead, rise, probabilities
            )
            standing_by, replaced = can_start & (tier_of == shorter), can_start & (tier_of == lead)
            premium = _standby_extra_cost(window, standing_by, replaced)
            standby = is_quicker[:, None] & window.committed
            tiers.append(HeadroomTier(lead * step_hours, is_held, levels, standby, premium))
    is_forced = np.append(np.ones(len(place), bool), window.grid.renewables.must_take)
    fall = spread.sites.sign * is_forced[spread.sites.rows]
    down = _error_quantiles(window, spread, place, leads, first_start, fall, probabilities[-1:])
    reaching = (probabilities + np.append(EXCEEDANCES[0], probabilities[:-1])) / 2
    return Headroom(place, reaching, tuple(tiers), down[0], first_start * step_hours)


def with_ramp_tier(
    headroom: Headroom | None, window: Window, swing_mw: Array, reserve_mw: Array
) -> Headroom | None:
    """Add a tier for the rise of net demand from each period's mean to its peak, `swing_mw`.

    That rise is foreseen and takes half a period, so spinning reserve alone should not cover it. At
    the peak, reserve and the headroom that no standby can give must still be left. Without other
    headroom, a shortfall is priced as missing reserve. Arrays are interconnection by period.
    """
    if not swing_mw.any():
        return headroom
    hours, levels = window.step_hours / 2, np.zeros((1, *swing_mw.shape))
    if headroom is None:
        place = interconnections(window.grid, window.in_service)
        prices = window.settings.costs
        as_reserve = np.array([prices.reserve_shortfall / prices.lost_load])
        headroom = Headroom(place, as_reserve, (), 0 * swing_mw, hours)
    if running := [tier for tier in headroom.up if not tier.is_standby.any()]:
        hours += running[-1].hours
        levels = np.max([tier.levels_mw for tier in running], axis=0)
    levels[-1] = np.maximum(levels[-1], reserve_mw)
    levels, nothing = (levels + swing_mw) * (swing_mw > 0), np.zeros_like(window.committed)
    tier = HeadroomTier(hours, swing_mw.max(axis=0) > 0, levels, nothing, 0)
    return replace(headroom, up=(*headroom.up, tier))


def _error_quantiles(
    window: Window,
    spread: Spread,
    place: Array,
    leads: Array,
    longest: int,
    weight: Array,
    probabilities: Array,
) -> Array:
    """The total forecast error of each interconnection, in MW, that is exceeded with each of the
    `probabilities`; probability by interconnection by period.

    `place` is each bus's interconnection, and `weight` multiplies each site's error. `leads` are
    the periods' lead times in steps, capped at `longest`. The result is 0 where the lead is 0.
    """
    is_inside = place[spread.sites.bus].T[:, None] == np.arange(place.max() + 1)[:, None]
    summing, expected = (is_inside * weight).astype(np.float32), window.by_site
    levels = np.zeros((len(probabilities), summing.shape[1], window.steps))
    for period, lead in zip(np.flatnonzero(leads), leads[leads > 0], strict=True):
        errors = summing[period] @ spread.errors_mw(
            min(lead, longest), lead - 1, expected[:, period]
        )
        levels[..., period] = upper_quantile(probabilities, errors)
    return levels.clip(0)


def _standby_extra_cost(window: Window, is_standby: Array, is_replaced: Array) -> float:
    """The extra $/MWh of standby units at full output, start and stop included, over the units
    that they replace. A run is assumed to last the minimum up time, and at least an hour."""
    if not is_standby.any():
        return 0.0
    units = window.grid.generators
    size, rate = units.max_mw, typical_cost(units, window, units.max_mw)
    with_cycle = rate + units.cycle_cost / units.min_up_hours.clip(1)
    expensive = with_cycle[is_standby].sum() / size[is_standby].sum()
    return float(max(expensive - rate[is_replaced].sum() / size[is_replaced].sum(), 0))
