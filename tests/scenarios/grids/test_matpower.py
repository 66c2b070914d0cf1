import random
import re
import warnings
from dataclasses import fields

import numpy as np
import pytest

from gridmpc.runs.sources import load
from scenarios.grids.matpower import read_matpower
from simulator.devices.unit_costs import curve_cost
from simulator.errors import GridmpcWarning, InputError
from tests.scenario_files import mutated

CASE = """function mpc = small
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
    30 3 0 0 0 0 1 1.00 0 230 1 1.1 0.9;
    7 1 75 20 2 19 4 0.98 0 230 1 1.06 0.94;
];
mpc.gen = [
    30 40 0 60 -50 1.03 100 1 100 10;
];
mpc.branch = [
    30 7 0.01 0.1 0.02 150 160 170 0 0 1 -360 360;
];
mpc.gencost = [
    2 500 0 3 0.1 20 5;
];
"""
UNIT = "30 40 0 60 -50 1.03 100 1 100 10;"
LINE = "30 7 0.01 0.1 0.02 150 160 170 0 0 1 -360 360;"
COST = "2 500 0 3 0.1 20 5;"


def edited(*changes):
    text = CASE
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return text


TWO_UNITS = edited(UNIT, UNIT * 2, COST, COST * 2)


@pytest.fixture
def read(tmp_path):
    def read(text):
        path = tmp_path / "case.m"
        path.write_text(text, encoding="utf-8")
        case = read_matpower(path)

        return case.grid, case.cost_faults

    return read


def contents(grid):
    tables = grid.buses, grid.branches, grid.generators, grid.links
    return [grid.base_mva, *({f.name: getattr(t, f.name) for f in fields(t)} for t in tables)]


def first_row(table, columns):
    return [getattr(table, name)[0] for name in columns.split()]


def cost_at(grid, mw):
    return curve_cost(grid.generators, np.array([mw], dtype=float))[0]


@pytest.mark.filterwarnings("error")
def test_each_column_lands_in_its_place(read):
    grid, faults = read(CASE)
    assert not faults
    assert grid.buses.name.tolist() == [30, 7]
    assert grid.buses.is_reference.tolist() == [True, False]
    assert grid.buses.setpoint_pu.tolist() == [1.03, 0.98]
    columns = "area demand_mw demand_mvar shunt_mw shunt_mvar min_pu max_pu"
    assert first_row(grid.buses.take([1]), columns) == [4, 75, 20, 2, 19, 0.94, 1.06]
    columns = "name from_bus to_bus resistance_pu reactance_pu charging_pu rating_mva tap"
    assert first_row(grid.branches, columns) == ["L1", 0, 1, 0.01, 0.1, 0.02, 150, 1]
    columns = "name bus min_mw max_mw min_mvar max_mvar start_cost ramp_mw_per_min must_run"
    assert first_row(grid.generators, columns) == ["G1", 0, 10, 100, -50, 60, 500, np.inf, False]
    assert np.isnan(grid.generators.initial_mw[0])
    assert cost_at(grid, [0, 10, 50]) == pytest.approx([5, 215, 1255])


SAME = {
    "commas": edited(UNIT, UNIT.replace(" ", ", ")),
    "no semicolons": edited(";", ""),
    "one line": edited("[\n", "[", ";\n ", "; ", ";\n]", "]"),
    "comments": edited(UNIT, f"% it's ]; old\n{UNIT} % 1 2 3 ...\n# {UNIT}"),
    "block comments": edited(UNIT, f"%{{\n{UNIT}\n  %{{\n  %}}\n{UNIT}\n%}}\n{UNIT}"),
    "continuation": edited("60 -50", "60 ... it's 7\n% comment\n-50", "= 100", "= ...\n100"),
    "arithmetic": edited(" 75 20 2 19", " 80 - 5 4*(2+3) sqrt(4) 20-1", "-50", "-10^2/2"),
    "precedence": edited(" 75 20 2 19", " 300/2/2 2^-1*40 2^3^2/32 +19", "= 100", "= 1d2"),
    "variables": edited("mpc.bus =", "p = 75; q = 20;\nmpc.bus =", " 75 20 2", " p q (2)"),
    "another struct": edited("mpc", "s").replace("s = small", "[s] = small()"),
    "script": edited("function mpc = small", "clear all; clc\nmpc = struct();"),
    "names": CASE + "mpc.bus_name = {'50% ''A'' ...]'; \"B; }\"};\nend\n",
    "other variables": CASE + "notes = struct('a', ones(2)');\ns.x(2).y = 1;\ndisp('read')",
    "after return": CASE + "return;\nmpc.baseMVA = 1;",
    "subfunction": CASE + "function mpc = other\nmpc.baseMVA = 1;",
    "switched off": CASE + "on = 0;\nif on\nfor k = 1:2\nmpc.gen(end, k) = 0;\nend\nend",
    "switched on": edited("= 100", "= 1") + "if true\nmpc.baseMVA = 100;\nend",
    "kilowatts": edited(" 75 20", " 75000 20000")
    + "define_constants;\nmpc.bus(:, PD:QD) = mpc.bus(:, [3 4]) ./ 1e3;",
    "columns named by place": edited("-360 360", "-180 180")
    + f"[{'~, ' * 17}lo, hi] = idx_brch;\nmpc.branch(:, [lo hi]) = 2 * mpc.branch(:, [lo hi]);",
    "no angle limits": edited("-360 360", "0 0"),
    "version 1 with results": edited(
        *("mpc = ", "[baseMVA, bus, gen, branch, areas, gencost] = ", "mpc.version = '2';", ""),
        *("mpc.", "", "-360 360", "76 21 -75 -20"),
    ),
    "higher terms of zero": edited(COST, "2 500 0 4 0 0.1 20 5 0 0;"),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SAME)
