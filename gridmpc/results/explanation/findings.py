"""What is found in single steps, and how consecutive findings become the rows of the table."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridmpc.results.words import format_number, join_and
from simulator.data.arrays import Array

NAMES_SHOWN = 4


class Finding(NamedTuple):
    """One cause's part of what was shed, curtailed, overloaded or run off plan in one step."""

    kind: str
    cause: str
    subject: str
    """The limit, device or part of the grid that tells this event from others of its cause."""
    step: int
    places: Array
    """The names of the buses, plants, branch or unit."""
    mw: Array
    """The amount at each of them."""
    dollars_per_hour: float
    detail: str
    """A clause on the limit that bound. It is empty if the finding only continues an event."""


def events(findings: Iterable[Finding], edges: pd.DatetimeIndex) -> Iterator[dict[str, Any]]:
    """A row for each unbroken run of findings with one kind, cause and subject. Step k lasts from
    `edges[k]` to `edges[k + 1]`. The findings of each kind must be in order of time."""
    runs: dict[tuple[str, str, str], list[list[Finding]]] = defaultdict(list)
    for finding in findings:
        own = runs[finding.kind, finding.cause, finding.subject]
        if own and finding.step <= own[-1][-1].step + 1:
            own[-1].append(finding)
        else:
            own.append([finding])
    return (_event(run, edges) for own in runs.values() for run in own)


def _event(run: list[Finding], edges: pd.DatetimeIndex) -> dict[str, Any]:
    """The row of one event. Its detail is that of its largest step."""
    first, last, hours = run[0], run[-1], (edges[1] - edges[0]) / pd.Timedelta(hours=1)
    names, index = np.unique(np.concatenate([x.places for x in run]), return_inverse=True)
    mwh = hours * np.bincount(index, np.concatenate([x.mw for x in run]))
    peak = max((x for x in run if x.detail), key=lambda x: round(x.mw.sum(), 6))
    is_one_day = edges[first.step].date() == edges[last.step].date()
    when = edges[peak.step].strftime("%H:%M" if is_one_day else "%Y-%m-%d %H:%M")
    return {
        "kind": first.kind,
        "start": edges[first.step],
        "end": edges[last.step + 1],
        "place": listed(names[np.argsort(-mwh.round(9), kind="stable")]),
        "amount": mwh.sum(),
        "cause": first.cause,
        "detail": f"At {when}, {peak.detail}.",
        "dollars": hours * sum(x.dollars_per_hour for x in run),
    }


def listed(names: Sequence[Any] | Array) -> str:
    """The names as a phrase, which ends with a count if there are many."""
    if len(names) <= NAMES_SHOWN:
        return join_and([str(name) for name in names])
    return join_and([*map(str, names[: NAMES_SHOWN - 1]), f"{len(names) - NAMES_SHOWN + 1} more"])


def listed_by_size(names: Array, sizes: Array, least: float) -> str:
    """The names whose size is above `least` as a phrase, largest first; empty if there is none."""
    order = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes > least)]
    return listed(names[order]) if len(order) else ""


def mw_text(value: float, units: str = "MW") -> str:
    text = format_number(value)
    return f"{text.rstrip('0').rstrip('.') if '.' in text else text} {units}"


def clauses(*parts: str) -> str:
    """The parts that are not empty, as one sentence."""
    return "; ".join(filter(None, parts))
