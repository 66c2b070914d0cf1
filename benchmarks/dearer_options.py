"""What three options that are off by default give on RTS-GMLC, and the CPU time that they take.

python -m benchmarks.dearer_options [paths] [ac-steps] [loss-blocks]
"""

import sys
import time
import warnings

import gridmpc
from benchmarks.release import WEEKS

LOSSLESS_RISK_AWARE = {
    "plant.network": "dc",
    "controller.dc.loss_blocks": 0,
    "forecast.update": "learned",
    "commitment.look_ahead_hours": 12,
    "risk.shortage": 0.001,
    "risk.overload": 0.01,
}


def measure(label, policy, keys):
    scenario, began = gridmpc.load("rts-gmlc", keys), time.process_time()
    trace = gridmpc.run(scenario, policy, workers=1)
    seconds, table = time.process_time() - began, gridmpc.summary(trace).iloc[0]
    print(
        f"{label}: ${table.cost_total:,.0f}, {table.load_shed_mwh:.1f} MWh shed, {seconds:.0f} s, "
        f"of which {trace.solve_seconds.sum():.1f} s in the controller",
        flush=True,
    )


def paths():
    for day in ("2020-02-27", "2020-11-04", "2020-12-17"):
        for count in (0, 5):
            keys = LOSSLESS_RISK_AWARE | {"time.start": day, "risk.scenarios": count}
            measure(f"{day}, {count} paths", "dc", keys)


def ac_steps():
    for count in (1, 16):
        measure(f"{count} AC steps", "ac-lp", {"controller.ac-lp.ac_steps": count})


def loss_blocks():
    """Both policies get the same commitment, so its scatter does not enter the difference."""
    keys = {"time.hours": 168, "policy.blocks.base": "dc"}
    keys["policy.blocks.controller.dc.loss_model"] = "blocks"
    for week in WEEKS:
        scenario = gridmpc.load("rts-gmlc", keys | {"time.start": week})
        trace = gridmpc.run(scenario, ["dc", "blocks"], workers=1)
        table = gridmpc.summary(trace)[["cost_total", "load_shed_mwh", "overload_mvah"]]
        table["controller's seconds"] = trace.solve_seconds.sum("time").to_pandas()
        print(week, table.to_string(float_format="{:,.1f}".format), sep="\n", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {"paths": paths, "ac-steps": ac_steps, "loss-blocks": loss_blocks}
    for name in sys.argv[1:] or parts:
        parts[name]()
