"""How much headroom the forecast's error calls for.

An error that begins in one step is measured in the next, and a unit that is then called comes on
after its notice. Until then others must cover it. So there is a tier of headroom for the next step
and one for each length of notice, sized for the error that can build up in that time. Units that
are quicker than a tier count towards it as standby, even while they are off.
"""

from dataclasses import dataclass, replace

import numpy as np

from simulator.control.schedule import UnitTimes
from simulator.data.arrays import Array
from simulator.devices.generators import Generators, cost_rate
from simulator.network.dc import interconnections
from simulator.operation.spread import Spread, upper_quantile
from simulator.operation.window import Window

PROBABILITIES = np.array([0.5, 0.3, 0.15, 0.07, 0.02])
"""Where the error's distribution is cut, to price each stretch by the chance that it comes."""


@dataclass(frozen=True, eq=False)
class HeadroomTier:
    hours: float
    """In which headroom must be reached, and for which a battery must sustain it."""
    is_held: Array
    """By period. At first the error has had no time to outgrow the tier before."""
    levels_mw: Array
    """Rising errors of net demand, of which the last must be covered; level by place by period."""
    is_standby: Array
    """Unit by period."""
    premium: float
    """$/MWh by which standby units are dearer, if they are needed."""


@dataclass(frozen=True, eq=False)
class Headroom:
    place: Array
    """Each bus's interconnection."""
    probabilities: Array
    """That the error reaches into the stretch below each level."""
    up: tuple[HeadroomTier, ...]
    down_mw: Array
    """Place by period: the fall in demand, and rise in what cannot be curtailed, to be covered."""
    down_hours: float


def headroom_for(
    window: Window, step_hours: float, leads: Array, *, with_standby: bool
) -> Headroom | None:
    """For periods that end so many steps ahead. `committed` says which units could be started."""
    if (probability := window.settings.risk.shortage) is None or not (spread := window.spread):
        return None
    units, place = window.grid.generators, interconnections(window.grid, window.in_service)[:, 0]
    notice = UnitTimes.of(units, step_hours).notice
    can_start = ~units.must_run & (units.max_mw > 0) & (window.settings.commitment.mode == "uc")
    tier_of = _rounded_up(notice + 1, spread.leads)
    tier_leads = np.unique([1, *tier_of[can_start]])
    first_start = tier_of[can_start].min() if can_start.any() else 1
    probabilities = np.append(PROBABILITIES[probability < PROBABILITIES], probability)
    tiers = []
    for shorter, lead in zip([0, *tier_leads], tier_leads, strict=False):
        is_quicker, is_held = can_start & (tier_of < lead), leads > shorter
        if is_held.any() and (with_standby or lead <= first_start):
            rise = -spread.sites.sign
            levels = _levels(window, spread, place, leads * is_held, lead, rise, probabilities)
            premium = _premium(
                units, can_start & (tier_of == shorter), can_start & (tier_of == lead)
            )
            standby = is_quicker[:, None] & window.committed
            tiers.append(HeadroomTier(lead * step_hours, is_held, levels, standby, premium))
    is_forced = np.append(np.ones(len(place), bool), window.grid.renewables.must_take)
    fall = spread.sites.sign * is_forced[spread.sites.rows]
    down = _levels(window, spread, place, leads, first_start, fall, probabilities[-1:])
    reaching = (probabilities + np.append(PROBABILITIES[0], probabilities[:-1])) / 2
    return Headroom(place, reaching, tuple(tiers), down[0], first_start * step_hours)


def with_swing(
    headroom: Headroom | None, window: Window, swing_mw: Array, reserve_mw: Array
) -> Headroom | None:
    """With a tier for the rise of net demand from each period's mean to its peak; place by period.

    That rise is foreseen and takes half a period, so it is no job for spinning reserve alone. At
    the peak, reserve and the headroom that no standby can give must still be left. Where no
    risk is held, what is missing is priced as missing reserve.
    """
    if not swing_mw.any():
        return headroom
    hours, levels = window.step_hours / 2, np.zeros((1, *swing_mw.shape))
    if headroom is None:
        place = interconnections(window.grid, window.in_service)[:, 0]
        prices = window.settings.costs
        as_reserve = np.array([prices.reserve_shortfall / prices.lost_load])
        headroom = Headroom(place, as_reserve, (), 0 * swing_mw, hours)
    if running := [tier for tier in headroom.up if not tier.is_standby.any()]:
        hours += running[-1].hours
        levels = np.max([tier.levels_mw for tier in running], axis=0)
    levels[-1] = np.maximum(levels[-1], reserve_mw)
    levels, nothing = (levels + swing_mw) * (swing_mw > 0), np.zeros_like(window.committed)
    return replace(
        headroom,
        up=(*headroom.up, HeadroomTier(hours, swing_mw.max(axis=0) > 0, levels, nothing, 0)),
    )


def _rounded_up(leads: Array, fitted: tuple[int, ...]) -> Array:
    """To the leads at which the spread is known, which keeps the tiers few."""
    return np.take(fitted, np.searchsorted(fitted, leads), mode="clip")


def _levels(
    window: Window,
    spread: Spread,
    place: Array,
    leads: Array,
    longest: int,
    weight: Array,
    probabilities: Array,
) -> Array:
    """What a weighted sum of the sites' errors exceeds with each probability, if they build up
    for at most the `longest` lead. It is 0 in periods whose lead is 0."""
    is_inside = place[spread.sites.bus] == np.arange(place.max() + 1)[:, None]
    summing, expected = (is_inside * weight).astype(np.float32), window.by_site
    levels = np.zeros((len(probabilities), len(summing), window.steps))
    for period, lead in zip(np.flatnonzero(leads), leads[leads > 0], strict=True):
        errors = summing @ spread.errors_mw(min(lead, longest), lead - 1, expected[:, period])
        levels[..., period] = upper_quantile(probabilities, errors)
    return levels.clip(0)


def _premium(units: Generators, is_standby: Array, is_replaced: Array) -> float:
    """$/MWh by which a run of standby units at full output, start included, is dearer than the
    output of those that they stand in for. A run is taken to last an hour or its minimum time."""
    if not is_standby.any():
        return 0.0
    size, rate = units.max_mw, cost_rate(units, units.max_mw[:, None])[:, 0]
    with_start = rate + units.start_cost / units.min_up_hours.clip(1)
    expensive = with_start[is_standby].sum() / size[is_standby].sum()
    return float(max(expensive - rate[is_replaced].sum() / size[is_replaced].sum(), 0))
