"""pandapower's networks, against its own power flow and optimum. See `make test-pandapower`."""

import numpy as np
import pandas as pd
import pytest

import gridmpc
from tests.physics import check_network
from tests.scenario_files import load_with_warnings, problems_of

pandapower = pytest.importorskip("pandapower")
networks = pytest.importorskip("pandapower.networks")
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


@pytest.mark.parametrize("name", ["case24_ieee_rts", "case30", "case118"])
def test_the_dc_optimum_is_pandapowers(tmp_path, name):
    pandapower.to_json(net := getattr(networks, name)(), str(tmp_path / "net.json"))
    trace = gridmpc.opf(gridmpc.load(tmp_path / "net.json", {"controller.dc.loss_blocks": 0}))
    pandapower.rundcopp(net)
    assert trace.cost_total.item() == pytest.approx(net.res_cost, rel=1e-6)


@pytest.mark.parametrize(
    "name", ["example_simple", "create_cigre_network_mv", "example_multivoltage", "case24_ieee_rts"]
)
def test_the_power_flow_is_pandapowers(name):
    found = gridmpc.flow(net := getattr(networks, name)()).squeeze("controller")
    check_network(found, "ac")
    pandapower.runpp(net, calculate_voltage_angles=True, numba=False)
    own, true = found.squeeze("time").isel(bus=slice(len(net.bus))), net.res_bus
    assert own.bus.values.tolist() == net.bus.index.tolist()
    assert own.voltage.values == pytest.approx(true["vm_pu"].to_numpy(), abs=1e-6)
    assert np.abs((own.angle - true["va_degree"].to_numpy() + 180) % 360 - 180).max() < 1e-4
    slack = own.generation.sel(generator="ext_grid_0")
    assert slack == pytest.approx(net.res_ext_grid["p_mw"][0], abs=1e-4)


def test_a_net_with_no_costs_has_its_elements_ratings():
    net = networks.example_simple()
    pandapower.create_dcline(net, 4, 6, 0.5, 1, 0, 1, 1, max_p_mw=2)
    loaded = gridmpc.load(net)
    ratings = loaded.table("branches")["rating_mva"]
    assert ratings["trafo_0"] == net.trafo["sn_mva"][0]
    assert ratings["line_1"] == pytest.approx(np.sqrt(3) * 20 * net.line["max_i_ka"][1])
    assert loaded.grid.links.max_mw.tolist() == [2]
    with pytest.raises(gridmpc.InputError, match=r"no costs, and ext_grid_0.*system\.units"):
        gridmpc.opf(loaded)


def two_buses():
    """A load of 10 MW, with a unit at 30 $/MWh beside it and the outside grid at 10."""
    net = pandapower.create_empty_network()
    pandapower.create_buses(net, 2, 110)
    pandapower.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=2)
    pandapower.create_line(net, 0, 1, 10, "149-AL1/24-ST1A 110.0", max_loading_percent=np.nan)
    pandapower.create_load(net, 1, 10)
    pandapower.create_gens(net, [1, 1], 0, min_p_mw=0, max_p_mw=20, in_service=[False, True])
    pandapower.create_poly_costs(net, [0, 1], ["ext_grid", "gen"], [10, 30])
    return net


def test_the_cost_of_a_unit_that_is_out_goes_to_no_other():
    pandapower.create_poly_cost(net := two_buses(), 0, "gen", 999)
    pandapower.create_line(net, 0, 1, 10, "149-AL1/24-ST1A 110.0", max_loading_percent=50)
    pandapower.create_xward(net, 0, 0, 0, 0, 0, 0, 20, 1)
    loaded, said = load_with_warnings(net, {"controller.dc.loss_blocks": 0})
    assert gridmpc.opf(loaded).cost_total.item() == pytest.approx(2 * 10 + 8 * 30)
    assert "the costs of gen_0, which are not dispatched" in said


def cost_of(net, keys=None, controller="dc"):
    loaded = gridmpc.load(net, {"controller.dc.loss_blocks": 0} | (keys or {}))
    return gridmpc.opf(loaded, controller).cost_total.item()


def supplied(load_mw=50, price=20):
    """A load behind a lossless line from the outside grid, which sells up to 200 MW."""
    net = pandapower.create_empty_network()
    pandapower.create_buses(net, 2, 110)
    pandapower.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=200)
    pandapower.create_line_from_parameters(net, 0, 1, 10, 0, 0.4, 0, 2, max_loading_percent=100)
    pandapower.create_load(net, 1, load_mw)
    pandapower.create_poly_cost(net, 0, "ext_grid", price)
    return net


def feeder():
    """A 20 kV feeder with a load of 4 MW and 1.5 MVAr, and no costs."""
    net = pandapower.create_empty_network()
    pandapower.create_buses(net, 2, 20)
    limits = {"min_p_mw": 0, "max_p_mw": 30, "min_q_mvar": -10, "max_q_mvar": 10}
    pandapower.create_ext_grid(net, 0, 1.02, **limits)
    pandapower.create_line_from_parameters(net, 0, 1, 8, 0.2, 0.35, 10, 0.4)
    pandapower.create_load(net, 1, 4, 1.5)
    return net


