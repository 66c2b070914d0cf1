"""What the batteries and the wind farms earned, and what forecast error cost the farms."""

from collections.abc import Iterator

import numpy as np

from gridmpc.results.report.chart import MOST_ROWS, Chart, Run, label_of, largest, ranking
from gridmpc.results.settlement import accounts, why_not_settled
from gridmpc.results.words import listed

PROFIT = "Profit in both markets, with any payments for reserve."
ERROR = (
    "What each farm would have earned more, had it sold its real output at the day-ahead price. "
    "Curtailment that the plan did not foresee counts too."
)
_CHARTS = {  # the title, the kind of device, and the column of the settlement
    "battery-earnings": ("What batteries earned", "storage", "profit"),
    "wind-earnings": ("What wind farms earned", "renewable", "profit"),
    "wind-error": ("What forecast error cost the farms", "renewable", "forecast_error"),
}


def earned(run: Run) -> Iterator[Chart]:
    trace = run.trace
    names = {
        "storage": trace["storage"].values,
        "renewable": trace["renewable"].values[trace["renewable_kind"].values == "wind"],
    }
    if why_not_settled(trace) or not any(map(len, names.values())):
        return
    tables = {label: accounts(own, list(names)) for label, own in run.own.items()}
    for name, (title, kind, column) in _CHARTS.items():
        caption, axis = (PROFIT, "Profit ($)") if column == "profit" else (ERROR, "Cost ($)")
        rows = [(kind, str(device)) for device in names[kind]]
        dollars = {label: table.loc[rows, column].to_numpy() for label, table in tables.items()}
        priced = {label: x for label, x in dollars.items() if rows and not np.isnan(x).any()}
        if not priced:
            continue
        shown = largest(np.abs(list(priced.values())).max(axis=0))
        values = {label: x[shown] for label, x in priced.items()}
        figure, _ = ranking([label_of(x) for x in names[kind][shown]], values, run.looks, axis)
        notes = [caption, f"The {MOST_ROWS} largest of {len(rows)}." * (len(rows) > MOST_ROWS)]
        if without := [label for label in dollars if label not in priced]:
            notes.append(f"Left out for want of real-time prices: {listed(without)}.")
        yield Chart(name, title, " ".join(filter(None, notes)), figure)
