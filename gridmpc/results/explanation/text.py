"""The table of events as text, for the terminal and the report."""

from typing import NamedTuple

import pandas as pd

from gridmpc.results.explanation import AMOUNT_UNITS
from gridmpc.results.explanation.findings import mw_text
from gridmpc.results.words import format_dollars

HEADLINES = {
    "shed": "{amount} shed at bus {place}: {cause}",
    "curtailment": "{amount} curtailed at {place}: {cause}",
    "overload": "{amount} of overload on {place}: {cause}",
    "start": "{place} started off plan, and gave {amount}: {cause}",
}


class EventText(NamedTuple):
    value: str
    controller: str
    when: str
    what: str
    detail: str


def described(table: pd.DataFrame) -> list[EventText]:
    """Each row of `explain`'s table in words."""
    texts = []
    for row in table.itertuples():
        end = "%H:%M" if row.end.date() == row.start.date() else "%Y-%m-%d %H:%M"
        when = f"{row.start:%Y-%m-%d %H:%M} to {row.end:{end}}"
        amount = mw_text(row.amount, AMOUNT_UNITS[row.kind])
        what = HEADLINES[row.kind].format(amount=amount, place=row.place, cause=row.cause)
        texts.append(EventText(format_dollars(row.dollars), row.controller, when, what, row.detail))
    return texts


def totals_by_cause(table: pd.DataFrame) -> list[list[str]]:
    """Rows of policy, kind, cause, number of events, amount and dollars."""
    groups = table.groupby(["controller", "kind", "cause"])
    totals = groups[["amount", "dollars"]].sum().assign(events=groups.size()).reset_index()
    totals = totals.sort_values(["controller", "kind", "dollars"], ascending=[True, True, False])
    return [
        [
            *(row.controller, row.kind, row.cause, f"{row.events:,}"),
            *(mw_text(row.amount, AMOUNT_UNITS[row.kind]), format_dollars(row.dollars)),
        ]
        for row in totals.itertuples()
    ]