@pytest.mark.parametrize(
    ("coefficients", "cost"),
    [
        ({"cp0_eur": 300}, 110 * 20 - 60 * 50 + 300),
        ({"cp2_eur_per_mw2": 0.5}, 80 * 20 - 30 * 50 + 0.5 * 30**2),
    ],
)
def test_a_loads_polynomial_prices_its_consumption(coefficients, cost):
    pandapower.create_load(net := supplied(), 1, 10, controllable=True, min_p_mw=0, max_p_mw=60)
    pandapower.create_poly_cost(net, 1, "load", -50, **coefficients)
    assert cost_of(net) == pytest.approx(cost)


def test_piecewise_costs_of_consumers_beside_a_quadratic_and_a_fixed_cost():
    """The load takes the 20 MW that are worth 50, and the store gives the 10 that cost 5."""
    net = supplied()
    net.poly_cost.loc[0, ["cp0_eur", "cp2_eur_per_mw2"]] = 7, 0.01
    pandapower.create_load(net, 1, 0, controllable=True, min_p_mw=0, max_p_mw=60)
    pandapower.create_pwl_cost(net, 1, "load", [[0, 20, -50], [20, 60, -10]])
    pandapower.create_storage(net, 1, 0, 99, controllable=True, min_p_mw=-10, max_p_mw=30)
    pandapower.create_pwl_cost(net, 0, "storage", [[-10, 0, -5], [0, 30, -2]])
    assert cost_of(net) == pytest.approx(7 + 60 * 20 + 0.01 * 60**2 - 20 * 50 + 10 * 5)


def test_a_unit_with_no_row_of_costs_is_free(caplog):
    pandapower.create_sgen(net := supplied(), 1, 10, controllable=True, min_p_mw=0, max_p_mw=30)
    assert cost_of(net) == pytest.approx(20 * 20)
    assert "no costs are given" not in caplog.text


def test_a_net_with_no_costs_keeps_its_limits():
    net, keys = feeder(), {"generator.ext_grid_0.cost_linear": 40}
    assert cost_of(net, keys, "ac-lp") == pytest.approx(162.96, abs=0.01)  # runopp's
    net.ext_grid["max_p_mw"] = 3.0
    pandapower.create_gen(net, 1, 1, controllable=True, min_p_mw=0, max_p_mw=5)
    keys["generator.gen_0.cost_linear"] = 90
    assert cost_of(net, keys) == pytest.approx(3 * 40 + 90)
    pandapower.create_sgen(net, 1, 0, controllable=True, min_p_mw=0, max_p_mw=0.5)
    assert cost_of(net, keys | {"generator.sgen_0.cost_linear": 2}) == pytest.approx(120 + 45 + 1)


def test_a_fixed_generators_mvar_are_not_clipped():
    pandapower.create_sgen(net := feeder(), 1, 2, 1.5, min_q_mvar=-0.3, max_q_mvar=0.3)
    assert gridmpc.flow(net).voltage.sel(bus=1).item() == pytest.approx(1.012037, abs=1e-6)


def test_a_gen_that_is_not_controllable_gives_its_scaled_power_and_stays_on():
    pandapower.create_gen(net := supplied(), 1, 20, scaling=0.5, controllable=False)
    pandapower.create_poly_cost(net, 0, "gen", 90)
    loaded = gridmpc.load(net, {"commitment.reserve_fraction": 0})
    assert gridmpc.commit(loaded).cost_total.item() == pytest.approx(40 * 20 + 10 * 90)


def test_a_capability_curve_gives_the_reactive_limits():
    curve = {"reactive_capability_curve": True, "id_q_capability_characteristic": 0}
    pandapower.create_gen(net := feeder(), 1, 1, curve_style="straightLineYValues", **curve)
    net["q_capability_curve_table"] = pd.DataFrame(
        {"id_q_capability_curve": 0, "p_mw": [0, 2], "q_min_mvar": [-4, -2], "q_max_mvar": [6, 2]}
    )
    pytest.importorskip("pandapower.control").create_q_capability_characteristics_object(net)
    unit = gridmpc.load(net).table("generators").loc["gen_0"]
    assert (unit["min_mvar"], unit["max_mvar"]) == (-3, 4)


def test_a_series_replaces_the_load_of_a_bus_behind_a_closed_switch():
    net = supplied()
    pandapower.create_switch(net, 1, pandapower.create_bus(net, 110), "b")
    net.load["bus"] = 2
    demand = pd.DataFrame({"2": [30.0]}, pd.to_datetime(["2030-01-01"]))
    assert cost_of(net, {"series.demand": demand, "time.hours": 1}) == pytest.approx(30 * 20)


def test_security_trips_one_of_two_parallel_circuits():
    """One circuit carries 60 MW, so the unit at 90 $/MWh gives the other 40."""
    net = supplied(100)
    net.line["parallel"], net.line["max_i_ka"] = 2, 60 / 110 / np.sqrt(3)
    pandapower.create_gen(net, 1, 0, min_p_mw=0, max_p_mw=100)
    pandapower.create_poly_cost(net, 0, "gen", 90)
    assert cost_of(net) == pytest.approx(100 * 20)
    assert cost_of(net, {"security.mode": "preventive"}) == pytest.approx(60 * 20 + 40 * 90)


