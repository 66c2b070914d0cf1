"""Whether runs of RTS-GMLC from random hours of 2020 shed load in their first step.

python -m benchmarks.first_steps [COUNT]
"""

import sys
import warnings

import numpy as np
import pandas as pd

import gridmpc


def main(count=50):
    warnings.simplefilter("ignore")
    hours = np.random.default_rng(0).choice(364 * 24, int(count), replace=False)
    shed = {}
    for start in pd.Timestamp("2020-01-01") + pd.to_timedelta(np.sort(hours), "h"):
        scenario = gridmpc.load("rts-gmlc", {"time.start": start, "time.hours": 0.25})
        shed[start] = float(gridmpc.run(scenario, "dc")["load_shed"].sum())
        print(start, f"{shed[start]:.1f} MW", flush=True)
    print(f"{sum(mw > 0 for mw in shed.values())} of {len(shed)} runs shed load")


if __name__ == "__main__":
    main(*sys.argv[1:])
