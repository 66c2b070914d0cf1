"""RAW files that are written here, against circuits worked by hand and against PYPOWER."""

import re

import numpy as np
import pytest

import gridmpc
from tests.jobs import command
from tests.physics import check_network, check_trace
from tests.scenario_files import problems_of

BUSES = ["1,'A',230,3,1,1,1,1.0,0", "2,'B / b',115,1", "3,'C',13.8,1"]
LOAD, UNIT = "2,'1',1,1,1,50,20", "1,'G',0,0,100,-100,1.0,0,{nreg}100,0,1,0,0,1,1,100,200,0"
LINES = ["1,-2,'1',0.01,0.1,0.02,{name}80,90,95", "2,3,'1',0,0.1"]
ORDER = ("bus", "load", "shunt", "unit", "line", "switch", "transformer", "area", "dc", "vsc")


def raw(folder, version=33, **sections):
    sections = {"bus": BUSES, "load": [LOAD], "unit": [UNIT], "line": LINES} | sections
    names = [name for name in ORDER if name != "switch" or version >= 34]
    names += ["correction", "multi", "", "", "", "", "facts", "switched"]
    names += ["gne", "induction", "substation"] * bool(sections.keys() - set(names))
    lines = [f"0, 100.0, {version}, 0, 0, 60 / a comment", "0 is a title", ""]
    lines += ["GENERAL, THRSHZ=0.0001", "0", "@! I,'NAME'"] * (version >= 34)
    lines += [line for name in names for line in (*sections.get(name, ()), "0")]
    added = {"nreg": "0," * (version >= 35), "name": "'x'," * (version >= 34)}
    (folder / "grid.RAW").write_text("\n".join(lines).format(**added) + "\n")
    return folder / "grid.RAW"


def solved(path, **options):
    check_network(trace := gridmpc.flow(path, **options).squeeze("controller"), "ac")
    return trace.squeeze("time")


@pytest.mark.parametrize("version", [32, 33, 34, 35])
def test_each_version_gives_the_same_grid(tmp_path, version):
    loaded = gridmpc.load(raw(tmp_path, version))
    branch, unit = loaded.table("branches").loc["1-2_1"], loaded.table("generators").loc["1_G"]
    assert branch[["reactance_pu", "rating_mva", "emergency_mva"]].tolist() == [0.1, 80, 95]
    assert unit[["min_mw", "max_mw", "max_mvar"]].tolist() == [0, 200, 100]
    assert loaded.grid.buses.demand_mvar.tolist() == [0, 20, 0]


def test_blanks_may_part_the_fields(tmp_path):
    usual, path = solved(raw(tmp_path)), raw(tmp_path)
    path.write_text(path.read_text().replace(",", " \t").replace("0.01", ".1D-1"))
    assert solved(path).losses == usual.losses > 0


def behind(source_pu, z_pu, mva):
    """The voltage at a load behind an impedance, by iterating on Ohm's law."""
    voltage = source_pu
    for _ in range(200):
        voltage = source_pu - z_pu * np.conj(mva / 100 / voltage)
    return voltage


@pytest.mark.parametrize(
    "lines",
    [
        ("1,2,0,'T',1,1,1,0.001,-0.002", "0.02,0.2", "1.05,0,10", "0.95"),
        ("1,2,0,'T',2,2,1,0.001,-0.002", "0.01,0.1,50", "241.5,0,10", "109.25"),
        ("1,2,0,'T',3,3,2,110250,0.00493052989", "5e5,0.100498756,50", "1,241.5,10", "0.9932,110"),
    ],
)
def test_one_transformer_in_each_of_its_units(tmp_path, lines):
    """Ratios of 1.05 and 0.95 about 0.02 + 0.2j, a shift of 10 degrees, and 0.1 MW in the iron."""
    found = solved(raw(tmp_path, line=LINES[1:], transformer=lines))
    inner = behind(np.exp(-1j * np.radians(10)) / 1.05, 0.02 + 0.2j, 50 + 20j)
    assert found.voltage.values[1] == pytest.approx(0.95 * abs(inner), abs=3e-5)
    assert found.angle.values[1] == pytest.approx(np.angle(inner, deg=True), abs=1e-3)
    copper = 100 * 0.02 * abs((0.5 + 0.2j) / inner) ** 2
    assert found.losses == pytest.approx(copper + 0.1, abs=1e-4)
    assert found.bus_shunt_mvar.values[0] == pytest.approx(-0.2)