def test_security_trips_all_three_windings():
    """Without the transformer, the 20 and 10 kV buses each import 8 MW on a path of their own.
    With any one winding out, the other two would let the idle path help."""
    net = supplied(0)
    medium, low = pandapower.create_buses(net, 2, [20, 10])
    pandapower.create_transformer3w(net, 1, medium, low, "63/25/38 MVA 110/20/10 kV")
    for bus in (medium, low):
        pandapower.create_impedance(net, 1, bus, 0, 0.02, 8)
    pandapower.create_load(net, medium, 12)
    pandapower.create_gen(net, medium, 0, min_p_mw=0, max_p_mw=20)
    pandapower.create_poly_cost(net, 0, "gen", 90)
    assert cost_of(net) == pytest.approx(12 * 20)
    assert cost_of(net, {"security.mode": "preventive"}) == pytest.approx(8 * 20 + 4 * 90)


def test_a_link_runs_its_own_way_and_only_flow_takes_its_losses():
    pandapower.create_dcline(net := two_buses(), 0, 1, -1, 0, 0, 1, 1, max_p_mw=3)
    links = gridmpc.load(net).table("links")
    assert links.loc["dcline_0", ["min_mw", "max_mw"]].tolist() == [-3, 0]
    pandapower.create_poly_cost(net, 0, "dcline", 4)
    net.dcline["loss_percent"] = 2.0
    with pytest.raises(gridmpc.InputError, match=r"(?s)loss_percent.*cost of dcline_0"):
        gridmpc.opf(net)


def test_a_controllable_store_is_refused_over_time():
    net = supplied()
    pandapower.create_storage(net, 1, 0, 5, controllable=True, min_p_mw=-10, max_p_mw=10)
    with pytest.raises(gridmpc.InputError, match="storage_0 is a unit with no state of charge"):
        gridmpc.run(net, "dc")
    with pytest.raises(gridmpc.InputError, match="no state of charge"):
        cost_of(net, {"time.hours": 2})
    keys = {"time.hours": 2, "generator.storage_0.in_service": False}
    assert cost_of(net, keys) == pytest.approx(2 * 50 * 20)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda net: pandapower.create_svc(net, 1, 1, -10, 1, 145), "svc 0 is not modelled"),
        (lambda net: pandapower.create_ssc(net, 1, 0, 5), "ssc 0 is not modelled"),
        (lambda net: pandapower.create_tcsc(net, 0, 1, 1, -10, 5, 145), "tcsc 0 is not modelled"),
        (lambda net: pandapower.create_impedance(net, 0, 1, 0, 1, 9, xtf_pu=2), "by direction"),
        (lambda net: pandapower.create_load(net, 1, np.nan), "p_mw of load 1 is not a number"),
        (lambda net: net.load.replace({"bus": {1: 7}}, inplace=True), "not in the table bus"),
        (lambda net: pandapower.create_gen(net, 1, 0, min_p_mw=2, max_p_mw=1), "min_p_mw of gen_0"),
    ],
)
def test_what_cannot_be_read_is_refused_by_name(change, cause):
    change(net := supplied())
    assert cause in problems_of(net)


@pytest.mark.parametrize(
    ("column", "value", "cause"),
    [
        ("cq1_eur_per_mvar", 1, "prices reactive power"),
        ("cp2_eur_per_mw2", -1, "is not convex"),
        ("cp1_eur_per_mw", np.nan, "is not a number"),
    ],
)
def test_a_cost_that_cannot_be_optimised_is_refused_until_it_is_replaced(column, value, cause):
    (net := supplied()).poly_cost[column] = value
    with pytest.raises(gridmpc.InputError, match=f"the cost of ext_grid_0 {cause}"):
        cost_of(net)
    assert cost_of(net, {"generator.ext_grid_0.cost_linear": 3}) == pytest.approx(150)


def test_flow_follows_the_nets_options_or_refuses_them():
    net = networks.example_simple()
    net.trafo["i0_percent"] = 5.0
    pandapower.set_user_pf_options(net, trafo_model="pi", numba=False)
    found = gridmpc.flow(net).generation_mvar.sel(generator="ext_grid_0").item()
    pandapower.runpp(net)
    assert found == pytest.approx(net.res_ext_grid.q_mvar[0], abs=1e-4)
    pandapower.set_user_pf_options(net, enforce_q_lims=True)
    with pytest.raises(gridmpc.InputError, match=r"enforce_q_lims.*--reactive-limits"):
        gridmpc.flow(net)


def test_a_gen_needs_an_upper_limit_which_a_table_of_units_may_give(tmp_path):
    pandapower.create_gen(net := supplied(), 1, 20)
    with pytest.raises(gridmpc.InputError, match="gen_0 is controllable, and needs max_p_mw"):
        cost_of(net)
    (tmp_path / "units.csv").write_text("name,max_mw\ngen_0,30")
    assert cost_of(net, {"system.units": tmp_path / "units.csv"}) == pytest.approx(20 * 20)
