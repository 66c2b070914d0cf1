"""Each field of a RAW file that changes a flow or a cost is modelled, or refused by name."""

import numpy as np
import pytest
from scipy.optimize import brentq

import gridmpc
from tests.scenario_files import problems_of
from tests.scenarios.grids.test_psse import BUSES, LOAD, UNIT, behind, raw, solved

FEEDER, PV_BUS = "1,2,'1',0.01,0.1", "2,'B',115,2"
COSTS = {"generator.1_G.cost_linear": 10, "time.hours": 1, "commitment.reserve_fraction": 0}


def feeder(folder, version=33, **sections):
    """50 MW and 20 MVAr behind 0.01 + 0.1j."""
    return raw(folder, version, **{"bus": BUSES[:2], "line": [FEEDER]} | sections)


def far_voltage(path, keys=None):
    return solved(gridmpc.load(path, keys)).voltage.sel(bus=2).item()


def expected(mva=50 + 20j, shunt_pu=0j, z=0.01 + 0.1j):
    """By Thevenin's theorem, a shunt at the load changes the source and its impedance."""
    return pytest.approx(abs(behind(1 / (1 + z * shunt_pu), z / (1 + z * shunt_pu), mva)))


def machine(name="W", mvar=2, setpoint=1.03, remote=0, mode=0, factor=1):
    limits = f"10,{mvar},90,-90,{setpoint},{remote},100,0,1,0,0,1,1,100,30,0"
    return f"2,'{name}',{limits},1,1,0,1,0,1,0,1,{mode},{factor}"


@pytest.mark.parametrize(
    "sections",
    [
        {"line": [FEEDER, "2,3,'1',0.01,0.1,0,0,0,0,0.1,-0.3,0,0,1"]},
        {"transformer": ["2,3,0,'T',1,1,1,0.1,-0.3", "0,0.2", "1", "1"]},
        {"vsc": ["'V',1,5", "2,2,1,8,1.1", "3,1,1,300"]},
        {"dc": ["'L',1,5,30,300", "2", "3"]},
    ],
)
def test_what_leads_to_an_isolated_bus_leaves_nothing_behind(tmp_path, sections):
    assert far_voltage(feeder(tmp_path, bus=[*BUSES[:2], "3,'C',115,4"], **sections)) == expected()


def test_a_branch_that_is_out_takes_its_shunts_with_it(tmp_path):
    path = feeder(tmp_path, line=[FEEDER, "1,2,'2',0.01,0.1,0,0,0,0,0,0.1,0.01,-0.3"])
    assert far_voltage(path) == expected(shunt_pu=0.01 - 0.3j, z=0.005 + 0.05j)
    assert far_voltage(path, {"branch.1-2_2.in_service": False}) == expected()
    event = {"kind": "outage", "target": "branch", "name": "1-2_2"}
    trace = gridmpc.run(
        gridmpc.load(path, COSTS | {"event": [event], "commitment.voltage_schedule": False}), "dc"
    )
    assert trace.voltage.values[0, -1, 1] == expected()


@pytest.mark.parametrize(
    ("mode", "factor", "mvar"), [(3, 0.8, 7.5), (3, -0.8, -7.5), (3, 1, 0), (4, 1, 2)]
)
def test_a_unit_of_fixed_reactive_power_holds_no_voltage(tmp_path, mode, factor, mvar):
    fixed, buses = machine(mode=mode, factor=factor), [BUSES[0], PV_BUS]
    path = feeder(tmp_path, bus=buses, unit=[UNIT, fixed])
    assert far_voltage(path) == expected(40 + 1j * (20 - mvar))
    found = solved(feeder(tmp_path, bus=buses, unit=[UNIT, machine("G", setpoint=1.01), fixed]))
    assert found.voltage.values[1] == pytest.approx(1.01)
    assert found.generation_mvar.values[2] == pytest.approx(mvar)


def test_a_switched_shunt_of_version_34_ends_with_its_node(tmp_path):
    shunt = "2,1,0,1,1.03,0.98,0,100,'',10,2,10" + ",0" * 15
    assert far_voltage(feeder(tmp_path, 34, switched=[shunt])) == expected(shunt_pu=0.1j)


