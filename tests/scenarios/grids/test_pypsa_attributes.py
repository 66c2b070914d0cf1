"""PyPSA's attributes, each modelled or refused. Costs are worked by hand, and are PyPSA's too."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pypsa
import pytest

import gridmpc
from tests.physics import check_trace
from tests.scenario_files import problems_of

AS_PYPSA = {"controller.dc.loss_blocks": 0, "commitment.reserve_fraction": 0}
pytestmark = pytest.mark.filterwarnings(
    "ignore::FutureWarning", "ignore::DeprecationWarning", "ignore::gridmpc.GridmpcWarning"
)


@cache
def pickled_bus(hours):
    """Unpickling is much faster than building."""
    n = pypsa.Network(snapshots=pd.date_range("2031-03-04", periods=hours, freq="h"))
    n.add("Bus", "town", v_nom=380)
    return pickle.dumps(n)


def town(demand, **generators):
    """One bus, by the hour. Each generator has 100 MW unless it says otherwise."""
    n = pickle.loads(pickled_bus(len(demand)))
    n.add("Load", "homes", bus="town", p_set=demand)
    for name, keys in generators.items():
        n.add("Generator", name, **{"bus": "town", "p_nom": 100} | keys)
    return n


def cost(solve, n, keys=None):
    return solve(gridmpc.load(n, AS_PYPSA | (keys or {}))).cost_total.item()


def run(scenario):
    return gridmpc.run(scenario, "dc", workers=1)


def test_a_unit_that_is_free_to_keep_on_may_wait_and_start_high():
    rules = {"committable": True, "up_time_before": 0, "ramp_limit_up": 0.1}
    slow = {"marginal_cost": 10, "ramp_limit_start_up": 0.6, **rules}
    n = town([10, 60, 60], slow=slow, spare={"marginal_cost": 50})
    plan = gridmpc.commit(gridmpc.load(n, AS_PYPSA))
    assert [plan.cost_total.item(), plan.lower_bound.item()] == pytest.approx([500 + 1200] * 2)


@pytest.mark.parametrize("limit", ["ramp_limit_start_up", "ramp_limit_shut_down"])
def test_a_switching_limit_under_the_minimum_is_refused(limit):
    n = town([60], coal={"committable": True, "p_min_pu": 0.5, limit: 0.3})
    assert f"{limit} of generators coal is under p_min_pu" in problems_of(n)


def with_cyclic_store(demand):
    n = town(demand, coal={"marginal_cost": 10}, gas={"marginal_cost": 50})
    n.add("StorageUnit", "pump", bus="town", p_nom=30, cyclic_state_of_charge=True)
    return n


@pytest.mark.parametrize("solve", [gridmpc.opf, gridmpc.commit])
def test_the_level_of_a_cyclic_store_is_chosen(solve):
    """Full at first, it saves 30 MWh of gas. Then coal fills it again."""
    trace = solve(gridmpc.load(with_cyclic_store([140, 60]), AS_PYPSA))
    check_trace(trace, network="dc")
    assert trace.cost_total.item() == pytest.approx(1900 + 500)
    assert trace.storage_initial_mwh.item() == pytest.approx(30)


def test_a_cyclic_store_is_chosen_in_every_model_and_under_the_bound():
    scenario = gridmpc.load(with_cyclic_store([140, 60]), AS_PYPSA)
    trace = gridmpc.opf(scenario, ["ac-lp", "sdp"])
    assert trace.cost_total.values == pytest.approx([2400, 2400], rel=1e-4)
    assert gridmpc.bound(trace)["lower_bound"].max() <= 2400 + 1e-2
    assert gridmpc.site(scenario, 0).cost_total.item() == pytest.approx(2400)


def test_a_stated_level_stands_over_the_cycle():
    keys = {"storage.pump.initial_mwh": 15}
    assert cost(gridmpc.opf, with_cyclic_store([140, 60]), keys) == pytest.approx(1750 + 1250)


def test_there_is_no_standing_loss_in_the_first_snapshot():
    n = town([50], coal={"marginal_cost": 10})
    n.add(
        "StorageUnit", "pump", bus="town", p_nom=30, state_of_charge_initial=30, standing_loss=0.2
    )
    assert cost(gridmpc.opf, n) == pytest.approx(200)


@pytest.mark.parametrize(
    ("solve", "units"), [(gridmpc.opf, {"sign": 1, "marginal_cost": 1e5}), (gridmpc.commit, {})]
)
def test_a_generator_for_shed_load_gives_the_price_of_lost_load(solve, units):
    """PyPSA's default is $100 for each kWh."""
    n = town([50, 150], coal={"marginal_cost": 20})
    n.optimize.add_load_shedding(**units)
    trace = solve(gridmpc.load(n, AS_PYPSA))
    assert trace.cost_total.item() == pytest.approx(3000 + 50 * 1e5)
    assert trace.load_shed.sum() == pytest.approx(50)


