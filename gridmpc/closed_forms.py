"""Exact answers for one generator, one load and lossless storage.

    from gridmpc import closed_forms
    closed_forms.h_sat([2, 4, 6, 4])

Demand is a sequence with one value for each step. As in the papers a step is the unit of time, so
with hourly steps powers are MW and energies MWh.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from simulator.data.arrays import Array
from simulator.errors import InputError

__all__ = ["Schedule", "chandy_schedule", "f_min", "h_min", "h_sat"]


@dataclass(frozen=True, eq=False)
class Schedule:
    """The optimal generation and battery level in each step, and their total cost."""

    generation: Array
    level: Array
    """Stored energy at the end of each step."""
    cost: float
    case: int
    """Which case of Theorem 1 applies: 1 if the battery never fills, and 2 if it does."""


def chandy_schedule(
    demand: ArrayLike,
    *,
    capacity: float,
    initial: float,
    holding_cost: float,
    terminal_cost: float = 0.0,
    gamma: ArrayLike = 1.0,
) -> Schedule:
    """Theorem 1 of Chandy, Low, Topcu and Xu: the generation g that minimises

        sum over t of (gamma(t) g(t)^2 / 2 + holding_cost (capacity - b(t)))
            + terminal_cost (capacity - b(T)),

    where the level b(t) = b(t - 1) + g(t) - d(t) stays between 0 and the capacity. The battery
    charges, may stay full, and then drains. An `InputError` names each assumption that fails.
    """
    d, gamma = _checked_series("demand", demand), _checked_series("gamma", np.atleast_1d(gamma))
    if len(gamma) not in (1, len(d)):
        raise InputError(f"gamma has {len(gamma)} values, and demand has {len(d)}")
    gamma = np.broadcast_to(gamma, d.shape)
    _check_assumptions(d, gamma, capacity, initial, holding_cost, terminal_cost)
    nominal = (holding_cost * np.arange(len(d), 0, -1) + terminal_cost) / gamma  # equation 21
    generation, case = _draining_generation(d, gamma, nominal, initial), 1
    if (initial + np.cumsum(generation - d)).max() >= capacity:
        generation, case = _three_phase_schedule(d, gamma, nominal, capacity, initial), 2
    level = initial + np.cumsum(generation - d)
    short = capacity - level
    cost = gamma @ generation**2 / 2 + holding_cost * short.sum() + terminal_cost * short[-1]
    return Schedule(generation, level, float(cost), case)


def f_min(demand: ArrayLike, budget: float) -> float:
    """The smallest line capacity that serves the demand, with storage that starts empty.

    Thrampoulidis, Bose and Hassibi, equation 8: the line carries the mean demand of each interval
    from the start, and of each later interval less what the storage supplies.
    """
    energy, steps, first = _all_intervals(demand)
    return float(((energy - _checked_nonnegative("budget", budget) * (first > 0)) / steps).max())


def h_min(demand: ArrayLike, line: float) -> float:
    """The smallest storage budget that serves the demand over a line; infinite if none does.

    Equation 9 of the same paper: the most by which any interval's demand exceeds the line.
    """
    energy, steps, first = _all_intervals(demand)
    excess = energy - _checked_nonnegative("line", line) * steps
    is_hopeless = (excess > 1e-12 * np.abs(energy))[first == 0].any()
    return np.inf if is_hopeless else float(excess.max(initial=0))


def h_sat(demand: ArrayLike) -> float:
    """The budget beyond which a strictly convex cost of generation falls no further.

    Proposition 5 of the same paper. Unlimited storage holds generation at the mean demand of
    each interval of equation 10, so must hold the peak of cumulative generation minus demand.
    This replaces equation 11, which as printed does not give that energy.
    """
    rest, most = _checked_series("demand", demand), 0.0
    while len(rest):
        so_far, steps = np.cumsum(rest), np.arange(1, len(rest) + 1)
        end = int(np.argmax(so_far / steps)) + 1
        most = max(most, float((so_far[end - 1] / end * steps - so_far)[:end].max()))
        rest = rest[end:]
    return most


def _draining_generation(d: Array, gamma: Array, nominal: Array, level: float) -> Array:
    """Generation while the battery drains: nominal, raised so that it lasts to the final step."""
    missing = max(d.sum() - nominal.sum() - level, 0)
    return np.asarray(nominal + missing / (gamma * (1 / gamma).sum())) if len(d) else d


def _three_phase_schedule(
    d: Array, gamma: Array, nominal: Array, capacity: float, initial: float
) -> Array:
    """Generation when the battery fills, stays full and then drains (case 2 of Theorem 1).

    The theorem leaves the switching times l and m open. The first phase is the one that fills the
    battery soonest as generation is raised; the last is the longest that does not overfill it.
    """
    shifts = (capacity - initial + np.cumsum(d - nominal)) / np.cumsum(1 / gamma)
    full = int(np.argmin(shifts)) + 1
    filling = nominal[:full] + shifts[full - 1] / gamma[:full]
    for end in range(full, len(d) + 1):
        draining = _draining_generation(d[end:], gamma[end:], nominal[end:], capacity)
        if (draining[:1] <= d[end : end + 1]).all():
            break
    return np.concatenate([filling, d[full:end], draining])


def _check_assumptions(
    d: Array, gamma: Array, capacity: float, initial: float, holding: float, terminal: float
) -> None:
    for name, value in {"capacity": capacity, "initial": initial, "holding_cost": holding}.items():
        _checked_nonnegative(name, value)
    _checked_nonnegative("terminal_cost", terminal)
    broken = []
    if d.min() <= 0 or gamma.min() <= 0 or not holding:
        broken.append("assumption A0 fails: demand, gamma and holding_cost should be above 0")
    if (fall := -np.diff(gamma * d)).max(initial=-np.inf) >= holding:
        broken.append(
            f"assumption A1 fails: gamma x demand falls by {fall.max():.6g} after step "
            f"{fall.argmax() + 1}, which is not less than the holding_cost, {holding:g}"
        )
    if not 0 < initial < capacity:
        broken.append(f"the initial level should lie strictly between 0 and {capacity:g}")
    if broken:
        raise InputError(*broken)


def _all_intervals(demand: ArrayLike) -> tuple[Array, Array, Array]:
    """The energy demand, length and first step of every interval of consecutive steps."""
    so_far = np.concatenate([[0], np.cumsum(_checked_series("demand", demand))])
    first, end = np.triu_indices(len(so_far), 1)
    return so_far[end] - so_far[first], end - first, first


def _checked_series(name: str, values: ArrayLike) -> Array:
    try:
        series = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        series = np.empty(0)
    if series.ndim != 1 or not len(series) or not (np.isfinite(series) & (series >= 0)).all():
        raise InputError(f"{name} should be a sequence of finite numbers, none below 0")
    return series


def _checked_nonnegative(name: str, value: float) -> float:
    if not isinstance(value, int | float | np.number) or not 0 <= value < np.inf:
        raise InputError(f"{name} should be a finite number, not below 0; it is {value!r}")
    return float(value)