@pytest.mark.parametrize("name", ["O'HARA 1    ", "JONES' FARM", "JONES'", "L'A/B'C"])
@pytest.mark.parametrize("separator", [",", " "])
def test_a_name_may_hold_an_apostrophe(tmp_path, name, separator):
    bus = separator.join(["2", f"'{name}'", "115", "1", "7"]) + " / it's here"
    assert gridmpc.load(feeder(tmp_path, bus=[BUSES[0], bus])).grid.buses.area.tolist() == [1, 7]


@pytest.mark.parametrize(
    "sections",
    [
        {"line": [FEEDER, "9000,2,'1',0.02,0.1,0,0,0,0,0,0,0,0,0"]},
        {"line": [FEEDER, "1,2,'1',0.02,0.1,0,0,0,0,0,0,0,0,0"]},
        {"load": [LOAD, "9,'1',0,1,1,5"]},
        {"shunt": ["9,'1',0,0,5"]},
        {"unit": [UNIT, "9,'1',0,0,0,0,1,0,100,0,1,0,0,1,0,100,0,9,1,1,0,1,0,1,0,1,3,0"]},
        {"transformer": ["1,9,0,'T',1,1,1,0,0,2,'',0", "0,0.2", "1", "1"]},
        {"switched": ["9,1,0,0,1,1,0,100,'',50"]},
        {"facts": ["'F',1,9,0"]},
        {"multi": ["'M',1,1,0,0", "9,2", "1,9"]},
        {"induction": ["2,'1',0"]},
    ],
)
def test_a_record_that_is_out_of_service_is_passed_over(tmp_path, sections):
    assert far_voltage(feeder(tmp_path, **sections)) == expected()


def test_a_load_that_is_listed_twice_is_refused(tmp_path):
    assert "line 8: load 2_1 is listed twice" in problems_of(feeder(tmp_path, load=[LOAD, LOAD]))


@pytest.mark.parametrize("stored_pu", [1, 0.9])
def test_in_a_flow_loads_follow_the_voltage(tmp_path, stored_pu):
    path = feeder(
        tmp_path,
        bus=[BUSES[0], f"2,'B',115,1,1,1,1,{stored_pu}"],
        load=["2,'1',1,1,1,20,5,30,10,40,-25"],
    )
    found = far_voltage(path)
    assert found == expected(20 + 5j + (30 + 10j) * found, shunt_pu=0.4 - 0.25j)


@pytest.mark.parametrize(
    ("version", "table", "ratio", "degrees", "factor"),
    [
        (33, ["7,0.9,0.8,1.1,1.2"], 1.05, 0, 1.1),
        (33, ["7,-30,2,0,1,30,2,0,0"], 1, 15, 1.5),
        (33, ["7,0.9,0.8,1.0,1.2"], 1.05, 0, 1.2),
        (35, ["7,0.9,0.8,0,1.0,1,0", "1.1,1.2,0.2,0,0,0", "8,1,1,0"], 1.05, 0, 1.1 + 0.1j),
    ],
)
def test_a_table_corrects_a_transformers_impedance(
    tmp_path, version, table, ratio, degrees, factor
):
    winding = f"{ratio},0,{degrees}" + ",0" * (10 if version == 33 else 20) + ",7"
    lines = ["1,2,0,'T'", "0.01,0.1", winding, "1"]
    path = feeder(tmp_path, version, line=[], transformer=lines, correction=table)
    true = behind(1 / ratio, (0.01 + 0.1j) * factor, 50 + 20j)
    assert far_voltage(path) == pytest.approx(abs(true))


def test_a_statcom_holds_its_voltage_as_far_as_it_can(tmp_path):
    path = feeder(tmp_path, facts=["'F',2,0,1,0,0,1.02,15"])
    assert far_voltage(path) == pytest.approx(1.02)
    assert solved(path, reactive_limits=True).voltage.values[1] == expected(50 + 5j)
    assert gridmpc.opf(gridmpc.load(path, COSTS), "ac-lp").generation_mvar.values[0, 0, 1] > 14


