"""The 95% interval of a mean difference, from a sample of spans or of seeds."""

from typing import NamedTuple

import numpy as np

from simulator.data.arrays import Array

CONFIDENCE = 0.95
UPPER = (1 + CONFIDENCE) / 2


class Interval(NamedTuple):
    mean: float
    low: float
    high: float

    @property
    def margin(self) -> float:
        """How far the interval reaches from the mean, on its longer side."""
        return max(self.high - self.mean, self.mean - self.low)

    @property
    def sign(self) -> int:
        """1 if the interval lies above zero, -1 if below, and otherwise 0."""
        return int(self.low > 0) - int(self.high < 0)

    def widened(self, by: float) -> "Interval":
        return Interval(self.mean, self.low - by, self.high + by)


def interval_of(differences: Array, shedding: Array | float = 0.0) -> Interval:
    """The mean of paired differences, by span and seed, with its interval. NaN marks a failure.

    A sweep without spans has one row. `shedding` is the part of each difference that is shed load.
    One span or seed gives no interval.
    """
    is_known = ~np.isnan(differences)
    if len(differences) == 1:
        return _over_seeds(differences[is_known])
    count = is_known.sum(axis=1)
    whole, rare = (
        np.where(is_known, x, 0).sum(axis=1)[count > 0] / count[count > 0]
        for x in (differences, shedding)
    )
    return _over_spans(whole, rare) if len(whole) > 1 else _over_seeds(whole)


def unseen_share(count: int) -> float:
    """The largest share of spans that a kind of event may have, if `count` spans met none."""
    return float(1 - (1 - CONFIDENCE) ** (1 / count))


def _over_seeds(values: Array) -> Interval:
    """Student's interval for independent draws."""
    mean, count = float(values.mean()) if len(values) else np.nan, len(values)
    if count < 2:
        return Interval(mean, np.nan, np.nan)
    from scipy.stats import t

    margin = t.ppf(UPPER, count - 1) * values.std(ddof=1) / np.sqrt(count)
    return Interval(mean, mean - margin, mean + margin)


def _over_spans(whole: Array, rare: Array) -> Interval:
    """The interval for a stratified sample, in the order of its strata.

    The margins of the rare part and of the rest add in squares (Zou and Donner, 2008).
    """
    if np.count_nonzero(rare) > len(rare) / 2:  # Shedding on most spans is no rare event.
        rare = 0 * rare
    below, above = np.hypot(_stratified_margins(whole - rare), _rare_margins(rare))
    return Interval(mean := float(whole.mean()), mean - below, mean + above)


def _stratified_margins(values: Array) -> Array:
    """How far the interval of a mean reaches below it and above it.

    Neighbouring strata are alike, so the variance comes from successive differences (Wolter, 2007).
    The side of a long tail is lengthened by the transformation of Hall (1992).
    """
    from scipy.stats import t

    count, centred = len(values), values - values.mean()
    error = np.sqrt((np.diff(values) ** 2).mean() / 2 / count)
    quantile = t.ppf(UPPER, 2 * (count - 1) ** 2 / (3 * count - 4))
    skew = (centred**3).mean() / max((centred**2).mean() ** 1.5, np.finfo(float).tiny)
    lengthening = skew * (2 * quantile**2 + 1) / (6 * np.sqrt(count))
    return np.asarray(error * (quantile + np.maximum([-lengthening, lengthening], 0)))


def _rare_margins(values: Array) -> Array:
    """The same for a mean of values that are mostly 0.

    The gains and the losses are each a weighted Poisson sum, with the gamma interval of Fay and
    Feuer (1997). It allows for one more event as large as any that was seen, in either direction.
    """
    from scipy.stats import gamma

    if not values.any():
        return np.zeros(2)

    def quantile(share: float, sizes: Array) -> float:
        total, squares = sizes.sum(), (sizes**2).sum()
        return float(gamma.ppf(share, total**2 / squares, scale=squares / total)) if total else 0.0

    largest = np.abs(values).max()
    gains, losses = (
        np.array(
            [x.sum() - quantile(1 - UPPER, x), quantile(UPPER, np.append(x, largest)) - x.sum()]
        )
        for x in (values.clip(0), (-values).clip(0))
    )
    return np.asarray(np.hypot(gains, losses[::-1]) / len(values))
