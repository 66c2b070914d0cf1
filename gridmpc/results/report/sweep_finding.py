"""What a sweep shows, in words."""

import json
from collections import Counter

import numpy as np
import pandas as pd
import xarray as xr

from gridmpc.results.report.finding import (
    Finding,
    cheapest,
    counted,
    dollars,
    headline,
    listed,
    risk,
)
from gridmpc.results.report.tables import by_setting, setting_text
from gridmpc.results.table import BASELINE

MOST_FAILURES = 20


def finding(sweep: xr.Dataset, members: xr.Dataset, table: pd.DataFrame) -> Finding:
    """`members` has each member's measures, and `table` their statistics over the seeds."""
    finished = members["cost_total"].notnull().all("controller")
    caveat = f"{int(finished.sum()):,} of {counted(finished.size, 'member')} finished."
    if not finished.any():
        return Finding("No member of this sweep finished.", {}, "")
    if not finished.all():
        caveat += " The failed ones count in no figure, and may be the hardest cases."
    caveat += " Within a member, all controllers meet the same forecast errors."
    if "dc" in {
        json.loads(keys)["plant"]["network"] for keys in sweep["scenario"].values.flat if keys
    }:
        caveat += " A DC plant has no voltages to keep within limits."
    settings = [rows for _, rows in by_setting(table) if rows["cost_total"].notna().all()]
    worst = members.max(finished.dims).to_dataframe()
    costs, details = pd.DataFrame([rows["cost_total"] for rows in settings]), {}
    average = "on average" + ", depending on the setting" * (len(settings) > 1)
    for name in costs.mean().sort_values(kind="stable").index:
        own = pd.DataFrame([rows.loc[name] for rows in settings])
        saving = "" if name == BASELINE else _saving(own)
        harms = risk(worst.loc[name], "Taking the worst member for each measure, it")
        details[name] = f"cost {_span(own['cost_total'])} {average}.{saving} {harms}"
    return Finding(_headline(costs), details, caveat)


def _headline(costs: pd.DataFrame) -> str:
    """`costs` has the mean in each setting, by controller."""
    if len(costs) == 1:
        return headline(costs.iloc[0], " on average")
    if costs.shape[1] == 1:
        return f"{costs.columns[0]} cost {_span(costs.iloc[:, 0])} on average, by setting."
    wins = Counter(name for _, row in costs.iterrows() for name in cheapest(row))
    most = max(wins.values())
    best = [name for name, count in wins.items() if count == most]
    share = f"{most} of {len(costs)}" if most < len(costs) else f"each of {most}"
    said = f"{listed(best)} {'was' if len(best) == 1 else 'were each'} cheapest on average"
    overall = headline(costs.mean(), " on average")
    if most == len(costs) and len(best) == costs.shape[1]:
        return f"{listed(best)} cost the same on average in {share} settings."
    if cheapest(costs.mean()) == best:
        return f"{said} in {share} settings. Over all settings:{overall.rpartition(':')[2]}"
    return f"{said} in {share} settings. Over all settings, {overall}"


def _saving(own: pd.DataFrame) -> str:
    """One controller's paired saving, from its row in each setting."""
    if own["saving"].isna().all():
        return ""
    said, low, high = (
        f" Its saving against {BASELINE} is {_span(own['saving'])}",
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
    return f"{said}, with a 95% interval of {_span(pd.concat([low, high]))}{doubt}."


def _span(values: pd.Series) -> str:
    return " to ".join(dict.fromkeys([dollars(values.min()), dollars(values.max())]))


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