def test_a_flow_has_the_losses_and_the_voltage_control_of_a_vsc_line(tmp_path):
    """200 A at 100 kV through 5 ohms: 0.2 MW in the line, and 0.1 + 0.4 MW in each converter."""
    converters = ["1,1,1,100,1,100,2", "2,2,1,19.3,1.01,100,2"]
    found = solved(feeder(tmp_path, vsc=["'V',1,5", *converters]))
    assert found.voltage.values == pytest.approx([1, 1.01])
    assert found.generation.values[0] - found.flow_from.item() == pytest.approx(20.5)
    assert found.flow_to.item() == pytest.approx(19.3 - 50)


@pytest.mark.parametrize("order", [f"1,10,{200 + 40 / 9}", "1,10,-200", "2,10,666.6666667"])
def test_a_flow_has_the_losses_and_the_reactive_demand_of_a_two_terminal_line(tmp_path, order):
    """At 300 kV and 2/3 kA. With no commutating reactance, the power factor is cos(angle)."""
    lines = [f"'L',{order},300", "1,1,15,15", "2,1,20,20"]
    found = solved(feeder(tmp_path, load=["2,'1',1,1,1,250,-60"], dc=lines))
    sent = (200 + 10 * 4 / 9) * (1 + 1j * np.tan(np.radians(15)))
    assert found.generation.item() - found.flow_from.item() == pytest.approx(sent.real)
    assert found.served_mvar.values[0] == pytest.approx(sent.imag)
    assert found.voltage.values[1] == expected(50 + 1j * (200 * np.tan(np.radians(20)) - 60))


def test_a_rectifier_at_its_limits_lowers_the_dc_voltage(tmp_path):
    """Against the fundamental of a bridge's current, found by integrating its wave."""
    rectifier = "1,1,30,10,0,20,230,0.8,1,1.1,1"
    found = solved(feeder(tmp_path, dc=["'L',1,0,100,300", rectifier, "2,1,80,0"]))
    peak, start = np.sqrt(2) * 230 * 0.8, np.radians(10)
    current = brentq(lambda i: 3 / np.pi * (peak * np.cos(start) - 20 * i) * i - 100, 0, 1)
    angle = np.linspace(start, start + 1, 200_001)
    rising = np.minimum(peak / 40 * (np.cos(start) - np.cos(angle)), current)
    phasor = np.diff(rising) @ np.exp(1j * (angle[1:] + angle[:-1]) / 2)
    assert found.served_mvar.values[0] == pytest.approx(100 * phasor.imag / phasor.real, rel=1e-4)


def test_the_steps_of_a_shunt_combine_in_any_way_if_it_says_so(tmp_path):
    for method, settings in ((0, [0, 10, 35]), (1, [0, 10, 25, 35])):
        path = feeder(tmp_path, switched=[f"2,1,{method},1,1.03,0.98,0,100,'',10,1,10,1,25"])
        assert gridmpc.load(path).grid.regulators.settings.tolist() == [settings]


def test_a_unit_with_no_stated_minimum_does_not_buy_power(tmp_path):
    path = feeder(tmp_path, unit=["1,'G'", "1,'H'"])
    keys = COSTS | {"generator.1_H.cost_linear": 50, "controller.dc.loss_blocks": 0}
    assert gridmpc.opf(gridmpc.load(path, keys)).cost_total.item() == pytest.approx(500)


def test_remote_control_is_kept_where_the_stored_voltages_meet_it(tmp_path):
    buses = [BUSES[0], PV_BUS + ",1,1,1,1.02,-3", "3,'C',115,1,1,1,1,1.02,-3.0001"]
    path = raw(tmp_path, bus=buses, unit=[UNIT, machine(setpoint=1.02, remote=3)])
    assert solved(path).voltage.values == pytest.approx([1, 1.02, 1.02])


