"""pandapower's networks, against its own power flow and optimum. See `make test-pandapower`."""

import numpy as np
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
    iron = (trace.price * trace.bus_shunt_mw).sum().item()  # Its DC model leaves those losses out.
    assert trace.cost_total.item() - iron == pytest.approx(net.res_cost, rel=1e-6)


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


def test_ratings_are_the_elements_own_and_the_rest_is_named():
    net = networks.example_simple()
    pandapower.create_asymmetric_load(net, 5, 0.1)
    pandapower.create_dcline(net, 4, 6, 0.5, 1, 0, 1, 1, max_p_mw=2)
    with pytest.warns(gridmpc.GridmpcWarning, match="table asymmetric_load.*dclines"):
        loaded = gridmpc.load(net)
    ratings = loaded.table("branches")["rating_mva"]
    assert ratings["trafo_0"] == net.trafo["sn_mva"][0]
    assert ratings["line_1"] == pytest.approx(np.sqrt(3) * 20 * net.line["max_i_ka"][1])
    assert loaded.grid.links.max_mw.tolist() == [2]
    with pytest.raises(gridmpc.InputError, match=r"no costs.*system\.units"):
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


def test_a_link_runs_its_own_way_and_second_slacks_and_options_are_named():
    pandapower.create_dcline(net := two_buses(), 0, 1, -1, 0, 0, 1, 1, max_p_mw=3)
    pandapower.create_ext_grid(net, 1)
    pandapower.set_user_pf_options(net, trafo_model="pi")
    loaded, said = load_with_warnings(net)
    assert loaded.table("links").loc["dcline_0", ["min_mw", "max_mw"]].tolist() == [-3, 0]
    assert "user_pf_options trafo_model" in said
    assert "second reference bus" in said
    net.load["p_mw"] = np.nan
    assert "p_mw of load 0 is not a number" in problems_of(net)


def test_a_unit_with_no_cost_is_not_free_beside_piecewise_ones():
    net = two_buses()
    net["poly_cost"] = net.poly_cost[:0]
    pandapower.create_pwl_cost(net, 0, "ext_grid", [[0, 2, 10]])
    with pytest.raises(gridmpc.InputError, match="cost of gen_1 is missing"):
        gridmpc.opf(net)
