from dataclasses import replace

import numpy as np
import pytest
from pypower import api

from simulator.devices.generators import Generators
from simulator.errors import SolveError
from simulator.network.ac import ac_network
from simulator.network.grid import Branches, Buses, Grid
from simulator.network.power_flow import BusSchedule, solve_power_flow

QUIET = api.ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-11)
CASES = [api.case14, api.case30, api.case118, api.case300]


def grid_and_schedule(case):
    """A PYPOWER case with one slack bus and no reactive limits."""
    bus, gen, branch, base = (case[key] for key in ("bus", "gen", "branch", "baseMVA"))
    row = np.vectorize({number: row for row, number in enumerate(bus[:, 0])}.get)
    grid = Grid(
        base,
        Buses.build(
            bus[:, 0], shunt_mw=bus[:, 4], shunt_mvar=bus[:, 5], is_reference=bus[:, 1] == 3
        ),
        Branches.build(
            np.arange(len(branch)),
            from_bus=row(branch[:, 0]),
            to_bus=row(branch[:, 1]),
            resistance_pu=branch[:, 2],
            reactance_pu=branch[:, 3],
            charging_pu=branch[:, 4],
            tap=np.where(branch[:, 8] == 0, 1, branch[:, 8]),
            shift_degrees=branch[:, 9],
        ),
        Generators.build(np.arange(len(gen)), bus=row(gen[:, 0]), max_mw=gen[:, 8]),
    )
    setpoint = np.ones(len(bus))
    setpoint[grid.generators.bus] = gen[:, 5]
    injection = grid.at_buses(grid.generators.bus, gen[:, 1]) - bus[:, 2] - 1j * bus[:, 3]
    reach = np.where(bus[:, 1] > 1, 1e4, 0)
    return grid, BusSchedule(injection / base, 1.0 * (bus[:, 1] == 3), setpoint, -reach, reach)


def solve(grid, schedule):
    network = ac_network(grid, np.ones((len(grid.branches), 1), bool))
    return network, solve_power_flow(network, schedule, np.ones(len(grid.buses), complex))


def pypower_voltages(case):
    result, success = api.runpf(case, QUIET)
    assert success
    bus = result["bus"]
    return result, bus[:, 7] * np.exp(1j * np.radians(bus[:, 8] - bus[bus[:, 1] == 3, 8]))


@pytest.mark.parametrize("make_case", CASES)
@pytest.mark.parametrize("shift", [0, 3])
def test_voltages_and_flows_match_pypower(make_case, shift):
    case = make_case()
    case["branch"][5, 9] = shift
    network, flow = solve(*grid_and_schedule(case))
    result, voltage = pypower_voltages(case)
    np.testing.assert_allclose(flow.voltage, voltage, rtol=0, atol=1e-6)
    ends = (result["branch"][:, [13, 15]] + 1j * result["branch"][:, [14, 16]]).T
    np.testing.assert_allclose(network.flows(flow.voltage)[..., 0], ends / 100, rtol=0, atol=1e-6)


def test_shared_slack_and_reactive_limits_give_a_solution_that_pypower_confirms():
    case = api.case118()
    grid, schedule = grid_and_schedule(case)
    at, gen = grid.generators.bus, case["gen"]
    least, most = (grid.at_buses(at, gen[:, column]) / 100 for column in (4, 3))
    share = grid.at_buses(at, gen[:, 8]) / gen[:, 8].sum()
    schedule = replace(schedule, slack_share=share, min_supply=least, max_supply=most)
    _, flow = solve(grid, schedule)

    off_setpoint = (np.abs(flow.voltage) - schedule.setpoint)[at]
    assert (np.abs(off_setpoint) > 1e-4).sum() >= 5
    np.testing.assert_allclose(
        flow.supply[at][off_setpoint < -1e-7], most[at][off_setpoint < -1e-7]
    )
    np.testing.assert_allclose(flow.supply[at][off_setpoint > 1e-7], least[at][off_setpoint > 1e-7])
    gen[:, 1] += 100 * flow.slack[0] * share[at]
    gen[:, 5] = np.abs(flow.voltage[at])
    result, voltage = pypower_voltages(case)
    np.testing.assert_allclose(flow.voltage, voltage, rtol=0, atol=1e-6)
    np.testing.assert_allclose(result["gen"][:, 1], gen[:, 1], atol=1e-4)
    np.testing.assert_allclose(result["gen"][:, 2], 100 * flow.supply[at], atol=1e-4)


def test_derivatives_match_finite_differences():
    grid, schedule = grid_and_schedule(api.case14())
    network, flow = solve(grid, schedule)
    turn, rise = 1e-7 * np.random.default_rng(0).standard_normal((2, 14))
    moved = (np.abs(flow.voltage) + rise) * np.exp(1j * (np.angle(flow.voltage) + turn))

    by_angle, by_magnitude = network.injection_derivatives(flow.voltage)
    change = np.zeros(14, complex)
    np.add.at(
        change,
        network.rows,
        by_angle * turn[network.columns] + by_magnitude * rise[network.columns],
    )
    true = network.injections(moved) - network.injections(flow.voltage)
    np.testing.assert_allclose(change, true, rtol=1e-4)

    by_across, by_near, by_far = network.flow_derivatives(flow.voltage)
    near, far = network.near, network.far
    change = by_across * (turn[near] - turn[far]) + by_near * rise[near] + by_far * rise[far]
    np.testing.assert_allclose(
        change, network.flows(moved) - network.flows(flow.voltage), rtol=1e-4
    )


def test_a_load_that_no_voltage_can_carry_is_an_error():
    grid, schedule = grid_and_schedule(api.case14())
    with pytest.raises(SolveError, match="power flow"):
        solve(grid, replace(schedule, injection=50 * schedule.injection))
