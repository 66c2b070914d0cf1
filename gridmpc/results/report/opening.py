"""The text that opens the report: the verdict, and what each policy cost and violated."""

import json
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from gridmpc.results.policies import is_opf
from gridmpc.results.report.chart import RunView
from gridmpc.results.report.network import OVERLOADED_PERCENT, voltage_range
from gridmpc.results.table import TraceAnalysis, rows_by_sweep_point
from gridmpc.results.words import (
    Sentence,
    dollar_range,
    format_dollars,
    format_number,
    join_and,
    key_value_text,
    pluralise,
)

NEGLIGIBLE_MWH, NEGLIGIBLE_PU = 1e-4, 1e-5
FLAT_VOLTAGE_CAVEAT = " Its voltages are all 1 p.u., as on a DC network, so they test nothing."
MAX_FAILURES_SHOWN = 20


class ReportOpening(NamedTuple):
    sentences: list[Sentence]
    """The verdict. Its first sentence is the page's headline."""
    details: dict[str, str]
    """A few sentences for each policy."""
    caveat: str


def describe_run(run: RunView, results: TraceAnalysis) -> ReportOpening:
    sentences, details = results.verdict.opening, {}
    for name, row in results.table.iterrows():
        caution = FLAT_VOLTAGE_CAVEAT if voltage_range(run.by_policy[name]) is None else ""
        cost = format_dollars(row["cost_total"])
        details[name] = f"cost {cost}. {describe_violations(row)}{caution}"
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
        placed = format_number(float(run.trace["sited_mwh"].sum()))
        cost = format_dollars(results.table["cost_total"].iloc[0])
        sentences = [Sentence(f"With {placed} MWh of storage placed, the cost is {cost}")]
    return ReportOpening(sentences, details, caveat.strip())


def describe_violations(row: pd.Series, subject: str = "It") -> str:
    """A sentence on one policy's load shed and violations, from its row of the summary table."""
    harms = [
        text.format(format_number(row[column]))
        for column, text in (
            ("load_shed_mwh", "shed {} MWh of load"),
            ("surplus_mwh", "left {} MWh of surplus"),
            ("reserve_shortfall_mwh", "lacked {} MWh of reserve"),
            ("terminal_shortfall_mwh", "ended {} MWh short of the batteries' terminal level"),
        )
        if row[column] > NEGLIGIBLE_MWH
    ]
    if (over := row["max_loading_percent"]) > OVERLOADED_PERCENT:
        harms.append(f"overloaded a branch by up to {format_number(over - 100, 2)}%")
    if (insecure := row.get("insecure_steps", 0)) > 0:
        harms.append(f"was not N-1 secure in {pluralise(round(insecure), 'step')}")
    if (outside := row["max_voltage_excursion_pu"]) > NEGLIGIBLE_PU:
        size = format_number(outside, 2)
        harms.append(f"let a voltage pass its limit by up to {size}\N{NO-BREAK SPACE}p.u.")
    if steps := int(row["fallback_steps"]):
        harms.append(f"fell back in {pluralise(steps, 'step')}")
    if not harms:
        return "It shed no load and broke no limit."
    shed = "" if row["load_shed_mwh"] > NEGLIGIBLE_MWH else "shed no load, but "
    return f"{subject} {shed}{join_and(harms)}".removesuffix(".") + "."


def describe_sweep(results: TraceAnalysis) -> ReportOpening:
    sweep, members, baseline = results.trace, results.members, results.baseline
    finished = members["cost_total"].notnull().all("controller")
    caveat = f"{int(finished.sum()):,} of {pluralise(finished.size, 'member')} finished."
    if not finished.any():
        return ReportOpening(results.verdict.opening, {}, "")
    if not finished.all():
        caveat += " The failed ones count in no figure, and may be the hardest cases."
    caveat += " Within a member, all policies meet the same actuals."
    scenarios = (json.loads(keys) for keys in sweep["scenario"].values.flat if keys)
    if any(keys["plant"]["network"] == "dc" for keys in scenarios):
        caveat += " A DC plant has no voltages to keep within limits."
    settings = [
        rows for _, rows in rows_by_sweep_point(results.table) if rows.cost_total.notna().all()
    ]
    worst = members.max(finished.dims).to_dataframe()
    details = {}
    average = "on average" + ", depending on the setting" * (len(settings) > 1)
    for name in worst.index:
        own = pd.DataFrame([rows.loc[name] for rows in settings])
        saving = "" if name == baseline else _describe_saving(own, baseline)
        harms = describe_violations(worst.loc[name], "Taking the worst member for each measure, it")
        details[name] = f"cost {dollar_range(own['cost_total'])} {average}.{saving} {harms}"
    return ReportOpening(results.verdict.opening, details, caveat)


def _describe_saving(own: pd.DataFrame, baseline: str | None) -> str:
    """A sentence on one policy's saving against the baseline, from its row at each sweep point."""
    if own["saving"].isna().all():
        return ""
    said = f" Its saving against {baseline} is {dollar_range(own['saving'])}"
    low, high = own["saving_low"], own["saving_high"]
    if low.isna().all():
        return f"{said}; one run gives no interval."
    if len(own) > 1:
        above, below = int((low > 0).sum()), int((high < 0).sum())
        also = f", and below in {below}" if below else ""
        return f"{said}; the 95% interval lies above zero in {above} of {len(own)} settings{also}."
    doubt = ", which includes no saving at all" if low.iloc[0] <= 0 <= high.iloc[0] else ""
    return f"{said}, with a 95% interval of {dollar_range([*low, *high])}{doubt}."


def list_failed_members(sweep: xr.Dataset) -> list[str]:
    """A line of text for each of the first members of a sweep that failed, with the cause."""
    why = sweep["failure"]
    failed = np.argwhere(why.values != "")
    lines = []
    for index in failed[:MAX_FAILURES_SHOWN]:
        member = {str(dim): why[dim].values[i] for dim, i in zip(why.dims, index, strict=True)}
        lines.append(f"{key_value_text(member)}: {why.values[tuple(index)]}")
    if len(failed) > MAX_FAILURES_SHOWN:
        lines.append(f"{len(failed) - MAX_FAILURES_SHOWN:,} more, in the trace's variable failure")
    return lines