@pytest.mark.parametrize("size", [1e4, 20])
def test_a_generator_for_shed_load_holds_no_reserve(size):
    """Gas starts for the reserve, and runs at its 10 MW."""
    gas = {"p_nom": 50, "p_min_pu": 0.2, "marginal_cost": 90, "stand_by_cost": 100}
    gas |= {"committable": True, "up_time_before": 0}
    shed = {"p_nom": size, "carrier": "load", "marginal_cost": 1e5}
    n = town([98, 98], coal={"marginal_cost": 20}, gas=gas, last=shed)
    assert cost(run, n, {"commitment.reserve_fraction": 0.1}) == pytest.approx(2 * (1760 + 1000))


def test_a_generator_above_the_usual_price_of_lost_load_runs_before_load_is_shed():
    assert cost(gridmpc.opf, town([50], oil={"marginal_cost": 30_000})) == pytest.approx(1.5e6)


@pytest.mark.parametrize("carrier", ["Electricity", "low voltage"])
def test_buses_may_name_their_carrier_as_electric(carrier):
    n = town([100, 120])
    n.add("Bus", "mine")
    n.buses["carrier"] = carrier
    n.add("Link", "cable", bus0="mine", bus1="town", p_nom=500)
    n.add("Generator", "coal", bus="mine", p_nom=300, marginal_cost=20)
    assert cost(gridmpc.opf, n) == pytest.approx(4400)


def two_buses(**line):
    n = town([200], gas={"p_nom": 300, "marginal_cost": 90})
    n.add("Bus", "mine", v_nom=380)
    n.add("Generator", "coal", bus="mine", p_nom=300, marginal_cost=20)
    n.add("Line", "tie", bus0="mine", bus1="town", **line)
    return n


def test_one_circuit_of_a_double_line_trips():
    """After either outage two circuits of 100 MW remain, which carry all the load."""
    kind = {"type": "Al/St 240/40 4-bundle 380.0", "length": 50}
    n = two_buses(s_nom=100, **kind)
    n.add("Line", "double", bus0="mine", bus1="town", s_nom=200, num_parallel=2, **kind)
    assert cost(gridmpc.opf, n, {"security.mode": "preventive"}) == pytest.approx(4000)


def test_a_line_without_a_rating_needs_one_for_an_optimum():
    with pytest.raises(
        gridmpc.InputError, match=r"lines tie have no s_nom.*branch.NAME.rating_mva"
    ):
        gridmpc.opf(two_buses(x=10))
    keys = {"branch.tie.rating_mva": 150}
    assert cost(gridmpc.opf, two_buses(x=10), keys) == pytest.approx(150 * 20 + 50 * 90)


def test_conductances_take_power_only_in_ac_models():
    n = town([50], coal={"marginal_cost": 10})
    n.add("ShuntImpedance", "heater", bus="town", g=2 / 380**2)
    n.buses[["v_mag_pu_min", "v_mag_pu_max"]] = 1.0
    trace = gridmpc.opf(gridmpc.load(n, AS_PYPSA), ["dc", "ac-lp", "sdp"])
    assert trace.cost_total.values == pytest.approx([500, 520, 520], rel=1e-4)


def test_a_derated_unit_holds_reserve():
    """It has 40 MW to spare, so the unit that costs $500 an hour to keep on stays off."""
    coal = {"carrier": "coal", "marginal_cost": 20, "p_max_pu": [1, 0.9]}
    gas = {"marginal_cost": 50, "committable": True, "stand_by_cost": 500}
    assert (
        cost(run, town([50, 50], coal=coal, gas=gas), {"commitment.reserve_fraction": 0.1}) == 2000
    )


def test_a_committable_unit_is_off_while_it_is_derated_under_its_minimum():
    coal = {"committable": True, "marginal_cost": 20, "p_min_pu": 0.3, "p_max_pu": [1, 0.4, 0]}
    n = town([50] * 3, coal=coal, gas={"marginal_cost": 50})
    assert cost(gridmpc.commit, n) == pytest.approx(90 * 20 + 60 * 50)


