"""Cost and shed load of one policy over two days from every fourth Thursday of 2020.

    python -m benchmarks.spans [--first 2020-01-02] [--wind FOLDER] [-c dc] [--set KEY=VALUE ...]

`--wind` takes a folder with wind.csv and wind_forecast.csv, in place of RTS-GMLC's wind. Tune on
another `--first` day than the one that is reported. To measure an earlier release, run this file
as a script with that release's source in PYTHONPATH.
"""

import argparse
import time
import tomllib
import warnings
from pathlib import Path

import pandas as pd

import gridmpc

COLUMNS = ["cost_total", "load_shed_mwh", "curtailment_mwh", "overload_mvah"]


def operated(start, policy, keys):
    began = time.process_time()
    scenario = gridmpc.load("rts-gmlc", {"time.start": start, "time.hours": 48} | keys)
    row = gridmpc.summary(gridmpc.run(scenario, policy, workers=1))[COLUMNS].iloc[0]
    return dict(row) | {"cpu_seconds": time.process_time() - began}


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--first", default="2020-01-02")
    parser.add_argument("--wind", type=Path)
    parser.add_argument("-c", dest="policy", default="dc")
    parser.add_argument("--set", action="append", default=[])
    asked, rows = parser.parse_args(), {}
    keys = {x.partition("=")[0]: tomllib.loads(f"x={x.partition('=')[2]}")["x"] for x in asked.set}
    if asked.wind:
        keys["series.renewable"] = asked.wind / "wind.csv"
        keys["series.renewable_forecast"] = asked.wind / "wind_forecast.csv"
    warnings.simplefilter("ignore")
    print("start", *COLUMNS, "cpu_seconds")
    for start in pd.date_range(asked.first, "2020-12-27", freq="28D"):
        rows[start] = operated(start, asked.policy, keys)
        print(start.date(), *(f"{x:.1f}" for x in rows[start].values()), flush=True)
    print("all", *(f"{x:.1f}" for x in pd.DataFrame(rows).sum(axis=1)))


if __name__ == "__main__":
    main()
