"""What a run removed from the day-ahead forecast as systematic error, in words."""

import numpy as np
import xarray as xr

from gridmpc.results.policies import policy_labels
from gridmpc.results.words import format_number, join_and
from simulator.data.arrays import Array

NEGLIGIBLE_MW = 0.005


def correction_sentences(trace: xr.Dataset) -> list[str]:
    """One sentence for each set of policies that made the same corrections to a run's forecast."""
    if "demand_correction" not in trace:
        return []
    labels = policy_labels(trace)
    by_text: dict[str, list[str]] = {}
    for index, label in enumerate(labels):
        own = trace.isel(controller=index)
        total_mw = {"demand": own["demand_correction"].values.sum(axis=1)} | {
            kind: own["renewable_correction"].values @ (own["renewable_kind"].values == kind)
            for kind in dict.fromkeys(own["renewable_kind"].values)
        }
        clauses = [_clause(*x) for x in total_mw.items() if np.abs(x[1]).mean() > NEGLIGIBLE_MW]
        by_text.setdefault("; ".join(clauses), []).append(label)
    return [
        f"To remove its systematic error{f' under {join_and(own)}' * (own != labels)}, {text}"
        for text, own in by_text.items()
        if text
    ]


def _clause(kind: str, correction_mw: Array) -> str:
    """A correction that mostly cancels over the day, like an early sunrise's, is given by size."""
    mean, size = correction_mw.mean(), np.abs(correction_mw).mean()
    if abs(mean) < size / 2:
        return f"the forecast of {kind} was moved up or down by {format_number(size)} MW on average"
    way = "raised" if mean > 0 else "lowered"
    return f"the forecast of {kind} was {way} by {format_number(abs(mean))} MW on average"
