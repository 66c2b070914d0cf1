"""Measure gridmpc against PyPSA, against Prescient and against itself; print a Markdown table.

Use a quiet machine. The peers are installed under benchmarks/.peers/ when first needed, and every
measurement and log is kept in results/ there. The exit status is 1 if a run fails, a step falls
back or answers disagree; a missed target is only reported.
"""

import argparse
import json
import pickle
import re
import sys
import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

import gridmpc
from benchmarks.processes import hardware, peer_command, result_file, store, stored, timed
from benchmarks.windows import LOSSLESS, default_day, worst_difference
from scenarios.grids.rts_gmlc import installed_folder

GRIDMPC = [sys.executable, "-m", "gridmpc"]
HARD_DAYS = "2020-04-26", "2020-11-15", "2020-01-15"
HEAVY = {"highspy", "clarabel", "cvxpy", "scipy", "matplotlib"}
TURNS = 8
AS_PRESCIENT = "scale.storage=0", "renewable.212_CSP_1.in_service=false", "forecast.bias=kept"


@dataclass(frozen=True)
class Options:
    hours: int
    reuse: bool
    scratch: Path


def verdict(shortfall):
    """`shortfall` is the factor by which we would have to improve."""
    if shortfall <= 1:
        return f"met, {1 / shortfall:.2f} times over"
    return f"**missed** by a factor of {shortfall:.2f}"


def faster(measure, target, ours, theirs, notes):
    cells = f"{target} times faster", duration(ours), duration(theirs), f"{theirs / ours:.1f}"
    return measure, *cells, verdict(target * ours / theirs), notes


def slower(measure, target, ours, base, notes=""):
    cells = f"at most {target} times", duration(ours), duration(base), f"{ours / base:.1f}"
    return measure, *cells, verdict(ours / base / target), notes


def duration(seconds):
    return f"{1e3 * seconds:.1f} ms" if seconds < 1 else f"{seconds:,.2f} s"


def agreement(what, difference, tolerance):
    note = f"{what} differ by {100 * difference:.2g}% (allowed: {100 * tolerance:g}%)"
    if not difference <= tolerance:
        raise RuntimeError(note)
    return note


@cache
def ours(name, options, *words):
    """One `gridmpc run` as a process. Rows that need the same run share it."""
    name, output = f"gridmpc-{name}-{options.hours}h", options.scratch / f"{name}.nc"
    flags = "--set", f"time.hours={options.hours}", "--workers", 1, "--no-report", "-o", output
    usage = timed(name, [*GRIDMPC, "run", *words, *flags])
    trace = gridmpc.open_trace(output)
    step_hours = options.hours / trace.sizes["time"]
    results = {
        "step_seconds": trace.solve_seconds.mean("time").to_series().to_dict(),
        "cost": trace.cost_total.to_series().to_dict(),
        "demand_mwh": trace.demand.sum().item() * step_hours,
        "shed_mwh": trace.load_shed.sum(["time", "bus"]).max().item() * step_hours,
    }
    return store(name, usage | results)


def remarks(run):
    shed = f"; up to {run['shed_mwh']:,.1f} MWh shed" if run["shed_mwh"] > 0.05 else ""
    return f"peak {run['peak_gb']:.2f} GB{shed}"


def pypsa(name, windows, options):
    source, target = options.scratch / "windows.pickle", options.scratch / "pypsa.json"
    source.write_bytes(pickle.dumps(windows))
    timed(name, [*peer_command("pypsa"), source, target])
    return json.loads(target.read_text())


def against_pypsa(name, overrides, options, tolerance):
    """Mean seconds of both. They take turns, so that both meet the machine's slow minutes.

    In each turn gridmpc runs the whole day, and PyPSA solves its next share of the windows. Where
    PyPSA's times are reused there is one turn, to check the objectives.
    """
    name = f"{name}-{options.hours}h"
    old = stored(f"pypsa-{name}") if options.reuse else None
    turns, mine, theirs, differences = min(TURNS, options.hours), [], [], []
    for turn in range(1 if old else turns):
        day, share = default_day(overrides, options.hours), slice(turn, None, turns)
        new = pypsa(f"pypsa-{name}", day.windows[share], options)
        mine.append(day.seconds.mean())
        theirs += new["seconds"]
        differences.append(worst_difference(day.objectives[share], new["objectives"]))
    note = agreement(f"objectives of {len(theirs)} windows", max(differences), tolerance)
    store(f"gridmpc-{name}", {"seconds": mine})
    peer = old or store(f"pypsa-{name}", {"seconds": theirs})
    note += f"; our days' means range from {duration(min(mine))} to {duration(max(mine))}"
    note += f"; PyPSA timed on {old['date']}" if old else ""
    return np.mean(mine), np.mean(peer["seconds"]), note


def lossless(options):
    times = against_pypsa("lossless", LOSSLESS, options, 1e-4)
    yield faster("A lossless `dc` window against PyPSA's", 250, *times)


