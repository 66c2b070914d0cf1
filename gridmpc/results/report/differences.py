"""The chart that leads a sweep's report: its differences, each with its 95% interval."""

from collections.abc import Iterator

import numpy as np

from gridmpc.results.intervals import Interval
from gridmpc.results.report import style
from gridmpc.results.report.chart import Chart, short_label, use_plain_ticks, value_label
from gridmpc.results.table import TraceAnalysis
from gridmpc.results.words import key_value_text

MAX_ROWS = 24
READING = "A bar that crosses the vertical line shows no difference."


def differences_chart(results: TraceAnalysis) -> Iterator[Chart]:
    """Each setting's change from the reference or, with no varied key, each policy's saving."""
    rows: dict[str, dict[str, Interval]] = {}
    if changes := results.changes:
        for change in changes:
            label = ", ".join(map(value_label, change.setting.values()))
            rows.setdefault(label, {})[change.policy] = change.whole
        title = f"Change in {changes.noun} from {key_value_text(changes.reference)}"
        x_label = f"Change in {changes.noun}{f' ({changes.units})' * bool(changes.units)}"
        y_label, sample = ", ".join(changes.reference), f" over {changes.sample()}"
        sample += ", less the members that failed" * bool(
            changes.members["cost_total"].isnull().any()
        )
    else:
        for name, row in (
            results.table.drop(results.baseline, errors="ignore").dropna(subset="saving").iterrows()
        ):
            rows[short_label(name)] = {
                str(name): Interval(*row[["saving", "saving_low", "saving_high"]])
            }
        title, x_label, y_label, sample = f"Saving against {results.baseline}", "Saving ($)", "", ""
    if not rows:
        return
    caption = f"Marks are means{sample}, and bars are 95% intervals. {READING}"
    if all(np.isnan(x.low) for own in rows.values() for x in own.values()):
        caption = "Each mark is from one pair of runs, so it has no interval and may be noise."
    if len(rows) > MAX_ROWS:
        largest = sorted(rows, key=lambda row: -max(abs(x.mean) for x in rows[row].values()))
        caption += f" These are the {MAX_ROWS} largest of {len(rows)} settings."
        rows = {row: own for row, own in rows.items() if row in largest[:MAX_ROWS]}

    looks = style.policy_styles(results.trace["controller"].values)
    in_a_row = max(map(len, rows.values()))
    figure, (axes,) = style.panels(height=1.4 + len(rows) * (0.14 + 0.1 * min(in_a_row, 6)))
    for row, own in enumerate(rows.values()):
        for place, (name, found) in enumerate(own.items()):
            y, look = row + 0.7 * ((place + 0.5) / len(own) - 0.5), looks[name]
            axes.hlines(y, found.low, found.high, color=look.colour, linewidth=2)
            axes.plot(found.mean, y, look.marker, color=look.colour, label=short_label(name))
    axes.axvline(0, color=style.BLACK, linewidth=0.8)
    axes.set_yticks(range(len(rows)), list(rows))
    axes.set(ylim=(len(rows) - 0.5, -0.5), xlabel=style.escape_label(x_label))
    axes.set_title(style.escape_label(y_label), loc="left", size=9)
    axes.grid(axis="y", visible=False)
    use_plain_ticks(axes.xaxis, 4)
    yield Chart("differences", title, caption, figure)
