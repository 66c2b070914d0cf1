"""The chart of each policy's cost against its load shed, overload and other risks."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes

from gridmpc.results.comparison import RISK_MEASURES, PairedDifference, SweepPoint, TieReason
from gridmpc.results.policies import is_opf
from gridmpc.results.report import style
from gridmpc.results.report.chart import Chart, short_label, use_plain_ticks
from gridmpc.results.table import TraceAnalysis
from gridmpc.results.words import join_and


def cost_risk_chart(results: TraceAnalysis) -> Iterator[Chart]:
    """The chart of cost against risk, with a panel for each risk that some policy incurred."""
    trace, baseline = results.trace, results.baseline
    settings = [setting for setting in results.settings if setting.member_count]
    looks = style.policy_styles(trace["controller"].values)
    if is_opf(trace) or baseline is None or len(looks) == 1 or not settings:
        return
    shared = [
        risk for risk in RISK_MEASURES if all(risk in own.risks(own.labels) for own in settings)
    ]
    floors = {risk: max(setting.negligible_risk(risk) for setting in settings) for risk in shared}
    risks = [risk for risk in shared if _highest_mean_risk(settings, risk) > floors[risk]]
    risks = risks or ["overload_mvah"]
    figure, every = style.panels(len(risks), height=1.7 + 1.3 * len(risks), sharex=True)
    for name, look in looks.items():
        costs = [setting.compare(name, baseline).cost for setting in settings]
        x = np.array([cost.amount for cost in costs])
        ends = np.transpose([_bar_ends(cost) for cost in costs]) * (name != baseline)
        for axes, risk in zip(every, risks, strict=True):
            y = [setting.mean(risk, name) for setting in settings]
            axes.hlines(y, *ends, color=look.colour, linewidth=0.9)
            (marks,) = axes.plot(x, y, look.marker, color=look.colour, label=short_label(name))
            marks.set(markersize=8, markerfacecolor="none", markeredgewidth=1.5, clip_on=False)
    for axes, risk in zip(every, risks, strict=True):
        label = f"{RISK_MEASURES[risk].noun.capitalize()}\n({RISK_MEASURES[risk].units})"
        _label_axes(axes, label, max(_highest_mean_risk(settings, risk), 100 * floors[risk]))
    every[-1].set_xlabel(f"Total cost less that of {short_label(baseline)} ($)")
    use_plain_ticks(every[-1].xaxis, 4)
    yield Chart("risk", "Cost against risk", _caption(results, settings), figure)


def _bar_ends(cost: PairedDifference) -> tuple[float, float]:
    """The 95% interval of a difference in cost, widened to any larger tolerance for a tie."""
    tie = max(size for why, size in cost.tolerances.items() if why is not TieReason.INTERVAL)
    return np.fmin(cost.amount - tie, cost.low), np.fmax(cost.amount + tie, cost.high)


def _highest_mean_risk(settings: list[SweepPoint], risk: str) -> float:
    return max(setting.mean(risk, name) for setting in settings for name in setting.labels)


def _label_axes(axes: Axes, label: str, top: float) -> None:
    axes.axvline(0, color=style.BLACK, linewidth=0.6, zorder=1)
    axes.set(ylabel=label, ylim=(-0.1 * (top or 1), 1.15 * (top or 1)))
    use_plain_ticks(axes.yaxis, 4)


def _caption(results: TraceAnalysis, settings: list[SweepPoint]) -> str:
    caption = (
        "Left is cheaper, and lower is safer. A policy whose bar reaches the vertical line ties "
        f"in cost with {results.baseline}."
    )
    if "seed" in results.members.dims:
        caption += (
            f" Marks are means over the members{', one for each setting' * (len(settings) > 1)}."
        )
    if seeing := sorted({label for setting in settings for label in setting.perfect_foresight}):
        caption += f" With perfect foresight: {join_and(seeing)}."
    return caption
