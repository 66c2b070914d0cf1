"""The page's opening on a run: the verdict, and then what each policy cost and risked."""

from typing import NamedTuple

import pandas as pd

from gridmpc.results.policies import is_opf
from gridmpc.results.report.chart import Run
from gridmpc.results.report.network import OVERLOADED_PERCENT, voltage_range
from gridmpc.results.table import Results
from gridmpc.results.verdict import Sentence
from gridmpc.results.words import amount, counted, dollars, listed

NOISE_MWH, NOISE_PU = 1e-4, 1e-5
NO_VOLTAGES = " Its voltages are all 1 p.u., as on a DC network, so they test nothing."


class Finding(NamedTuple):
    sentences: list[Sentence]
    """The first is the headline."""
    details: dict[str, str]
    """A few sentences for each policy."""
    caveat: str


def finding(run: Run, results: Results) -> Finding:
    sentences, details = results.verdict.opening, {}
    for name, row in results.table.iterrows():
        caution = NO_VOLTAGES if voltage_range(run.own[name]) is None else ""
        details[name] = f"cost {dollars(row['cost_total'])}. {risk(row)}{caution}"
    if is_opf(run.trace) and "commitment_reason" in run.trace:
        caveat = "This is a plan on the day-ahead forecast, and no plant has tested it."
    elif list(details) == ["flow"] and is_opf(run.trace):
        caveat = "This is one power flow at the set points in the case's file."
    elif is_opf(run.trace):
        caveat = "This is one optimisation with perfect foresight, and no plant has tested it."
    elif len(details) > 1:
        caveat = "This is one course of events. A sweep shows whether the verdict holds in others."
    else:
        caveat = ""
    if "seam" in run.trace and (seams := int(run.trace["seam"].sum())):
        caveat += (
            f" It was run in {seams + 1} pieces, each warmed up on the day before it. An unsplit"
            " run may differ, most of all in rare events such as shed load."
        )
    if "sited_mwh" in run.trace and len(details) == 1:
        placed = amount(float(run.trace["sited_mwh"].sum()))
        cost = dollars(results.table["cost_total"].iloc[0])
        sentences = [Sentence(f"With {placed} MWh of storage placed, the cost is {cost}")]
    return Finding(sentences, details, caveat.strip())


def risk(row: pd.Series, subject: str = "It") -> str:
    """What went wrong under one policy, from its row of the table."""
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
    if (insecure := row.get("insecure_steps", 0)) > 0:
        harms.append(f"could not have borne an outage in {counted(round(insecure), 'step')}")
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
