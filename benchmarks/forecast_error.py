"""What forecast error costs in four weeks of RTS-GMLC, and what `risk-aware` wins back.

python -m benchmarks.forecast_error [POLICY ...]

Each week of each policy is run on one thread, audited, and kept in outputs/weeks; delete a trace to
have it run again. With policies named, only those are run, so two commands can share the work.
"""

import sys
import time
import warnings
from pathlib import Path

import pandas as pd

import gridmpc
from tests.physics import check_trace

WEEKS = ("2020-01-24", "2020-04-22", "2020-07-06", "2020-10-25")
POLICIES = ("uc-gsf", "ac-lp", "risk-aware", "hindsight")
FOLDER = Path("outputs/weeks")
COLUMNS = {
    "cost_total": "sum",
    "cost_start": "sum",
    "load_shed_mwh": "sum",
    "overload_mvah": "sum",
    "max_loading_percent": "max",
    "fallback_steps": "sum",
    "cpu_seconds": "sum",
}


def result(week, policy):
    if not (path := FOLDER / f"{week}-{policy}.nc").exists():
        scenario = gridmpc.load("rts-gmlc", {"time.start": week, "time.hours": 168})
        began = time.process_time()
        trace = gridmpc.run(scenario, policy, workers=1)
        gridmpc.save(trace.assign_attrs(cpu_seconds=time.process_time() - began), path)
    trace = gridmpc.open_trace(path)
    check_trace(trace)
    row = dict(gridmpc.summary(trace).loc[policy]) | trace.attrs
    row["cost_start"] = float(trace["cost_start"].sum())
    return {"week": week, "policy": policy} | {name: row[name] for name in COLUMNS}


def main(*policies):
    warnings.simplefilter("ignore")
    FOLDER.mkdir(parents=True, exist_ok=True)
    rows = pd.DataFrame(result(week, name) for name in policies or POLICIES for week in WEEKS)
    total = rows.groupby("policy", sort=False).agg(COLUMNS).reset_index().assign(week="all")
    table = pd.concat([rows, total]).set_index(["week", "policy"]).sort_index()
    print(table.to_string(float_format="{:,.1f}".format))
    if not policies:
        cost = table["cost_total"].unstack()
        won = (cost["ac-lp"] - cost["risk-aware"]) / (cost["ac-lp"] - cost["hindsight"])
        print("Won back:", won.to_string(float_format="{:.1%}".format), sep="\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