def test_a_store_with_two_links_is_one_battery():
    """It takes 40 MW at $20, and gives back 0.9 x 0.8 of that in place of gas at $90."""
    n = town([50, 150], coal={"marginal_cost": 20}, gas={"marginal_cost": 90})
    n.add("Bus", "cells", carrier="battery")
    n.add("Store", "battery", bus="cells", e_nom=80)
    n.add(
        "Link",
        ["in", "out"],
        bus0=["town", "cells"],
        bus1=["cells", "town"],
        p_nom=40,
        efficiency=[0.9, 0.8],
    )
    grid = gridmpc.load(n).grid
    assert (len(grid.buses), len(grid.links), grid.storage.discharge_mw) == (1, 0, 32)
    for solve in (run, gridmpc.opf):
        assert cost(solve, n) == pytest.approx(190 * 20 + (50 - 28.8) * 90)


def test_a_store_that_begins_under_its_least_level_is_filled_at_once():
    n = town([50, 50], coal={"marginal_cost": [30, 20]})
    n.add("Store", "tank", bus="town", e_nom=100, e_min_pu=0.1)
    assert cost(gridmpc.opf, n) == pytest.approx(60 * 30 + 50 * 20)


def test_a_stated_key_takes_the_place_of_the_networks_series():
    n = town([50, 50], coal={"marginal_cost": [30, 20]})
    assert cost(gridmpc.opf, n, {"generator.coal.cost_linear": 7}) == pytest.approx(700)


CABLE = {"bus0": "town", "bus1": "isle", "p_nom": 9}
STORE = UNIT = {"bus": "town", "p_nom": 9}
UNMODELLED = [
    ("Generator", "p_set", UNIT, 14),
    ("StorageUnit", "p_set", STORE, 4),
    ("StorageUnit", "spill_cost", STORE | {"inflow": 1}, 4),
    ("Store", "e_set", {"bus": "town", "e_nom": 9}, 4),
    ("Store", "e_max_pu", {"bus": "town", "e_nom": 9}, [1, 0.5]),
    ("Generator", "e_sum_max", UNIT, 5),
    ("Generator", "e_sum_min", UNIT, 5),
    ("Generator", "maintainable", UNIT, True),
    ("Generator", "shut_down_cost", UNIT | {"committable": True}, [5, 6]),
    ("Generator", "start_up_cost", UNIT | {"committable": True}, [5, 6]),
    ("Generator", "ramp_limit_up", UNIT, [0.1, 0.2]),
    ("StorageUnit", "state_of_charge_set", STORE, [np.nan, 3]),
    ("StorageUnit", "p_dispatch_set", STORE, 1),
    ("StorageUnit", "marginal_cost_storage", STORE, 1),
    ("StorageUnit", "marginal_cost_quadratic", STORE, 1),
    ("StorageUnit", "marginal_cost", STORE, [1, 2]),
    ("Link", "marginal_cost", CABLE, [5, 6]),
    ("Link", "efficiency", CABLE, [0.9, 0.8]),
    ("Link", "committable", CABLE, True),
    ("Link", "delay", CABLE, 1),
    ("Link", "ramp_limit_up", CABLE, 0.1),
    ("Transformer", "phase_shift_max", {"bus0": "town", "bus1": "isle", "x": 1, "s_nom": 9}, 9),
]


def test_what_would_change_the_optimum_is_refused_by_name():
    n = town([5, 5], coal={"marginal_cost": 10, "carrier": "coal"})
    n.add("Bus", "isle")
    n.add("Carrier", "coal", co2_emissions=0.3)
    n.add("GlobalConstraint", "cap", sense="<=", constant=1)
    for kind, attribute, keys, value in UNMODELLED:
        n.add(kind, f"with {attribute}", **keys, **{attribute: value})
    with pytest.raises(gridmpc.InputError, match="global_constraints cap") as caught:
        gridmpc.opf(n)
    for kind, attribute, *_ in UNMODELLED:
        named = f"{attribute} of {n.components[kind].list_name} with {attribute} is not modelled; "
        assert named in str(caught.value)


def test_what_changes_nothing_is_not_refused():
    idle = {"shut_down_cost": 5, "e_sum_max": 200, "efficiency": [0.3, 0.4], "capital_cost": 7}
    n = town([50, 50], coal={"marginal_cost": 10, "ramp_limit_up": [0.5, 0.5], **idle})
    n.add("Generator", "retired", bus="town", p_nom=9, p_set=4, active=False)
    n.add("Store", "tank", bus="town", e_nom=9, active=False)
    n.add("GlobalConstraint", "lines", type="transmission_volume_expansion_limit", constant=9)
    assert cost(gridmpc.opf, n) == pytest.approx(1000)
