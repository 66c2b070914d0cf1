"""Whether a sweep's 95% intervals hold the truth, for a fifth more storage under dc on RTS-GMLC.

    python -m benchmarks.coverage FILE.csv [--spans 366] [--set KEY=VALUE ...]

If FILE.csv does not exist, so many spans of 2020 are run and their costs are written to it. Their
mean difference is the truth. Samples are then drawn from them, as a sweep draws its own.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from gridmpc.results.files import open_lazily
from gridmpc.results.intervals import Interval, interval_of
from gridmpc.results.table import measures
from gridmpc.runs.sweep.spans import stratified_sample
from gridmpc.runs.sweep.stopping import has_precision, looks

SAMPLES, SPANS, MORE_SPANS, MOST_SPANS = 500, 24, 44, 96


def run_spans(path, spans, sets, workers):
    with tempfile.TemporaryDirectory() as folder:
        output, began = str(Path(folder, "sweep.nc")), time.perf_counter()
        words = f"-c dc --vary scale.storage=1,1.2 --spans {spans} --workers {workers} --no-report"
        arguments = [
            "sweep",
            "rts-gmlc",
            *words.split(),
            *(f"--set={x}" for x in sets),
            "-o",
            output,
        ]
        status = subprocess.call([sys.executable, "-m", "gridmpc", *arguments])
        print(f"status {status} after {time.perf_counter() - began:.0f} s")
        with open_lazily(output) as sweep:
            measures(sweep).to_dataframe().to_csv(path)


def as_drawn(whole, shed, seed, spans=SPANS):
    chosen, _ = stratified_sample(len(whole), spans, seed)
    return interval_of(whole[chosen, None], shed[chosen, None]), spans


def to_precision(whole, shed, seed, precision):
    (chosen, order), margins = stratified_sample(len(whole), MOST_SPANS, seed), []
    for count in looks(MOST_SPANS):
        used = np.sort(chosen[order[:count]])
        margins.append((found := interval_of(whole[used, None], shed[used, None])).margin)
        if has_precision(margins, precision):
            break
    return found, count


def plain(whole, _, seed, spans=SPANS):
    """Student's interval on spans that are drawn at random."""
    sample = np.random.default_rng(seed).choice(whole, spans, replace=False)
    return Interval(sample.mean(), *stats.ttest_1samp(sample, 0).confidence_interval()), spans


def report(name, draw, whole, shed):
    found, counts = zip(*(draw(whole, shed, seed) for seed in range(SAMPLES)), strict=True)
    mean, low, high = np.transpose(found)
    holds = np.mean((low <= whole.mean()) & (whole.mean() <= high))
    print(
        f"{name:28}{holds:8.1%}{np.median(high - low):10,.0f}"
        f"{np.mean((low > 0) | (high < 0)):11.0%}{mean.mean():10,.0f}{np.mean(counts):7.0f}"
    )
    return np.median([x.margin for x in found])


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--spans", type=int, default=366)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--set", action="append", default=[])
    asked = parser.parse_args()
    if not asked.file.exists():
        run_spans(asked.file, asked.spans, asked.set, asked.workers)
    table = (
        pd.read_csv(asked.file)
        .pivot(index="span", columns="scale.storage")
        .dropna(subset=[("cost_total", 1), ("cost_total", 1.2)])
    )
    whole, shed = ((table[x, 1.2] - table[x, 1]).to_numpy() for x in ("cost_total", "cost_shed"))
    print(f"{len(whole)} spans: mean ${whole.mean():,.0f}, standard deviation ${whole.std():,.0f}")
    print(f"Shed load differs in {np.count_nonzero(shed)}, by ${shed.mean():,.0f} a span")
    print(f"{'':28}{'Holds':>8}{'Width, $':>10}{'Excludes 0':>11}{'Mean, $':>10}{'Spans':>7}")
    report("At random, Student's t", plain, whole, shed)
    margin = report("As a sweep draws them", as_drawn, whole, shed)
    report("At random, Student's t", partial(plain, spans=MORE_SPANS), whole, shed)
    report("As a sweep draws them", partial(as_drawn, spans=MORE_SPANS), whole, shed)
    report("… without shed load", partial(as_drawn, spans=MORE_SPANS), whole - shed, 0 * shed)
    for precision in np.round([margin, 0.7 * margin], -2):
        name = f"With --precision {precision:.0f}"
        report(name, partial(to_precision, precision=precision), whole, shed)


if __name__ == "__main__":
    main()
