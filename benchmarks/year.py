"""All of 2020 on RTS-GMLC under the three controllers, in pieces of four weeks, on one core.

    python -m benchmarks.year [table] [memory]

The trace is kept in outputs/year, and a run that was stopped goes on where it was.
"""

import sys
from pathlib import Path

import gridmpc
from benchmarks.processes import timed
from gridmpc.results.files import open_lazily
from tests.physics import check_trace

TRACE = Path("outputs/year/year.nc").resolve()
GRIDMPC = sys.executable, "-m", "gridmpc"
COLUMNS = [
    *("cost_total", "cost_start", "load_shed_mwh", "curtailment_mwh", "overload_mvah"),
    *("max_loading_percent", "voltage_excursion_puh", "fallback_steps"),
]


def simulate():
    TRACE.parent.mkdir(parents=True, exist_ok=True)
    span = "--set=time.start=2020-01-01", f"--set=time.hours={366 * 24}", "--split-days=28"
    flags = "--workers=1", "--no-report", "--resume", "-o", TRACE
    print("run", timed("year", [*GRIDMPC, "run", *span, *flags], (0, 3)))


def table():
    """Audit the trace, and print its table and the gaps of its plans."""
    trace = open_lazily(TRACE)
    for label in trace.controller.values:
        check_trace(trace.sel(controller=[label]).load())
    print(gridmpc.summary(trace)[COLUMNS].T.to_string(float_format="{:,.1f}".format))
    gaps = trace.gap_planned.resample(time="1D").max()
    print(f"Plans proven within 1%: {float((gaps <= 0.01).mean()):.1%}")
    print(f"The widest gap: {float(gaps.max()):.2%}")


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
    parts = {part.__name__: part for part in (table, memory)}
    for name in sys.argv[1:] or parts:
        parts[name]()
