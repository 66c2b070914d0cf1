"""What a run shows, in words: who was cheapest, by how much, and at what risk."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridmpc.results.report.chart import Run
from gridmpc.results.report.network import OVERLOADED_PERCENT, voltage_range
from gridmpc.results.table import BASELINE

SAME_COST = 1e-7
"""Costs within this share of each other differ by no more than solvers' tolerances."""
NOISE_MWH, NOISE_PU = 1e-4, 1e-5
NO_VOLTAGES = " Its voltages are all 1 p.u., as on a DC network, so they test nothing."


class Finding(NamedTuple):
    headline: str
    details: dict[str, str]
    """A few sentences for each controller."""
    caveat: str


def finding(run: Run, table: pd.DataFrame) -> Finding:
    costs, details = table["cost_total"], {}
    for name in costs.sort_values(kind="stable").index:
        row = table.loc[name]
        caution = NO_VOLTAGES if voltage_range(run.own[name]) is None else ""
        details[name] = f"cost {dollars(row['cost_total'])}. {risk(row)}{caution}"
    if "price_planned" not in run.trace:
        caveat = "This is one optimisation with perfect foresight, and no plant has tested it."
        if len(costs) > 1:
            caveat += " Each cost is that of its own model of the network: lower is not better."
    elif len(costs) > 1:
        caveat = "This is one course of events. A sweep shows whether the order holds in others."
    else:
        caveat = ""
    if "sited_mwh" in run.trace and len(costs) == 1:
        placed = amount(float(run.trace["sited_mwh"].sum()))
        said = f"With {placed} MWh of storage placed, the cost is {dollars(costs.iloc[0])}."
        return Finding(said, details, caveat)
    return Finding(headline(costs), details, caveat)


def cheapest(costs: pd.Series) -> list[str]:
    return list(costs.index[costs <= costs.min() + SAME_COST * abs(costs.min())])


def headline(costs: pd.Series, on_average: str = "") -> str:
    """The cheapest controllers, against the baseline or else against the next cheapest."""
    costs = costs.sort_values(kind="stable")
    least, best = costs.iloc[0], cheapest(costs)
    if len(best) == len(costs):
        return f"{listed(best)}{' each' * (len(best) > 1)} cost {dollars(least)}{on_average}."
    rival = BASELINE if BASELINE in costs.index and BASELINE not in best else costs.index[len(best)]
    saving = costs[rival] - least
    share = f" ({amount(100 * saving / abs(costs[rival]), 2)}%)" if costs[rival] else ""
    verb = "was" if len(best) == 1 else "were"
    return (
        f"{listed(best)} {verb} cheapest{on_average}: {dollars(saving)}{share} less than {rival}."
    )


def risk(row: pd.Series, subject: str = "It") -> str:
    """What went wrong under one controller, from its row of the table."""
    harms = [
        text.format(amount(row[column]))
        for column, text in (
            ("load_shed_mwh", "shed {} MWh of load"),
            ("surplus_mwh", "left {} MWh of surplus"),
            ("reserve_shortfall_mwh", "lacked {} MWh of reserve"),
            ("terminal_shortfall_mwh", "ended {} MWh short of the batteries' terminal level"),
        )
        if row[column] > NOISE_MWH
    ]
    if (over := row["max_loading_percent"]) > OVERLOADED_PERCENT:
        harms.append(f"overloaded a branch by up to {amount(over - 100, 2)}%")
    if (outside := row["max_voltage_excursion_pu"]) > NOISE_PU:
        harms.append(
            f"let a voltage pass its limit by up to {amount(outside, 2)}\N{NO-BREAK SPACE}p.u."
        )
    if steps := int(row["fallback_steps"]):
        harms.append(f"fell back in {counted(steps, 'step')}")
    if not harms:
        return "It shed no load and broke no limit."
    shed = "" if row["load_shed_mwh"] > NOISE_MWH else "shed no load, but "
    return f"{subject} {shed}{listed(harms)}".removesuffix(".") + "."


def amount(value: float, digits: int = 3) -> str:
    """At least this many significant digits, so that something small never reads as nothing."""
    if not value or not np.isfinite(value):
        return f"{value:z.0f}"
    return f"{value:,.{max(0, digits - 1 - int(np.floor(np.log10(abs(value)))))}f}"


def dollars(value: float) -> str:
    size = f"{abs(value):,.2f}" if 0.01 <= abs(value) < 100 else amount(abs(value), 1)
    return f"{'-' * bool(value < 0)}${size}"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
