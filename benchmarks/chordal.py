"""`opf -c sdp` on 24 hours of IEEE 14 with a battery at every bus: cliques against dense matrices.

python benchmarks/chordal.py
"""

import time

import numpy as np

import gridmpc
from controllers.dispatch.sdp import Sdp
from controllers.solvers import conic

BATTERY = {"energy_mwh": 32, "charge_mw": 8, "discharge_mw": 8, "initial_mwh": 0}


class Dense(Sdp):
    """One matrix over all buses in each step."""

    @staticmethod
    def cover(from_bus, to_bus):
        return [tuple(np.union1d(from_bus, to_bus))]


def main():
    conic.COST_SCALES = (1,)  # Retries, which only the dense form needs, would flatter the other.
    keys = {f"storage.b{bus}": BATTERY | {"bus": bus} for bus in range(1, 15)}
    scenario = gridmpc.load("ieee14", keys | {"time.step_minutes": 60})
    gridmpc.opf(gridmpc.load("ieee14", {"time.hours": 1}), "sdp")  # Loads the libraries.
    seconds = {}
    for label, solver in {"chordal": Sdp, "dense": Dense}.items():
        began = time.process_time()
        trace = gridmpc.opf(scenario, solver)
        seconds[label] = time.process_time() - began
        print(
            f"{label}: {seconds[label]:.2f} CPU s, lower bound ${trace.lower_bound.item():,.2f}, "
            f"{trace.exact.sum().item():.0f} of 24 hours exact"
        )
    print(f"chordal is {seconds['dense'] / seconds['chordal']:.1f} times faster")


if __name__ == "__main__":
    main()