def test_other_spellings_give_the_same_grid(read, name):
    np.testing.assert_equal(contents(read(SAME[name])[0]), contents(read(CASE)[0]))


@pytest.mark.parametrize(
    "statement",
    [
        "mpc.bus(2, 3) = 5;",
        "mpc.bus(:, 3) = 5;",
        "mpc.bus(:, 3) = rand(2, 1);",
        "mpc.bus(:, 3) = mpc.bus(:, 3) * mpc.bus(:, 4);",
        "mpc.bus(:, 99) = mpc.bus(:, 3);",
        "mpc.branch(1, :) = [];",
        "mpc.gen = [mpc.gen; mpc.gen];",
        "mpc = scale_load(2, mpc);",
        "mpc = struct();",
        "mpc.('baseMVA') = 1;",
        "mpc(1).baseMVA = 1;",
        "mpc.baseMVA *= 2;",
        "[mpc.bus, x] = deal(1, 2);",
        "k = 2; k(1) = 3; mpc.baseMVA = k;",
        "k = rand(1); mpc.baseMVA = k;",
        "for k = 1:2, mpc.baseMVA = k; end",
        "if 0, else, mpc.baseMVA = 1; end",
        "if 1, else, mpc.baseMVA = 1; end",
        "if 0",
        "x = evalc('mpc.baseMVA = 1');",
        "disp('a') mpc.baseMVA = 1;",
        "system('ls');",
        "more_changes",
        "clear mpc",
        "%{",
        "mpc.baseMVA = " + "(" * 5000,
        "mpc.gen = [1 2",
    ],
    ids=lambda statement: statement[:40],
)
def test_any_other_statement_is_refused_by_line(read, statement):
    with pytest.raises(InputError, match=r"case\.m, line 18: "):
        read(CASE + "% one more\n" + statement)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("7 1 75", "30 1 75", "line 6: bus row 2: bus 30 is listed twice"),
        ("7 1 75", "7.5 1 75", "line 6: bus row 2: BUS_I is 7.5"),
        ("7 1 75", "7 5 75", "line 6: bus row 2: BUS_TYPE is 5"),
        ("7 1 75", "7 1 NaN", "line 6: bus row 2: PD is not a number"),
        ("7 1 75", "7 1 1/0", "line 6: bus row 2: PD is inf"),
        ("7 1 75", "7 1 'a'", "line 6: bus row 2: text stands"),
        ("7 1 75", "7 1 7,5", "line 6: this row has 14 cells, but the row on line 5 has 13"),
        ("7 1 75", "7 1,,75", "line 6: expected a value"),
        ("7 1 75", "7 1 7.5.1", "line 6: '.1' is not expected"),
        ("7 1 75", "7 ...\n1 ...\n75kW", "line 8: 'kW' is not expected"),
        ("30 40", "31 40", "line 9: gen row 1: there is no bus 31"),
        ("100 10;", "100 110;", "line 9: gen row 1: nothing lies from PMIN 110 to PMAX 100"),
        ("100 10;", "100;", "line 9: gen has 9 columns"),
        ("30 7 0.01", "7 7 0.01", "line 12: branch row 1: both ends are at bus 7"),
        ("150 160", "-1 160", "line 12: branch row 1: RATE_A is negative"),
        ("2 500 0 3", "3 500 0 3", "line 15: gencost row 1: MODEL is 3"),
        ("2 500 0 3", "2 500 0 4", "line 15: gencost row 1: NCOST is 4"),
        ("= 100", "= 0", "line 3: baseMVA must be"),
        ("'2'", "'3'", "line 2: the version"),
        ("mpc.branch", "mpc.lines", "never sets mpc.branch"),
        ("mpc.bus = [", "mpc.gen_name = {'a'; 'b'}; mpc.bus = [", "line 4: gen_name must hold"),
    ],
)
def test_bad_data_are_named_by_line(read, old, new, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(edited(old, new))


def test_what_is_out_of_service_is_dropped_and_labels_are_kept(read):
    text = edited(
        *("0.94;", "0.94;\n1001 4 12 0 0 0 1 1 0 230 1 1.1 0.9;"),
        *(UNIT, f"7 0 0 9 -9 1.2 100 0 100 0;\n{UNIT}\n1001 0 0 9 -9 1 100 1 100 0;"),
        *(LINE, f"30 7 0 .1 0 0 0 0 1.05 0 0 0 0;\n7 1001 0 .1 0 0 0 0 0 0 1 0 0;\n{LINE}"),
        *(COST, f"2 0 0 3 -1 1 0;\n{COST}\n2 0 0 3 0 1 0;"),
    )
    with pytest.warns(GridmpcWarning) as said:
        grid, faults = read(text)
    assert re.search(r"line 7: .*bus 1001 .* 12 MW is dropped", str(said[0].message))
    clean = contents(read(CASE)[0])
    clean[2]["name"], clean[3]["name"] = ["L3"], ["G2"]
    np.testing.assert_equal(contents(grid), clean)
    assert not faults


@pytest.mark.parametrize(
    ("tail", "expected"),
    [
        ("0 0 0 0.95 -3 1 -30 20", [np.inf, 0.95, -3, -30, 20]),
        ("Inf 0 0 0 0 1 0 400", [np.inf, 1, 0, 0, np.inf]),
        ("9900 0 0 0 0 1", [9900, 1, 0, -np.inf, np.inf]),
    ],
)
def test_branch_conventions(read, tail, expected):
    grid, _ = read(edited(LINE, f"30 7 0.01 0.1 0 {tail};"))
    columns = "rating_mva tap shift_degrees min_angle_degrees max_angle_degrees"
    assert first_row(grid.branches, columns) == expected


@pytest.mark.parametrize(
    ("ramps", "mw_per_min"),
    [("5 30 60", 2), ("5 30 0", 3), ("5 0 0", 5), ("0 0 0", np.inf), ("4 4 4", 4)],
)
def test_ramps(read, ramps, mw_per_min):
    grid, _ = read(edited("100 10;", f"100 10 0 0 0 0 0 0 {ramps} 0 0;"))
    assert grid.generators.ramp_mw_per_min[0] == mw_per_min


@pytest.mark.parametrize(
    ("limits", "expected"),
    [("0 -40", [-40, 0, True]), ("0 0", [0, 0, True]), ("Inf -Inf", [-1e5, 1e5, False])],
)
def test_loads_condensers_and_unlimited_units(read, limits, expected):
    grid, _ = read(edited("100 10;", f"{limits};"))
    assert first_row(grid.generators, "min_mw max_mw must_run") == expected


@pytest.mark.parametrize(
    "names", ["{'Süd' 'CT'; 'it''s' 'ST'}", "{'Süd', 'it''s'}", "{'Süd', 'it''s'}'"]
)
def test_names_and_fuels(read, names):
    grid, _ = read(TWO_UNITS + f"mpc.gen_name = {names};\nmpc.genfuel = ['ng  '; 'coal'];")
    assert grid.generators.name.tolist() == ["Süd", "it's"]
    assert grid.generators.fuel.tolist() == ["ng", "coal"]


def test_links(read):
    rows = [f"7 30 {status} 0 0 0 0 1 1 -20 30 0 0 0 0 1 0.01" for status in (0, 1)]
    with pytest.warns(GridmpcWarning, match="LOSS1 of DC2 is a loss in both directions"):
        grid, _ = read(CASE + f"mpc.dcline = [{'; '.join(rows)}];")
    assert first_row(grid.links, "name from_bus to_bus min_mw max_mw") == ["DC2", 1, 0, -20, 30]
    assert grid.links.efficiency == 0.99


@pytest.mark.parametrize("points", [3, 5])
def test_piecewise_costs_padded_with_zeros(read, points):
    grid, faults = read(edited(COST, f"1 0 0 {points} 0 0 50 500 100 1500 0 0 0 0;"))
    assert not faults
    assert cost_at(grid, [25, 75, 76]) == pytest.approx([250, 1000, 1020])


def test_a_loads_curve_may_end_at_the_origin(read):
    grid, _ = read(edited(COST, "1 0 0 3 -40 -3000 -20 -2000 0 0;", "100 10;", "0 -40;"))
    assert cost_at(grid, [-30, -10]) == pytest.approx([-2500, -1000])


def test_curves_of_different_lengths_and_rounded_points(read):
    costs = "1 0 0 3 0 0 30 100.004 90 300; 1 0 0 3 0 0 50 500 100 1500;"
    grid, faults = read(edited(UNIT, UNIT * 2, COST, costs))
    assert not faults
    assert grid.generators.cost_slope == pytest.approx(np.array([[10 / 3, 10 / 3], [10, 20]]))


@pytest.mark.parametrize(
    ("cost", "cause"),
    [
        ("1 0 0 3 0 0 50 1000 100 1500;", "line 15: the cost of G1 is not convex: .* at 50 MW"),
        ("1 0 0 2 50 500 20 100;", "rising MW"),
        ("1 0 0 1 50 500;", "two different points"),
        ("2 0 0 3 -0.1 20 0;", "not convex"),
        ("2 0 0 4 1 0 20 0;", "degree above 2"),
        (COST * 3, "3 rows for 1 units"),
        ("", "gencost is missing"),
    ],
)
def test_a_cost_that_cannot_be_optimised_loads_as_a_fault(read, cost, cause):
    grid, faults = read(edited(COST, cost))
    assert re.search(cause, faults["G1"])
    assert np.isnan(grid.generators.cost_slope).all()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (edited(COST, COST + "\n2 0 0 3 -1 0 0;"), r"line 16 \(costs of reactive power"),
        (edited("2 500 0 3", "2 500 0 2"), "beyond NCOST"),
        (edited("0.01 0.1", "0 0"), "line 12: .* a reactance of 1e-05"),
        (edited("0 0 1 -360", "0 0 0 -360"), "line 6: .* no path to any"),
        (edited("100 10;", "Inf 10;"), "infinite PMIN or PMAX"),
        (edited("100 10;", "100 10 0 100 -50 60 -20 20;"), "capability curves"),
        (edited("mpc.version = '2';", "", "-360 360", "-30 30"), "angle limits are ignored"),
        (CASE + "mpc.reserves.req = 50;", "mpc.reserves"),
        (TWO_UNITS + "mpc.gen_name = {'a'; 'a'};", "repeated"),
    ],
    ids=lambda value: value if len(value) < 50 else "",
)
def test_what_is_not_taken_as_written_is_said(read, text, message):
    with pytest.warns(GridmpcWarning, match=message):
        read(text)


