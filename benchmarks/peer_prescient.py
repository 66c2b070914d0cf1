"""Simulate 2020-07-10 with Prescient and CBC. compare.py runs this in Prescient's own environment.

    python peer_prescient.py SOURCE_DATA HOURS RESULT.json

Prescient has the lighter task: no storage, no solar-thermal plant and no losses. It holds the
regulation and spinning reserves that have series, although it warns that it assumes none. It wants
a commitment of 24 + 16 - 1 hours for 16-step windows. It draws no figures.
"""

import json
import sys
from pathlib import Path

from prescient.simulator import Prescient


def main(source, hours, target):
    totals = {"cost": 0.0, "demand_mwh": 0.0, "shed_mwh": 0.0, "hours": 0}

    def add_hour(stats):
        totals["cost"] += stats.total_costs
        totals["demand_mwh"] += stats.total_demand
        totals["shed_mwh"] += stats.load_shedding
        totals["hours"] += 1
        Path(target).write_text(json.dumps(totals))
        if totals["hours"] == int(hours) < 24:
            sys.exit()  # Prescient itself knows only whole days.

    simulator = Prescient()
    simulator.config.plugin_context.register_for_hourly_stats(add_hour)
    simulator.simulate(
        data_path=source,
        input_format="rts-gmlc",
        output_directory=str(Path(target).with_name("prescient-output")),
        start_date="07-10-2020",
        num_days=1,
        sced_frequency_minutes=15,
        sced_horizon=16,
        ruc_horizon=39,
        ruc_mipgap=0.01,
        simulate_out_of_sample=True,
        deterministic_ruc_solver="cbc",
        sced_solver="cbc",
        disable_stackgraphs=True,
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
