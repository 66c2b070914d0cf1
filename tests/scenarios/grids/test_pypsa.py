"""Small PyPSA networks, against PyPSA's own optimum and power flow."""

import pickle
import sys
from functools import cache

import numpy as np
import pandas as pd
import pypsa
import pytest

import gridmpc
from tests.physics import check_trace
from tests.scenario_files import load_with_warnings, problems_of

LOSSLESS = {"controller.dc.loss_blocks": 0}
pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")


def network():
    return pickle.loads(pickled_network())


@cache
def pickled_network():
    """Unpickling is twenty times faster than building."""
    n = pypsa.Network(snapshots=pd.date_range("2030-05-01", periods=4, freq="2h"))
    n.snapshot_weightings = 2 * n.snapshot_weightings
    n.add("Bus", ["north", "south", "east", "isle"], v_nom=380)
    n.add("Bus", "town", v_nom=220)
    kind = {"type": "Al/St 240/40 4-bundle 380.0", "s_nom": 100}
    n.add("Line", "a", bus0="north", bus1="south", length=80, num_parallel=2, s_max_pu=0.7, **kind)
    n.add("Line", "b", bus0="north", bus1="east", length=50, **kind)
    steps = {"bus1": "town", "x": 0.1, "r": 0.003, "model": "pi"}
    n.add("Transformer", "a", bus0="south", s_nom=300, tap_ratio=1.05, **steps)
    n.add("Transformer", "t", bus0="east", s_nom=200, tap_ratio=0.97, tap_side=1, **steps)
    n.add("Link", "cable", bus0="town", bus1="isle", p_nom=15, p_min_pu=-1)
    n.add("Load", "homes", bus="town", p_set=[60, 150, 190, 90], q_set=20)
    n.add("Load", "port", bus="isle", p_set=20)
    n.add("Generator", "coal", bus="north", p_nom=300, marginal_cost=20, control="Slack")
    n.add("Generator", "gas", bus="town", p_nom=200, marginal_cost=[70, 50, 90, 60], p_min_pu=0.05)
    n.add("Generator", "oil", bus="isle", p_nom=30, marginal_cost=80, marginal_cost_quadratic=0)
    wind = {"carrier": "Wind Onshore", "p_max_pu": [0.9, 0.2, 0.1, 0.6], "marginal_cost": 1}
    n.add("Generator", "farm", bus="east", p_nom=80, **wind)
    losses = {"efficiency_store": 0.9, "efficiency_dispatch": 0.95, "standing_loss": 0.01}
    n.add("StorageUnit", "pump", bus="town", p_nom=20, max_hours=3, marginal_cost=3, **losses)
    return pickle.dumps(n)


def optimum(n):
    n.optimize(solver_name="highs", output_flag=False, include_objective_constant=False)
    return n.objective


@pytest.fixture(scope="module")
def best():
    return optimum(network())


@pytest.mark.parametrize("form", ["live", "grid.nc", "folder"])
def test_the_optimum_is_pypsas_from_every_form(tmp_path, best, form):
    n = network()
    if form != "live":
        (n.export_to_netcdf if form == "grid.nc" else n.export_to_csv_folder)(tmp_path / form)
    trace = gridmpc.opf(gridmpc.load(n if form == "live" else tmp_path / form, LOSSLESS))
    assert trace.cost_total.item() == pytest.approx(best, rel=1e-6)
    assert trace.bus.values.tolist() == ["north", "south", "east", "isle", "town"]
    assert (trace.attrs["step_minutes"], trace.renewable_kind.item()) == (120, "wind")


@pytest.mark.slow
def test_commitment_is_pypsas():
    n = network()
    rules = {"min_up_time": 2, "up_time_before": 0, "down_time_before": 5, "p_min_pu": 0.4}
    costs = {"marginal_cost": 30, "start_up_cost": 500, "stand_by_cost": 900}
    n.add("Generator", "peak", bus="town", p_nom=100, committable=True, **rules, **costs)
    plan = gridmpc.commit(gridmpc.load(n, {"commitment.reserve_fraction": 0}))
    assert plan.cost_total.item() == pytest.approx(optimum(n), rel=1e-6)
    assert plan.committed.values[:, -1].tolist() == n.generators_t.status["peak"].round().tolist()
    assert 0 < plan.committed.values[:, -1].sum() < 4


def test_the_power_flow_is_pypsas():
    n = network()
    for kind, name in (("Link", "cable"), ("Load", "port"), ("Generator", "oil"), ("Bus", "isle")):
        n.remove(kind, name)
    n.generators.loc["gas", ["p_set", "q_set"]] = 25, 5
    found = gridmpc.flow(n)
    n.pf(n.snapshots[0])
    assert found.voltage.values.ravel() == pytest.approx(n.buses_t.v_mag_pu.iloc[0], abs=1e-6)
    assert found.angle.values.ravel() == pytest.approx(
        np.degrees(n.buses_t.v_ang.iloc[0]), abs=1e-4
    )