@pytest.mark.parametrize(("status", "windings"), [(1, "123"), (2, "13"), (3, "12"), (4, "23")])
def test_three_windings_make_a_star(tmp_path, status, windings):
    head, between = f"1,2,3,'T',1,1,1,0,0,2,'',{status}", "0,0.3,100,0,0.5,100,0,0.4,100"
    path = raw(tmp_path, line=[], transformer=[head, between, "1", "1", "1.1"])
    legs = gridmpc.load(path).table("branches")["reactance_pu"].to_dict()
    assert legs == {f"1-2-3_T_{k}": pytest.approx(int(k) / 10) for k in windings}
    if status == 1:
        found = solved(path)
        assert found.bus.values.tolist() == [1, 2, 3, 4]
        assert found.voltage.values[1] == pytest.approx(abs(behind(1, 0.3j, 50 + 20j)))
        assert found.voltage.values[2] == pytest.approx(1.1 * found.voltage.values[3])


def test_loads_and_shunts_of_every_kind_and_status(tmp_path):
    path = raw(
        tmp_path,
        bus=[BUSES[0], "2,'B',115,1,1,1,1,0.9", BUSES[2]],
        load=["2,'1',1,1,1,5,1,10,2,100,-10", "2,'2',0,1,1,999"],
        shunt=["3,'1',1,2,30", "3,'2',0,9,9"],
        switched=["3,1,0,1,1.05,0.95,0,100,'',12,2,12", "2,1,0,0,1,1,0,100,'',50"],
    )
    with pytest.warns(gridmpc.GridmpcWarning, match=r"constant power.*line 8"):
        buses = gridmpc.load(path).table("buses")
    assert buses.loc[2, ["demand_mw", "demand_mvar"]].tolist() == pytest.approx([95, 10.9])
    assert buses["shunt_mvar"].tolist() == [0, 0, 42]


def test_dc_lines_become_links(tmp_path):
    path = raw(
        tmp_path,
        dc=["'LCC',2,5,100,300", "1", "2", "'off',0,5,9,9", "1", "2"],
        vsc=["'VSC',1,5", "3,2,1,8,1,0,0,0,40", "1,1,1,300"],
    )
    found = solved(path)
    assert found.link_flow.to_series().to_dict() == {"LCC": 30, "VSC": -8}
    assert found.link_min_mw.values.tolist() == [0, -40]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (", 33,", ", 30,", "line 1: this is version 30"),
        (", 33, 0, 0, 60", "", "line 1: it states no version"),
        (",50,20", ",5O,20", "line 8: PL of the load data is '5O', not a number"),
        ("2,3,'1'", "2,9,'1'", "line 14: there is no bus 9"),
        ("3,'C'", "2,'C'", "line 6: bus 2 is listed twice"),
        ("'A'", "'A", "line 4: a quote is out of place"),
        ("13.8,1", "13.8,1" + ",1" * 12, "line 6: 16 fields"),
        ("100,200,0", "100,200,300", "line 11: gen 1_G: nothing lies from PMIN"),
    ],
)
def test_a_wrong_file_is_refused_with_the_line(tmp_path, old, new, cause):
    path = raw(tmp_path)
    path.write_text(path.read_text().replace(old, new))
    assert cause in problems_of(path)


def test_a_file_that_is_cut_short_anywhere_is_refused(tmp_path):
    lines = (path := raw(tmp_path)).read_text().splitlines()
    for count in range(4, len(lines)):
        path.write_text("\n".join(lines[:count]))
        assert re.search(f"line {count}: the file is cut short", problems_of(path))


def test_costs_come_from_a_table(tmp_path, capsys):
    path, table = raw(tmp_path), tmp_path / "units.csv"
    status, _, error = command(capsys, "opf", path)
    assert (status, "holds no costs" in error, "system.units" in error) == (2, True, True)
    table.write_text("Name;cost_linear;must_run;min_mw;fuel\n1_G;20,5;yes;;coal\n")
    keys = {"system.units": table, "time.hours": 1, "plant.network": "dc"}
    check_trace(trace := gridmpc.run(gridmpc.load(path, keys), "uc-gsf"))
    assert (trace.cost_total.item(), trace.generator_fuel.item()) == (1025, "coal")
    cheaper = gridmpc.load(path, keys | {"generator.1_G.cost_linear": 7})
    assert cheaper.grid.generators.cost_slope.item() == 7


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("unit,cost_linear\n1_G,5", "line 1: the first row should be a header"),
        ("name,cost_liner\n1_G,5", "did you mean cost_linear"),
        ("name,cost_linear\n1_G,cheap", "line 2: cost_linear: 'cheap' is not a number"),
        ("name,cost_linear\n1_G,5\n1_G,6", "line 3: the name '1_G'"),
        ("name,cost_linear\n1_G,5,5", "line 2: a cell has no header"),
        ("name,cost_linear\n1_H,5", "line 2: generator.1_H"),
        ("name,cost_linear,min_up_hours\n1_G,5,-1", "line 2: generator.1_G.min_up_hours"),
    ],
)
def test_a_wrong_table_is_refused_with_the_line(tmp_path, text, cause):
    (tmp_path / "units.csv").write_text(text)
    assert cause in problems_of(raw(tmp_path), {"system.units": tmp_path / "units.csv"})
