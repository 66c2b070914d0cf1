"""When a sweep has run enough spans for the precision that was asked for."""

from collections.abc import Container
from dataclasses import dataclass, field, replace
from numbers import Real

import numpy as np
import pandas as pd
import xarray as xr

from gridmpc.results.changes import changes, savings
from gridmpc.results.policies import baseline_of
from gridmpc.results.table import COLUMNS, lacks_measure, measures
from gridmpc.results.words import format_number
from gridmpc.runs.checkpoint.folder import Checkpoint
from gridmpc.runs.sweep.design import Member, SweepDesign
from simulator.errors import InputError, warn

FEWEST_SPANS, SPANS_PER_LOOK = 12, 4


def has_precision(margins: list[float], precision: float) -> bool:
    """Whether to stop, given the widest margin at each look so far.

    A sample that has met no extreme span looks more precise than it is, and stopping there would
    spoil the coverage. So the precision must hold at two looks in a row.
    """
    return len(margins) > 1 and bool(np.max(margins[-2:]) <= precision)


def looks(spans: int) -> list[int]:
    """The numbers of spans after which the intervals are looked at."""
    return [*range(FEWEST_SPANS, spans, SPANS_PER_LOOK), spans]


@dataclass
class StoppingRule:
    """Judges the first spans of the sample, so that neither workers nor a resume matter."""

    store: Checkpoint
    design: SweepDesign
    precision: float | None
    baseline: str | None
    measure: str
    _margins: list[float] = field(default_factory=list)
    _measures: dict[Member, pd.DataFrame] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if (precision := self.precision) is None:
            return
        if isinstance(precision, bool) or not isinstance(precision, Real) or not precision > 0:
            raise InputError(f"precision: {precision!r} should be a number above 0")
        if self.design.spans is None:
            raise InputError(
                "precision: it is reached by adding spans; say with spans how many at most"
            )
        if not self.design.varied and len({x.label for x in self.design.policies}) < 2:
            raise InputError(
                "precision: there is no difference to measure; vary a key, or add a policy"
            )

    def is_met(self, failed: Container[str]) -> bool:
        """Whether the spans that have finished suffice. `failed` holds members' part names."""
        if self.precision is None or self.design.spans is None:
            return False
        order, members = self.design.spans.order, self.design.members()
        for count in looks(len(order))[len(self._margins) :]:
            if has_precision(self._margins, self.precision):
                break
            due = members[: count * len(members) // len(order)]
            due = [member for member in due if self.design.part_name(member) not in failed]
            if not all(x in self._measures or self.design.part_name(x) in self.store for x in due):
                break
            self._margins.append(self._widest_margin(due))
        return has_precision(self._margins, self.precision)

    def final_design(self, failed: Container[str]) -> SweepDesign:
        """The design, cut to the spans that were needed."""
        if self.precision is None or (spans := self.design.spans) is None:
            return self.design
        if not self.is_met(failed) and not self._margins[-1] <= self.precision:
            warn(
                f"all {len(spans.order)} spans are used, and an interval still reaches "
                f"{format_number(self._margins[-1])} from its mean, not {self.precision:g}"
            )
        count = looks(len(spans.order))[len(self._margins) - 1]
        return replace(self.design, spans=spans.first(count))

    def _widest_margin(self, members: list[Member]) -> float:
        """How far the widest interval of a change or a saving reaches from its mean."""
        design, reference = self.design, {x.dim: x.reference for x in self.design.varied}
        for member in members:
            if member not in self._measures:
                trace = self.store[design.part_name(member)]
                self._measures[member] = measures(trace, self.baseline).to_dataframe()
                self._baseline = baseline_of(trace, self.baseline)
        if not members:
            return np.inf
        names = [axis.dim for axis in design.axes]
        table = pd.concat({x: self._measures[x] for x in members}, names=names).to_xarray()
        table = table.reindex({x.dim: range(len(x.values)) for x in design.varied})
        found: dict[str, xr.Dataset] = {}
        if reference:
            if lacks_measure(table, self.measure):
                raise InputError(f"measure: this sweep has no {self.measure}")
            found["change"] = changes(table, reference, self.measure)
        if not reference or COLUMNS[self.measure].units == "$":
            found["saving"] = savings(table, self._baseline)
        margins = [
            abs(own[f"{name}_{end}"] - own[name]).fillna(np.inf).where(own[name].notnull(), 0).max()
            for name, own in found.items()
            for end in ("low", "high")
        ]
        return float(max(margins))
