"""All of 2020 on RTS-GMLC under the three controllers, in pieces of four weeks, on one core.

    python -m benchmarks.year [table] [plans] [memory]

The trace is kept in outputs/year, and a run that was stopped goes on where it was.
"""

import sys
from pathlib import Path

import numpy as np

import gridmpc
from benchmarks.processes import HERE, timed
from gridmpc.results.files import open_lazily
from tests.physics import check_trace

TRACE = Path("outputs/year/year.nc").resolve()
GRIDMPC = sys.executable, "-m", "gridmpc"
PLANS = TRACE.with_name("plans.csv")
HARD_PLANS = (
    "time.start=2020-04-26 time.hours=6",
    "time.start=2020-11-15 plant.network=dc",
    "time.start=2020-03-09 time.hours=72 scale.storage=0.8",
    "time.start=2020-11-05 time.hours=48 errors.demand.scale=0 errors.solar.scale=0",
)
COLUMNS = [
    *("cost_total", "cost_start", "load_shed_mwh", "curtailment_mwh", "overload_mvah"),
    *("max_loading_percent", "voltage_excursion_puh", "fallback_steps"),
]


def simulate():
    TRACE.parent.mkdir(parents=True, exist_ok=True)
    span = "--set=time.start=2020-01-01", f"--set=time.hours={366 * 24}", "--split-days=28"
    print("run", run_with_timed_plans(PLANS, *span, "--resume", "-o", TRACE))


def run_with_timed_plans(log, *words):
    command = sys.executable, HERE / "timed_plans.py", log, "run", "--workers=1", "--no-report"
    return timed("year", [*command, *words], (0, 3))


def table():
    """Audit the trace, and print its table."""
    trace = open_lazily(TRACE)
    for label in trace.controller.values:
        check_trace(trace.sel(controller=[label]).load())
    print(gridmpc.summary(trace)[COLUMNS].T.to_string(float_format="{:,.1f}".format))


def plans():
    """The CPU seconds and the gaps of the year's plans, and of some that are known to be hard."""
    seconds, gaps = np.loadtxt(PLANS, delimiter=",").T
    print(f"{len(gaps)} plans: median {np.median(seconds):.1f} s, longest {seconds.max():.1f} s")
    print(f"Proven within 1%: {np.mean(gaps <= 0.01 + 1e-6):.1%}")
    print("The other gaps, %:", np.sort(100 * gaps[gaps > 0.01 + 1e-6]).round(2))
    for keys in HARD_PLANS:
        (log := PLANS.with_name("hard.csv")).unlink(missing_ok=True)
        run_with_timed_plans(log, "-c", "uc-gsf", *(f"--set={x}" for x in keys.split()))
        seconds, gaps = np.loadtxt(log, delimiter=",", ndmin=2).max(axis=0)
        print(f"{keys}: longest {seconds:.1f} s, widest gap {gaps:.2%}")


def memory():
    """Of what a user does with the year's trace, each as a process."""
    page = TRACE.with_suffix(".html")
    for name in ("open_trace", "summary"):
        code = f"import sys, gridmpc; gridmpc.{name}(sys.argv[1])"
        print(name, timed(f"year-{name}", [sys.executable, "-c", code, TRACE]))
    print("report", timed("year-report", [*GRIDMPC, "report", TRACE, "-o", page, "--overwrite"]))
    print({x.name: f"{x.stat().st_size / 1e6:,.1f} MB" for x in (TRACE, page)})


if __name__ == "__main__":
    if not TRACE.exists():
        simulate()
    parts = {part.__name__: part for part in (table, plans, memory)}
    for name in sys.argv[1:] or parts:
        parts[name]()
