"""All of 2020 on RTS-GMLC, and every fourth week under `risk-aware` and `hindsight` too.

    python -m benchmarks.year [year] [weeks] [tables] [memory]

Traces are kept in outputs/year, and a run that was stopped goes on where it was. `year` and
`weeks` take one core each, so two commands can share the work. `tables` audits them.

The year is split into pieces of four weeks. The weeks are the first of each piece, and are warmed
up on the same day.
"""

import sys
from pathlib import Path

import pandas as pd

import gridmpc
from benchmarks.processes import timed
from gridmpc.results.files import open_lazily
from tests.physics import check_trace

FOLDER = Path("outputs/year").resolve()
DAY, WEEK, PIECE_DAYS = pd.Timedelta(days=1), pd.Timedelta(days=7), 28
WEEKS = pd.date_range("2020-01-01", "2020-12-25", freq=PIECE_DAYS * DAY)
GRIDMPC = sys.executable, "-m", "gridmpc"
COLUMNS = [
    *("cost_total", "cost_start", "load_shed_mwh", "curtailment_mwh", "overload_mvah"),
    *("max_loading_percent", "voltage_excursion_puh", "fallback_steps"),
]


def simulated(name, start, end, *words):
    if not (path := FOLDER / f"{name}.nc").exists():
        span = f"--set=time.start={start.date()}", f"--set=time.hours={24 * (end - start).days}"
        flags = "--workers=1", "--no-report", "--resume", "-o", path
        print(name, timed(f"year-{name}", [*GRIDMPC, "run", *span, *words, *flags], (0, 3)))
    return path


def year():
    return simulated("year", WEEKS[0], pd.Timestamp("2021"), f"--split-days={PIECE_DAYS}")


def weeks():
    policies = "-c", "risk-aware", "-c", "hindsight"
    return [simulated(x.date(), max(x - DAY, WEEKS[0]), x + WEEK, *policies) for x in WEEKS]


def audited(path):
    trace = open_lazily(path)
    for label in trace.controller.values:
        check_trace(trace.sel(controller=[label]).load())
    return trace


def one_week(trace, start):
    """Its table. The stored energy that the week used is paid for as a run's is."""
    week = trace.sel(time=slice(start, start + WEEK - pd.Timedelta(minutes=1))).load()
    first, hours = week.isel(time=0), week.attrs["step_minutes"] / 60
    gained = first.charge * week.storage_charge_efficiency
    drawn = first.discharge / week.storage_discharge_efficiency
    before = first.state_of_charge - hours * (gained - drawn)
    used = before - week.state_of_charge.isel(time=-1)
    stored = (used * week.price_stored_energy.mean("time")).sum("storage")
    paid = (week.cost_operating + week.cost_start + week.cost_penalty).sum("time")
    return gridmpc.summary(week.assign(cost_storage=stored, cost_total=paid + stored))[COLUMNS]


def show(title, table):
    print(title, table.to_string(float_format="{:,.1f}".format), "", sep="\n", flush=True)


def tables():
    whole, own = audited(year()), [audited(path) for path in weeks()]
    show("The year", gridmpc.summary(whole)[COLUMNS].T)
    by_week = pd.concat(
        {
            start.date(): pd.concat([one_week(whole, start), one_week(trace, start)])
            for start, trace in zip(WEEKS, own, strict=True)
        }
    )
    how = {name: "max" if name.startswith("max") else "sum" for name in COLUMNS}
    show("Every fourth week", by_week.groupby("controller", sort=False).agg(how).T)
    cost = by_week["cost_total"].unstack(sort=False)
    cost.loc["all"] = cost.sum()
    error = cost["ac-lp"] - cost["hindsight"]
    added, won = error / cost["hindsight"], (cost["ac-lp"] - cost["risk-aware"]) / error
    show("By week", cost.assign(added_percent=100 * added, won_back_percent=100 * won))
    print(f"The widest gap of a plan: {max(float(x.gap_planned.max()) for x in (whole, *own)):.3%}")


def memory():
    """Of what a user does with the year's trace, each as a process. The year's own run prints its
    peak as it ends; that of three days is for comparison."""
    path, short = year(), ["--set=time.hours=72", "--workers=1", "--no-report", "-o", "short.nc"]
    print("three days", timed("three-days", [*GRIDMPC, "run", *short]))
    report = [*GRIDMPC, "report", path, "-o", path.with_suffix(".html"), "--overwrite"]
    for name in ("open_trace", "summary"):
        code = f"import sys, gridmpc; gridmpc.{name}(sys.argv[1])"
        print(name, timed(f"year-{name}", [sys.executable, "-c", code, path]))
    print("report", timed("year-report", report))
    print({x.name: f"{x.stat().st_size / 1e6:,.1f} MB" for x in (path, path.with_suffix(".html"))})


if __name__ == "__main__":
    FOLDER.mkdir(parents=True, exist_ok=True)
    parts = {part.__name__: part for part in (year, weeks, tables, memory)}
    for name in sys.argv[1:] or parts:
        parts[name]()