def test_errors_are_drawn_on_its_series():
    trace = gridmpc.run(gridmpc.load(network(), {"errors.wind.model": "ar1"}), "dc", workers=1)
    check_trace(trace)
    assert trace.renewable_available.values.ravel() == pytest.approx([72, 16, 8, 48])
    assert (trace.renewable_forecast != trace.renewable_available).any()
    assert not (trace.status == 2).any()


@pytest.mark.slow
def test_capacities_must_have_been_chosen():
    n = network()
    n.generators.loc["coal", ["p_nom_extendable", "capital_cost"]] = True, 10
    assert "chooses the capacities of generators coal" in problems_of(n)
    optimum(n)
    with pytest.warns(gridmpc.GridmpcWarning, match="optimal capacities .* coal"):
        size = gridmpc.load(n).table("generators").loc["coal", "max_mw"]
    assert size == n.generators.loc["coal", "p_nom_opt"] != 300


@pytest.mark.parametrize(
    ("kind", "keys", "cause"),
    [
        ("Bus", {"carrier": "heat"}, "other carriers, at buses x"),
        ("Store", {"bus": "town", "e_nom": 5, "e_initial": 6}, "e_initial of stores x is not"),
        ("StorageUnit", {"bus": "town", "inflow": [1, np.nan, 1, 1]}, "inflow of storage_units x"),
        ("Load", {"bus": "town", "p_set": [1, np.nan, 1, 1]}, "p_set of loads x has a gap"),
        ("Link", {"bus0": "town", "bus1": "isle", "efficiency": 1.1}, "efficiency of links x"),
        (
            "Link",
            {"bus0": "town", "bus1": "isle", "p_nom": 9, "p_min_pu": -1, "efficiency": 0.9},
            "x can flow backwards",
        ),
        ("Load", {"bus": "nowhere"}, "the bus of loads x is no bus"),
    ],
)
def test_what_would_change_the_answer_is_refused_by_name(kind, keys, cause):
    n = network()
    n.add(kind, "x", **keys)
    assert cause in problems_of(n)


def test_snapshots_that_are_samples_are_refused():
    n = network()
    n.snapshot_weightings["objective"] = 365.0
    assert "weighted by its length" in problems_of(n)


@pytest.mark.parametrize(("package", "file"), [("pypsa", "a.nc"), ("pandapower", "a.json")])
def test_a_missing_extra_is_named(tmp_path, monkeypatch, package, file):
    monkeypatch.setitem(sys.modules, package, None)
    (tmp_path / file).write_text('{"_class": "pandapowerNet"}')
    assert f"gridmpc[{package}]" in problems_of(tmp_path / file)


def test_pasts_and_endless_capacities_are_pypsas():
    n = pypsa.Network(snapshots=range(3))
    n.add("Bus", "town")
    n.add("Load", "homes", bus="town", p_set=100)
    unit = {"bus": "town", "p_nom": 20, "marginal_cost": 1}
    n.add("Generator", "spare", bus="town", p_nom=np.inf, marginal_cost=100)
    n.add("Generator", "slow", p_init=0, ramp_limit_up=0.25, **unit)
    n.add("Generator", "rested", committable=True, min_down_time=2, up_time_before=0, **unit)
    n.add("Generator", "resting", committable=True, min_down_time=2, down_time_before=1, **unit)
    loaded, said = load_with_warnings(n, {"commitment.reserve_fraction": 0})
    assert "infinite p_nom of generators spare" in said
    cheap_mwh = (5 + 10 + 15) + 3 * 20 + 2 * 20  # As optimize() finds.
    cost = gridmpc.commit(loaded).cost_total.item()
    assert cost == pytest.approx(cheap_mwh + 100 * (300 - cheap_mwh))


def test_the_slack_and_the_held_voltages_are_pypsas():
    n = pypsa.Network()
    n.add("Bus", ["a", "b"], v_nom=110)
    n.buses_t["v_mag_pu_set"]["a"] = [1.03]
    iron = {"g": 0.02, "tap_ratio": 1.1, "model": "pi"}
    n.add("Transformer", "t", bus0="a", bus1="b", x=0.1, s_nom=100, **iron)
    n.add("Generator", ["first", "largest"], bus=["a", "b"], p_nom=[50, 500], p_set=10)
    n.add("StorageUnit", "pump", bus="b", p_nom=5, control="PV")
    n.add("Load", "homes", bus="b", p_set=40, q_set=10)
    found = gridmpc.flow(n)
    n.pf()
    assert found.voltage.values.ravel() == pytest.approx(n.buses_t.v_mag_pu.iloc[0], abs=1e-6)
    assert found.generation.values.ravel() == pytest.approx(n.generators_t.p.iloc[0], abs=1e-4)


