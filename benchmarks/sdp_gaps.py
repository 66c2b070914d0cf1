"""`opf -c sdp` against the AC optima that PGLib-OPF publishes in its BASELINE.md.

    python benchmarks/sdp_gaps.py [typical|api|sad] [MAX_BUSES] [MIN_BUSES]

Each dispatch is checked by PYPOWER's network equations, which share no code with gridmpc.
"""

import sys
import time
import warnings

from pglib import published_optima, worst_breach

import gridmpc


def row(path, optimum):
    began = time.process_time()
    try:
        trace = gridmpc.opf(path, "sdp")
    except gridmpc.SolveError as error:
        return [str(error)]
    bound, verdict = trace.lower_bound.item(), "exact" if trace.exact.item() else "inexact"
    return [
        f"{1 - bound / optimum:z.2%}",
        f"{trace.lower_bound_tolerance.item() / bound:.0e}",
        f"{trace.rank_ratio.item():.0e}",
        verdict + ", not repaired" * (trace.status.item() == 2),
        f"{trace.cost_total.item() / optimum - 1:+z.2%}",
        f"{worst_breach(path, trace):.0e}",
        f"{time.process_time() - began:.1f}",
    ]


def main(*choice):
    warnings.simplefilter("ignore")
    print("| Case | Gap | Tolerance | Rank ratio | Verdict | Dispatch | Breach, p.u. | CPU s |")
    print("| --- | ---: | ---: | ---: | --- | ---: | ---: | ---: |")
    for name, path, optimum in published_optima(*choice):
        print(f"| {name} | {' | '.join(row(path, optimum))} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