def test_limits_on_size(read, monkeypatch):
    monkeypatch.setattr("scenarios.grids.matpower.expressions.MAX_CELLS", 1000)
    with pytest.raises(InputError, match="over the limit of 1,000 cells"):
        read(CASE + "x = mpc.bus;\n" * 50 + "mpc.bus = x;")
    monkeypatch.setattr("scenarios.grids.matpower.reader.MAX_BUSES", 1)
    with pytest.raises(InputError, match="2 buses are over the limit of 1"):
        read(CASE)


def test_a_windows_file_loads_as_a_scenario(tmp_path):
    path = tmp_path / "case.m"
    path.write_bytes(CASE.replace("\n", "\r\n").encode("utf-16"))
    assert load(path).demand.actual[:, 0].tolist() == [0, 75]


PIECES = [*"[]{}();,:'\"%=-+*/^.\n ", "...", "%{\n", "Inf", "-Inf", "NaN", "1e308", "1e-320", "0"]
PIECES += ["-1", "4", "[]", "'a'", "mpc", "mpc.bus", "if ", "end", "function ", "\u0663", "é"]


def test_a_mutated_file_gives_a_sound_grid_or_an_input_error(read):
    chance, loaded = random.Random(1), 0
    sources = [*SAME.values(), edited(COST, "1 0 0 3 0 0 50 500 100 1500;")]
    sources.append(TWO_UNITS + "mpc.gen_name = {'a'; 'b'};\nmpc.genfuel = {'ng', 'ng'}';")
    sources.append(CASE + "mpc.dcline = [7 30 1 0 0 0 0 1 1 -20 30 0 0 0 0 0 0];")
    sources.append(CASE + "mpc.switch = [7 30 0 0 1 50 1];\n%column_names% a b\nmpc.own = [1 2];")
    sources.append(CASE + "mpc.storage = [7 0 0 20 100 50 70 0.8 0.9 100 -50 70 0.1 0 0 0 1];")
    for _ in range(2000):
        text = mutated(re.findall(r"[\w.]+|\W", chance.choice(sources)), PIECES, chance)
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            try:
                grid, faults = read(text)
            except InputError as error:
                assert re.search(r"case\.m, line \d+: ", str(error))  # noqa: PT017
                continue
        units, loaded = grid.generators, loaded + 1
        assert np.isfinite([grid.buses.demand_mw, grid.buses.setpoint_pu]).all()
        assert (np.hypot(grid.branches.resistance_pu, grid.branches.reactance_pu) > 0).all()
        assert (units.min_mw <= units.max_mw).all()
        has_cost = np.isfinite(curve_cost(units, units.max_mw[:, None])[:, 0])
        assert set(units.name[~has_cost]) == set(faults)
    assert loaded > 100