def substation(status):
    nodes = ["1,'S',0,0,0", "1,'A',2,1", "2,'B',2,1", "0"]
    return [*nodes, f"1,2,'1','CB',2,{status}", "0", "2,1,'L','1'", "2,2,'B',1,'1'", "0"]


def test_a_substation_whose_switches_are_closed_changes_nothing(tmp_path):
    assert far_voltage(feeder(tmp_path, 35, substation=substation(1) * 2)) == expected()


STUDIES = {
    "flow": gridmpc.flow,
    "dc opf": gridmpc.opf,
    "ac opf": lambda loaded: gridmpc.opf(loaded, "ac-lp"),
    "ac run": lambda loaded: gridmpc.run(loaded, "uc-gsf"),
    "dc run": lambda loaded: gridmpc.run(gridmpc.load(loaded, {"plant.network": "dc"}), "uc-gsf"),
}
AC = ["ac opf", "ac run"]
OPTIMA = ["dc opf", *AC, "dc run"]


def check_refused_only_for(source, keys, name, cause, studies):
    loaded = gridmpc.load(source, keys)
    for study, solve in STUDIES.items():
        if study in studies:
            with pytest.raises(gridmpc.InputError, match=rf'{cause}.*system.ignore = \["{name}"\]'):
                solve(loaded)
        else:
            assert solve(loaded).load_shed.sum() < 1e-3
    ignoring = gridmpc.load(source, keys | {"system.ignore": [name]})
    assert STUDIES[studies[0]](ignoring).load_shed.sum() < 1e-3


def changer(fields):
    return {"transformer": ["1,2,0,'T'", "0,0.2", f"1,0,0,0,0,0,{fields}", "1"]}


@pytest.mark.parametrize(
    ("sections", "name", "cause", "studies"),
    [
        ({"facts": ["'F',1,2,1,30"]}, "facts", "line 24: a FACTS", [*STUDIES]),
        ({"multi": ["'M',1,1,0,1", "2,2", "1,2"]}, "multi_terminal_dc", "multi-", [*STUDIES]),
        ({"gne": ["'G','M',1,2,0,0,0", "1,1,2"]}, "gne_devices", "GNE", [*STUDIES]),
        ({"induction": ["2,'1',1"]}, "induction_machines", "induction", [*STUDIES]),
        ({"substation": substation(0)}, "substations", "open switches", [*STUDIES]),
        (changer("0,0,0,0,0,0,0,7"), "impedance_correction", "TAB", [*STUDIES]),
        ({"vsc": ["'V',1,5", "2,2,1,8", "1,1,1,300"]}, "dc_line_losses", "RDC", OPTIMA),
        (
            {"dc": ["'L',1,0,30,300", "1,1,15,15", "2,1,20,20"]},
            *("converter_reactive_power", "reactive demand", AC),
        ),
        (
            {"vsc": ["'V',1,0", "2,2,2,8,0.9", "1,1,1,300"]},
            *("converter_reactive_power", "MODE 2", ["flow", *AC]),
        ),
        ({"load": ["2,'1',1,1,1,0,0,50"]}, "voltage_dependent_loads", "IP", AC),
        ({"unit": [UNIT, machine(mode=2, factor=0.9)]}, "power_factors", "WMOD", AC),
        (
            {"bus": [BUSES[0], PV_BUS, BUSES[2]], "line": [FEEDER, "2,3,'1',0,0.1"]}
            | {"unit": [UNIT, machine(remote=3)]},
            *("remote_voltage_control", "IREG", ["flow", "ac run"]),
        ),
        (changer("3,0,30,-30,20,10"), "regulator_controls", "COD", ["ac run"]),
        (changer("1,2,1.1,0.9,1.02,0.98,33,0,0,0.1"), "regulator_controls", "CX", ["ac run"]),
    ],
)
def test_what_is_not_modelled_stops_only_the_studies_that_it_changes(
    tmp_path, sections, name, cause, studies
):
    keys = COSTS | ({"generator.2_W.cost_linear": 5} if "unit" in sections else {})
    check_refused_only_for(feeder(tmp_path, **sections), keys, name, cause, studies)