def losses(options):
    """The two approximate losses differently, so their objectives are only close."""
    times = against_pypsa("losses", {}, options, 0.01)
    yield faster("A `dc` window with losses against PyPSA's", 120, *times)
    run = ours("factors", options, "-c", "dc", "--set", "controller.dc.loss_model=factors")
    note = f"not the default; the day costs ${run['cost']['dc']:,.0f}"
    yield faster("The same with loss factors", 120, run["step_seconds"]["dc"], times[1], note)


def prescient(options):
    """Our timed day has losses and more devices than Prescient's, so another checks the cost."""
    name, target = f"prescient-{options.hours}h", options.scratch / "prescient.json"
    theirs = old = stored(name) if options.reuse else None
    if not old:
        data = installed_folder() / "SourceData"
        usage = timed(name, [*peer_command("prescient"), data, options.hours, target])
        theirs = store(name, usage | json.loads(target.read_text()))
    run = ours("dc", options, "-c", "dc")
    notes = [agreement("demands", abs(theirs["demand_mwh"] / run["demand_mwh"] - 1), 0.01)]
    if options.hours == 24:  # Over a few hours, the costs show little but the initial states.
        keys = "--set", "plant.network=dc", "--set", "controller.dc.loss_blocks=0"
        lead = theirs["seconds"] / ours("dc-plant", options, "-c", "dc", *keys)["seconds"]
        keys += tuple(word for key in AS_PRESCIENT for word in ("--set", key))
        cost = ours("as-prescient", options, "-c", "dc", *keys)["cost"]["dc"]
        notes.append(f"lossless and on a DC plant, as Prescient's is, {lead:.0f} times faster")
        both = f"with its devices and forecast, costs of ${cost:,.0f} and ${theirs['cost']:,.0f}"
        notes.append(agreement(both, abs(cost / theirs["cost"] - 1), 0.02))
    notes += [remarks(run), *([f"Prescient timed on {old['date']}"] if old else [])]
    measure = "A whole day as a process against Prescient's"
    yield faster(measure, 100, run["seconds"], theirs["seconds"], "; ".join(notes))


def ac_lp(options):
    step = ours("default", options)["step_seconds"]
    yield slower("An `ac-lp` step against a lossy `dc` step", 4, step["ac-lp"], step["dc"])


def hard_days(options):
    base = ours("default", options)["seconds"]
    for day in HARD_DAYS:
        run = ours(day, options, "--set", f"time.start={day}T00:00:00")
        measure = f"{day}, three controllers, against the default day"
        yield slower(measure, 3, run["seconds"], base, remarks(run))


def help_imports(options):
    usage = timed("help", [sys.executable, "-X", "importtime", *GRIDMPC[1:], "--help"])
    modules = re.findall(r"^import time:.*\| +(\w+)", result_file("help", ".log").read_text(), re.M)
    if "gridmpc" not in modules:
        raise RuntimeError("Python listed no imports")
    heavy = ", ".join(sorted(HEAVY.intersection(modules)))
    result = f"**missed**: it imports {heavy}" if heavy else "met"
    target = "imports no solver and no plotting library"
    yield "`gridmpc --help`", target, duration(store("help", usage)["seconds"]), "", "", result, ""


ROWS = {
    "lossless": lossless,
    "losses": losses,
    "prescient": prescient,
    "ac-lp": ac_lp,
    "hard-days": hard_days,
    "help": help_imports,
}


def show(*cells):
    print(f"| {' | '.join(cells)} |", flush=True)


def table(names, options):
    """Print each row as it is measured. Returns whether all could be."""
    show("Measure", "Target", "gridmpc", "Against", "Ratio", "Result", "Notes")
    show("---", "---", "---:", "---:", "---:", "---", "---")
    is_sound = True
    for name in names:
        try:
            for cells in ROWS[name](options):
                show(*cells)
        except RuntimeError as error:
            show(name, "", "", "", "", "**failed**", str(error))
            is_sound = False
    print(f"\n{hardware()}; one thread. Against PyPSA, mean CPU time; elsewhere, wall-clock time.")
    if options.hours < 24:
        print(f"Only the first {options.hours} h of each day were run: these are not the results.")
    return is_sound


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"of {', '.join(ROWS)}; default all")
    parser.add_argument("--reuse", action="store_true", help="take the peers' stored times, if any")
    parser.add_argument(
        "--hours", type=int, default=24, choices=range(1, 25), metavar="N", help="for a short trial"
    )
    args = parser.parse_args()
    if unknown := [name for name in args.rows if name not in ROWS]:
        parser.error(f"there is no row {unknown[0]!r}; the rows are {', '.join(ROWS)}")
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(not table(args.rows or ROWS, Options(args.hours, args.reuse, Path(scratch))))


if __name__ == "__main__":
    main()
