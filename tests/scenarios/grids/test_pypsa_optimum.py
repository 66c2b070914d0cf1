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
            keys |= some(stand_by_cost=150)
            # PyPSA's ramps also bind across a start or a stop, unless these limits are near them.
            for ramp, switch in (("up", "start_up"), ("down", "shut_down")):
                limits = {f"ramp_limit_{ramp}": 0.2, f"ramp_limit_{switch}": least + pick(0, 0.2)}
                keys |= pick({}, limits)
        else:
            keys |= some(ramp_limit_up=0.2, ramp_limit_down=0.5, p_init=10 / sign, stand_by_cost=9)
        if not any(key.startswith(("ramp", "p_init")) for key in keys):
            keys |= some(p_max_pu=chance.series(0.5, 1))
        size = pick(70, 120) / sign
        n.add("Generator", name, bus=pick(*"abc"), p_nom=size, sign=sign, carrier=name, **keys)
    wind = {"p_max_pu": chance.series(0.1, 1), **some(p_min_pu=0.05, marginal_cost=1)}
    n.add("Generator", "wind", bus=pick(*"abcd"), p_nom=50, **wind)
    taking = pick({"sign": -1, "marginal_cost": -30}, {"p_min_pu": -1, "p_max_pu": 0})
    taking = {"marginal_cost": 30, **taking, **some(ramp_limit_up=0.3)}
    n.add("Generator", "smelter", bus="c", p_nom=15, active=pick(True, False), **taking)
    n.optimize.add_load_shedding(marginal_cost=pick(0.3, 20, [0.2, 0.5, 0.5, 0.4]))


def add_changing_parts(n, chance):
    """Series of limits and costs, inflow, fixed outputs, stores, lossy links and CO2."""
    pick, some, series = chance.pick, chance.some, chance.series
    n.add("Carrier", "lignite", co2_emissions=0.4)
    keys = some(p_max_pu=series(0.3, 1), p_min_pu=series(0, 0.2), marginal_cost_quadratic=0)
    keys |= some(ramp_limit_up=0.3, ramp_limit_down=0.3)
    keys |= {"marginal_cost": pick(18, series(-20, 60)), "carrier": "lignite", "efficiency": 0.35}
    n.add("Generator", "lignite", bus=pick(*"abc"), p_nom=40, **keys)
    fixed = pick(7, series(0, 10), [np.nan, 2, 9, np.nan])
    n.add("Generator", "chp", bus=pick(*"abc"), p_nom=10, marginal_cost=pick(5, 95), p_set=fixed)
    keys = some(p_max_pu=series(0.2, 1), standing_loss=0.02, efficiency_dispatch=0.9)
    keys |= {"inflow": pick(6, series(0, 40)), "cyclic_state_of_charge": pick(True, False)}
    n.add(
        "StorageUnit",
        "dam",
        bus=pick(*"abc"),
        p_nom=15,
        p_min_pu=pick(0, -0.4),
        max_hours=2,
        **keys,
    )
    keys = some(e_min_pu=0.2, e_max_pu=0.9, standing_loss=0.03, e_cyclic=True)
    n.add(
        "Store",
        "tank",
        bus=(at := pick("b", "own", "own")),
        e_nom=30,
        e_initial=pick(10, 20),
        **keys,
    )
    if at == "own":
        n.add("Bus", "own", carrier=pick("battery", "AC"))
        keys = some(efficiency=0.9, marginal_cost=1.5, p_max_pu=series(0.3, 1))
        n.add("Link", "in", bus0="a", bus1="own", p_nom=12, **keys)
        keys = some(efficiency=0.85, marginal_cost=2, p_max_pu=series(0.3, 1))
        n.add("Link", "out", bus0="own", bus1=pick(*"aac"), p_nom=14, **keys)
    keys = some(efficiency=0.93, marginal_cost=3) | pick(
        {}, {"p_max_pu": series(0, 1)}, {"p_set": series(0, 4)}
    )
    n.add("Link", "bypass", bus0=pick(*"ab"), bus1="c", p_nom=25, **keys)
    n.add("Line", "rated", bus0="a", bus1="b", x=40, s_nom=40, s_max_pu=series(0.3, 1))


def random_network(seed, is_committed):
    chance = Chance(seed)
    pick, hours = chance.pick, chance.pick(1, 1, 0.5, 3)
    n = pypsa.Network(snapshots=pd.date_range("2030-05-01", periods=STEPS, freq=f"{hours}h"))
    n.snapshot_weightings = hours * n.snapshot_weightings
    n.add("Bus", list("abcd"), v_nom=380, carrier=["AC"] * 3 + [pick("AC", "DC", "electricity")])
    add_branches(n, chance)
    add_generators(n, chance, is_committed)
    add_changing_parts(n, chance)
    for bus in "abc":
        n.add("Load", bus, bus=bus, p_set=pick(30, chance.series(20, 90)))
    n.add("Load", "d", bus="d", **pick({"p_set": 20}, {"p_set": -20, "sign": 1}))
    keys = chance.some(efficiency_store=0.9, efficiency_dispatch=0.8, standing_loss=0.05)
    keys |= chance.some(state_of_charge_initial=pick(10, 40), p_min_pu=-0.5, marginal_cost=2)
    keys |= {"cyclic_state_of_charge": pick(True, False)}
    n.add("StorageUnit", "pump", bus=pick(*"abcd"), p_nom=20, max_hours=2, **keys)
    return n


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(int(os.environ.get("GRIDMPC_TEST_SEEDS", 4))))
def test_the_optimum_is_pypsas(seed):
    n = random_network(seed, is_committed := seed % 2)
    scenario, _ = load_with_warnings(n, AS_PYPSA | {"costs.co2": (price := 25 * (seed % 3))})
    n.generators.loc["lignite", "marginal_cost"] += (surcharge := price * 0.4 / 0.35)
    if "lignite" in n.generators_t.marginal_cost:
        n.generators_t.marginal_cost["lignite"] += surcharge
    trace = (gridmpc.commit if is_committed else gridmpc.opf)(scenario)
    n.optimize(output_flag=False, mip_rel_gap=0, include_objective_constant=False)
    assert trace.cost_total.item() == pytest.approx(n.objective, rel=1e-6)
    check_trace(trace, network="dc")
