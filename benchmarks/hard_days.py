"""RTS-GMLC on hard days and through outages, each audited from its trace.

python -m benchmarks.hard_days [NAME ...]
"""

import sys
import warnings

import gridmpc
from tests.physics import check_minimum_times, check_trace


def loss_of(target, name):
    return {
        "event": [{"kind": "outage", "target": target, "name": name, "start": "2020-07-10T15:00"}]
    }


RUNS = {
    "default": {},
    "perfect": {"forecast.update": "perfect"},
    "wind-short": {"time.start": "2020-04-26"},
    "wind-short-no-starts": {"time.start": "2020-04-26", "commitment.intraday": False},
    "surplus": {"time.start": "2020-11-15"},
    "congestion": {"time.start": "2020-01-15"},
    "nuclear-out": loss_of("generator", "121_NUCLEAR_1"),
    "bus-207-cut-off": loss_of("branch", "B11"),
}
COLUMNS = {
    "cost_total": ("Cost, $", ",.0f"),
    "saving_percent": ("Saving, %", ".2f"),
    "load_shed_mwh": ("Shed, MWh", ",.1f"),
    "curtailment_mwh": ("Curtailed, MWh", ",.0f"),
    "overload_mvah": ("Overload, MVA h", ",.1f"),
    "max_loading_percent": ("Highest loading, %", ".1f"),
    "max_voltage_excursion_pu": ("Worst excursion, p.u.", ".4f"),
    "fallback_steps": ("Fell back", ".0f"),
}


def main(*names):
    warnings.simplefilter("ignore")
    print("| Run | Controller |", " | ".join(label for label, _ in COLUMNS.values()), "|")
    print("| --- | --- |", " | ".join("---:" for _ in COLUMNS), "|")
    for name in names or RUNS:
        trace = gridmpc.run(gridmpc.load("rts-gmlc", RUNS[name]))
        for controller, row in gridmpc.summary(trace).iterrows():
            cells = (format(row[column], spec) for column, (_, spec) in COLUMNS.items())
            print(f"| {name} | `{controller}` |", " | ".join(cells), "|", flush=True)
        gridmpc.save(trace, f"outputs/{name}.nc", overwrite=True)
        check_trace(trace)
        if "event" not in RUNS[name]:
            check_minimum_times(trace)


if __name__ == "__main__":
    main(*sys.argv[1:])
