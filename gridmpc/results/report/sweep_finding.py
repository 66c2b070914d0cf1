"""What a sweep shows, in words."""

import json

import numpy as np
import pandas as pd
import xarray as xr

from gridmpc.results.report.finding import Finding, risk
from gridmpc.results.report.tables import by_setting
from gridmpc.results.table import Results
from gridmpc.results.words import counted, dollar_range, setting_text

MOST_FAILURES = 20


def finding(results: Results) -> Finding:
    sweep, members, baseline = results.trace, results.members, results.baseline
    finished = members["cost_total"].notnull().all("controller")
    caveat = f"{int(finished.sum()):,} of {counted(finished.size, 'member')} finished."
    if not finished.any():
        return Finding(results.verdict.opening, {}, "")
    if not finished.all():
        caveat += " The failed ones count in no figure, and may be the hardest cases."
    caveat += " Within a member, all policies meet the same actuals."
    if "dc" in {
        json.loads(keys)["plant"]["network"] for keys in sweep["scenario"].values.flat if keys
    }:
        caveat += " A DC plant has no voltages to keep within limits."
    settings = [rows for _, rows in by_setting(results.table) if rows["cost_total"].notna().all()]
    worst = members.max(finished.dims).to_dataframe()
    details = {}
    average = "on average" + ", depending on the setting" * (len(settings) > 1)
    for name in worst.index:
        own = pd.DataFrame([rows.loc[name] for rows in settings])
        saving = "" if name == baseline else _saving(own, baseline)
        harms = risk(worst.loc[name], "Taking the worst member for each measure, it")
        details[name] = f"cost {dollar_range(own['cost_total'])} {average}.{saving} {harms}"
    return Finding(results.verdict.opening, details, caveat)


def _saving(own: pd.DataFrame, baseline: str | None) -> str:
    """One policy's paired saving, from its row in each setting."""
    if own["saving"].isna().all():
        return ""
    said, low, high = (
        f" Its saving against {baseline} is {dollar_range(own['saving'])}",
        *(own[f"saving_{end}"] for end in ("low", "high")),
    )
    if low.isna().all():
        return f"{said}; one seed gives no interval."
    if len(own) > 1:
        above, below = int((low > 0).sum()), int((high < 0).sum())
        where = f"above zero in {above} of {len(own)} settings" + f", and below in {below}" * (
            below > 0
        )
        return f"{said}; the 95% interval lies {where}."
    doubt = ", which includes no saving at all" if low.iloc[0] <= 0 <= high.iloc[0] else ""
    return f"{said}, with a 95% interval of {dollar_range([*low, *high])}{doubt}."


def failures(sweep: xr.Dataset) -> list[str]:
    """The first members that failed, and why."""
    why = sweep["failure"]
    failed = np.argwhere(why.values != "")
    lines = [
        setting_text({str(dim): why[dim].values[i] for dim, i in zip(why.dims, place, strict=True)})
        + f": {why.values[tuple(place)]}"
        for place in failed[:MOST_FAILURES]
    ]
    if len(failed) > MOST_FAILURES:
        lines.append(f"{len(failed) - MOST_FAILURES:,} more, in the trace's variable failure")
    return lines
