"""Seeded random nets with every modelled element, against `runpp`, `rundcopp` and `runopp`."""

import numpy as np
import pytest

import gridmpc

pandapower = pytest.importorskip("pandapower")
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


def passive_net(rng):
    """A 110 kV ring with 20 and 10 kV buses under it. Its buses are numbered out of order."""
    net, u = pandapower.create_empty_network(sn_mva=rng.choice([1, 100])), rng.uniform
    index = rng.permutation(30)[:9].tolist()
    pandapower.create_buses(net, 9, [110] * 6 + [20, 20, 10], index, min_vm_pu=0.9, max_vm_pu=1.1)
    *ring, spur, medium, other, low = index
    for start, end in [*zip(ring, np.roll(ring, 1), strict=True), ring[:3:2], (ring[0], spur)]:
        pandapower.create_line_from_parameters(
            *(net, start, end, u(5, 30), u(0.05, 0.2), u(0.3, 0.4), u(0, 12), u(0.2, 0.4)),
            g_us_per_km=u(0, 0.5),
            df=u(0.8, 1),
            parallel=rng.integers(1, 3),
            max_loading_percent=u(70, 110),
        )
    net.line.loc[1, "in_service"] = rng.random() < 0.5
    pandapower.create_switch(net, ring[2], 5, "l", closed=rng.random() < 0.5)
    pandapower.create_switch(net, ring[0], spur, "b", z_ohm=rng.choice([0, 0, 0.5]))
    pandapower.create_transformer_from_parameters(
        *(net, ring[1], medium, 40, 110, 20.5, 0.3, 12, 30, 0.1, rng.choice([0, 150])),
        **{"tap_side": rng.choice(["hv", "lv"]), "tap_neutral": 0, "tap_pos": rng.integers(-2, 3)},
        **{"tap_step_percent": 1.5, "tap_changer_type": "Ratio", "parallel": rng.integers(1, 3)},
        **{"leakage_reactance_ratio_hv": u(0.2, 0.8), "df": 0.9, "max_loading_percent": 100},
    )
    pandapower.create_transformer3w(
        net, ring[3], other, low, "63/25/38 MVA 110/20/10 kV", tap_pos=1
    )
    pandapower.create_impedance(
        net, ring[1], ring[4], 0.01, 0.08, 50, gf_pu=0.001, bf_pu=0.01, gt_pu=0, bt_pu=0.03
    )
    pandapower.create_shunt(net, medium, u(-2, 2), u(0, 0.2), vn_kv=21, step=2, max_step=3)
    return net, ring, index


def random_net(seed):
    rng = np.random.default_rng(seed)
    (net, ring, buses), u = passive_net(rng), rng.uniform
    limits = {"min_q_mvar": -60, "max_q_mvar": 60}
    pandapower.create_ext_grid(net, ring[0], 1.02, u(-20, 20), min_p_mw=-20, max_p_mw=150, **limits)
    pandapower.create_poly_cost(net, 0, "ext_grid", u(20, 50), u(0, 99))
    for bus in rng.choice(ring[1:], 2, replace=False):
        free = {"controllable": rng.random() < 0.7, "in_service": rng.random() < 0.8}
        unit = pandapower.create_gen(
            net, bus, u(2, 9), 1.02, min_p_mw=0, max_p_mw=60, **free, **limits
        )
        if free["in_service"]:  # pandapower would give the cost to another unit
            pandapower.create_poly_cost(net, unit, "gen", u(10, 60), cp2_eur_per_mw2=u(0, 0.2))
    for kind in ["load"] * 7 + ["sgen", "storage"] * 2:
        create, is_free = getattr(pandapower, f"create_{kind}"), rng.random() < 0.4
        index = create(
            *(net, rng.choice(buses), u(0, 8)),
            **({"max_e_mwh": 9} if kind == "storage" else {}),
            **{"q_mvar": u(-1, 2), "scaling": u(0.5, 1.2), "controllable": is_free},
            **{"min_p_mw": -4 * (kind == "storage"), "max_p_mw": 9},
            **{"min_q_mvar": -1, "max_q_mvar": 2},
        )
        if is_free:
            pandapower.create_poly_cost(net, index, kind, u(5, 60) * (1 if kind == "sgen" else -1))
    pandapower.create_motor(net, rng.choice(buses), u(0, 2), 0.85, 92, 80, scaling=0.9)
    pandapower.create_ward(net, rng.choice(buses), *u(0, 1, 4))
    pandapower.create_xward(net, rng.choice(ring), *u(0, 1, 4), 1, 40, 1.02)
    return net, rng, ring, buses


@pytest.mark.parametrize("seed", range(6))
def test_the_power_flow_is_that_of_runpp(seed):
    net, rng, ring, buses = random_net(seed)
    net.gen["scaling"] = rng.uniform(0.5, 1.5, 2)
    pandapower.create_asymmetric_load(net, buses[-1], *rng.uniform(0, 1, 6), scaling=0.7)
    pandapower.create_asymmetric_sgen(net, buses[-2], *rng.uniform(0, 1, 6))
    pandapower.create_dcline(net, ring[1], ring[3], rng.uniform(-9, 9), 2, 0.1, 1.02, 1.02)
    if seed % 2:
        pandapower.create_ext_grid(net, ring[2], 1.02, net.ext_grid.va_degree[0] - 0.5)
    if seed % 3:
        alone = pandapower.create_bus(net, 20)
        pandapower.create_line(net, buses[-2], alone, 3, "NA2XS2Y 1x240 RM/25 12/20 kV")
        shares = {"const_z_p_percent": 40, "const_i_p_percent": 30, "const_z_q_percent": 100}
        pandapower.create_load(net, alone, 5, 3, **shares)
    found = gridmpc.flow(net).squeeze(("controller", "time")).sel(bus=net.bus.index)
    pandapower.runpp(net, numba=False, max_iteration=30, tolerance_mva=1e-9)
    true = net.res_bus.loc[net.bus.index]
    assert found.voltage.values == pytest.approx(true.vm_pu.to_numpy(), abs=1e-6)
    assert np.abs((found.angle - true.va_degree.to_numpy() + 180) % 360 - 180).max() < 1e-4
    slack = found.generation.sel(generator="ext_grid_0")
    assert slack == pytest.approx(net.res_ext_grid.p_mw[0], abs=1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_the_dc_optimum_is_that_of_rundcopp(seed):
    net, *_ = random_net(seed)
    found = gridmpc.opf(gridmpc.load(net, {"controller.dc.loss_blocks": 0}), "dc")
    pandapower.rundcopp(net)
    assert found.cost_total.item() == pytest.approx(net.res_cost, abs=0.01)


@pytest.mark.parametrize("seed", range(2))
def test_the_ac_optimum_is_that_of_runopp(seed):
    """With no ratings, since `runopp` limits the current and gridmpc the apparent power."""
    net, *_ = random_net(seed)
    net.line["max_loading_percent"] = net.trafo["max_loading_percent"] = 1000.0
    net.trafo["shift_degree"] = 0.0
    found = gridmpc.opf(net, "ac-lp")
    pandapower.runopp(net, init="pf", numba=False)
    assert found.cost_total.item() == pytest.approx(net.res_cost, abs=0.5)