def test_what_no_grid_can_have_is_refused_by_name():
    n = network()
    n.lines.loc["b", "s_max_pu"], n.transformers.loc["t", "s_nom"] = 0, 0
    n.storage_units.loc["pump", ["state_of_charge_initial", "efficiency_store"]] = 61, 90
    n.generators.loc["oil", ["committable", "p_nom_mod", "p_min_pu"]] = True, 10, 1.5
    n.loads_t["p_set"]["Port"] = 5.0
    said = problems_of(n)
    for cause in (
        "lines b may carry nothing",
        "impedance of transformers t",
        "state_of_charge_initial of storage_units pump",
        "efficiency_store of storage_units pump",
        "generators oil are committed in modules",
        "p_min_pu of generators oil is above",
        "p_set of loads has columns for none of them: 'Port'",
    ):
        assert cause in said
    n.add("Generator", "x", bus="town", p_nom=9, marginal_cost={0.0: 0, 0.5: 30, 1.0: 75})
    assert "no piecewise marginal_cost is read: generators x" in problems_of(n)


def test_a_folder_that_is_written_by_hand_is_checked(tmp_path):
    def folder(**files):
        for name, text in files.items():
            (tmp_path / f"{name.replace('__', '-')}.csv").write_text(text.replace(" ", "\n"))
        return tmp_path

    folder(buses="name a", loads="name,bus homes,a", lnes="name x")
    folder(snapshots=",snapshot 0,2030-05-01T00:00 1,2030-05-01T01:00")
    folder(generators="name,bus,p_nom,cost coal,a,9,20 gas,a,,50")
    _, said = load_with_warnings(folder(loads__p_set=",homes 2030-05-01,1 2030-05-01T01:00,2"))
    for named in ("no p_nom for gas", "the file lnes.csv", "columns 'cost' of generators"):
        assert named in said
    folder(generators="name,bus,p_nom,active coal,a,#N/A,no", loads__p_set=",homes 1,2 0,1")
    said = problems_of(folder(snapshots=",snapshot 0,01/05/2030 1,02/05/2030"))
    for cause in (
        "snapshots.csv: snapshot in row 0 is '01/05/2030'",
        "generators.csv: p_nom in row coal is '#N/A', not a number",
        "generators.csv: active in row coal is 'no', not True or False",
        "loads-p_set.csv: its first column is not that of snapshots.csv",
    ):
        assert cause in said


@pytest.mark.parametrize(
    ("separator", "decimal", "encoding"),
    [(",", ".", "utf-8-sig"), (";", ",", "cp1252"), ("\t", ".", "utf-16")],
)
def test_a_folder_may_be_saved_from_a_spreadsheet(tmp_path, separator, decimal, encoding):
    files = {
        "buses": ["name", "Köln "],
        "Generators": [
            "Bus|Name|P_nom|Marginal cost|active|",
            "Köln|coal|99.5|20.5|TRUE|",
            "|||||",
        ],
        "loads": ["name|bus", "homes| Köln"],
        "loads-p_set": ["snapshot|homes", "2030-05-01 00:00|10.5", "2030-05-01 01:00|29.5"],
        "snapshots": ["snapshot|objective", "2030-05-01 00:00|1", "2030-05-01 01:00|1"],
    }
    for name, lines in files.items():
        text = "\r\n".join(lines).replace(".", decimal).replace("|", separator)
        (tmp_path / f"{name}.csv").write_bytes(text.encode(encoding))
    trace = gridmpc.opf(load_with_warnings(tmp_path)[0])
    assert trace.cost_total.item() == pytest.approx(40 * 20.5)
    assert (trace.bus.item(), trace.time.values[0]) == ("Köln", np.datetime64("2030-05-01"))


def test_data_that_pypsa_would_pass_over_are_refused(tmp_path):
    files = {
        "buses": "name\na",
        "generators": "name,bus,p_nom (kW)\ncoal,a,9",
        "loads-p_set": ",x\n0,1",
    }
    for name, text in files.items():
        (tmp_path / f"{name}.csv").write_text(text)
    said = problems_of(tmp_path)
    assert "generators.csv: PyPSA would pass over the column 'p_nom (kW)'" in said
    assert "loads-p_set.csv: there is no loads.csv" in said
