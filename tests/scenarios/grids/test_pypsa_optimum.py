"""Seeded random networks that mix all that is read, against PyPSA's own optimum."""

import os

import numpy as np
import pandas as pd
import pypsa
import pytest

import gridmpc
from tests.physics import check_trace
from tests.scenario_files import load_with_warnings

STEPS = 4
AS_PYPSA = {"controller.dc.loss_blocks": 0, "commitment.reserve_fraction": 0}
pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")


class Chance:
    def __init__(self, seed):
        self.generator = np.random.default_rng(seed)

    def pick(self, *values):
        return values[self.generator.integers(len(values))]

    def series(self, low, high):
        return self.generator.uniform(low, high, STEPS).round(2)

    def some(self, **keys):
        return {name: value for name, value in keys.items() if self.pick(0, 0, 1)}


def add_branches(n, chance):
    """A meshed grid of a, b and c, and a link to d."""
    pick, some = chance.pick, chance.some
    for name, start, end in (("ab", "a", "b"), ("bc", "b", "c"), ("spare", "a", "c")):
        typed = {"type": "Al/St 240/40 4-bundle 380.0", "length": pick(40, 90), "num_parallel": 2}
        keys = pick(typed, {"x": pick(10, 30), "r": 1, "g": pick(0, 1e-5)})
        keys |= some(s_max_pu=pick(0.7, [0.8] * STEPS), v_ang_max=0.4)
        active = name != "spare" or pick(True, False)
        n.add("Line", name, bus0=start, bus1=end, s_nom=pick(60, 150), active=active, **keys)
    keys = some(tap_ratio=1.08, tap_side=1, phase_shift=pick(-0.3, 0.2), v_ang_max=0.8, g=0.001)
    keys = pick(
        {"x": 0.03, "s_nom": 120, **keys}, {"type": "160 MVA 380/110 kV", "tap_position": 2}
    )
    n.add("Transformer", "ca", bus0="c", bus1="a", model="pi", **keys)
    n.add("Link", "cable", bus0="b", bus1="d", p_nom=30, **some(p_min_pu=-1, p_max_pu=0.5))
    n.add("ShuntImpedance", "bank", bus="b", g=pick(0, 2e-5), b=1e-5)


def add_generators(n, chance, is_committed):
    pick, some = chance.pick, chance.some
    for name in ("coal", "gas", "oil"):
        sign, price = pick(1, 1, 1e-3), pick(12, 25, 40, 70)
        keys = {"marginal_cost": sign * pick(price, price, price * chance.series(0.3, 2))}
        keys |= some(p_max_pu=pick(0.8, 1.2, [0.9] * STEPS), efficiency=0.4, shut_down_cost=250)
        if is_committed and name != "oil":
            least, was_on = pick(0, 0.2, 0.4), pick(0, 1, 3)
            keys |= {"committable": True, "p_min_pu": least, "up_time_before": was_on}
            keys |= some(min_up_time=3, min_down_time=2, start_up_cost=400)
            keys |= some(p_init=50 / sign) if was_on else some(down_time_before=1)
            if np.ndim(keys["marginal_cost"]) == 0:
                keys |= some(stand_by_cost=150)
            # PyPSA's ramps also bind across a start or a stop, unless these limits are near them.
            for ramp, switch in (("up", "start_up"), ("down", "shut_down")):
                limits = {f"ramp_limit_{ramp}": 0.2, f"ramp_limit_{switch}": least + pick(0, 0.2)}
                keys |= pick({}, limits)
        else:
            keys |= some(ramp_limit_up=0.2, ramp_limit_down=0.5, p_init=10 / sign, stand_by_cost=9)
        size = pick(70, 120) / sign
        n.add("Generator", name, bus=pick(*"abc"), p_nom=size, sign=sign, carrier=name, **keys)
    wind = {"p_max_pu": chance.series(0.1, 1), **some(p_min_pu=0.05, marginal_cost=1)}
    n.add("Generator", "wind", bus=pick(*"abcd"), p_nom=50, **wind)
    taking = pick({"sign": -1, "marginal_cost": -30}, {"p_min_pu": -1, "p_max_pu": 0})
    taking = {"marginal_cost": 30, **taking, **some(ramp_limit_up=0.3)}
    n.add("Generator", "smelter", bus="c", p_nom=15, active=pick(True, False), **taking)
    n.optimize.add_load_shedding(marginal_cost=pick(0.3, 20, [0.2, 0.5, 0.5, 0.4]))


def random_network(seed, is_committed):
    chance = Chance(seed)
    pick, hours = chance.pick, chance.pick(1, 1, 0.5, 3)
    n = pypsa.Network(snapshots=pd.date_range("2030-05-01", periods=STEPS, freq=f"{hours}h"))
    n.snapshot_weightings = hours * n.snapshot_weightings
    n.add("Bus", list("abcd"), v_nom=380, carrier=["AC"] * 3 + [pick("AC", "DC", "electricity")])
    add_branches(n, chance)
    add_generators(n, chance, is_committed)
    for bus in "abc":
        n.add("Load", bus, bus=bus, p_set=pick(30, chance.series(20, 90)))
    n.add("Load", "d", bus="d", **pick({"p_set": 20}, {"p_set": -20, "sign": 1}))
    keys = chance.some(efficiency_store=0.9, efficiency_dispatch=0.8, standing_loss=0.05)
    keys |= chance.some(state_of_charge_initial=pick(10, 40), p_min_pu=-0.5, marginal_cost=2)
    keys |= {"cyclic_state_of_charge": pick(True, False)}
    n.add("StorageUnit", "pump", bus=pick(*"abcd"), p_nom=20, max_hours=2, **keys)
    return n


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(int(os.environ.get("GRIDMPC_TEST_SEEDS", 2))))
def test_the_optimum_is_pypsas(seed):
    n = random_network(seed, is_committed := seed % 2)
    scenario, _ = load_with_warnings(n, AS_PYPSA)
    trace = (gridmpc.commit if is_committed else gridmpc.opf)(scenario)
    n.optimize(output_flag=False, mip_rel_gap=0, include_objective_constant=False)
    assert trace.cost_total.item() == pytest.approx(n.objective, rel=1e-6)
    check_trace(trace, network="dc")
