"""Small folders of the kind that Prescient reads, run to hand-worked costs."""

import pandas as pd
import pytest

import gridmpc
from tests.scenario_files import load_with_warnings, problems_of

KEYS = {
    "time.step_minutes": 60,
    "commitment.reserve_fraction": 0,
    "controller.dc.loss_blocks": 0,
    "plant.network": "dc",
}
SIDES = ("DAY_AHEAD", "REAL_TIME")
WIND = {"GEN UID": "wind", "Unit Type": "WIND", "PMax MW": 120}


def thermal(name, price, columns=None):
    sizes = {"GEN UID": name, "Unit Type": "STEAM", "PMax MW": 100, "Fuel Price $/MMBTU": 1}
    return sizes | {"Output_pct_0": 1, "HR_avg_0": 1000 * price} | (columns or {})


GAS = thermal("gas", 50)


def write(path, rows):
    pd.DataFrame(rows, dtype=object).to_csv(path, index=False)


def hourly(name, values):
    day = {"Year": 2022, "Month": 3, "Day": 15}
    return [day | {"Period": hour, name: mw} for hour, mw in enumerate(values, 1)]


def point(folder, category, name, parameter, file, sides=SIDES):
    with (folder / "timeseries_pointers.csv").open("a") as pointers:
        pointers.writelines(f"{side},{category},{name},{parameter},{file}\n" for side in sides)


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.fixture
def make(tmp_path):
    """Units at one bus and load at another, with no optional column."""

    def make(units=(GAS, WIND), load=(60, 60), wind=(20, 20), buses=(1, 2), area=1):
        folder = tmp_path / "grid"
        folder.mkdir()
        start, end = buses
        write(folder / "bus.csv", {"Bus ID": buses, "MW Load": [0, 60], "Area": [area] * 2})
        ends = {"UID": "line", "From Bus": start, "To Bus": end}
        write(folder / "branch.csv", [ends | {"X": 0.02, "Cont Rating": 500}])
        write(folder / "gen.csv", [{"Bus ID": start} | unit for unit in units])
        write(folder / "load.csv", hourly(area, load))
        (folder / "simulation_objects.csv").write_text(
            "Simulation_Parameters,DAY_AHEAD,REAL_TIME\nPeriod_Resolution,3600,3600\n"
        )
        (folder / "timeseries_pointers.csv").write_text(
            "Simulation,Category,Object,Parameter,Data File\n"
        )
        point(folder, "Area", area, "MW Load", "load.csv")
        if wind:
            write(folder / "wind.csv", hourly("wind", wind))
            point(folder, "Generator", "wind", "PMax MW", "wind.csv")
        return folder

    return make


def cost(folder, keys=None):
    return gridmpc.run(gridmpc.load(folder, KEYS | (keys or {})), "dc").cost_total.item()


def warning(folder):
    return load_with_warnings(folder)[1]


def test_the_fewest_columns_and_blank_cells(make):
    folder = make([GAS | {"PMin MW": 0, "Ramp Rate MW/Min": "NA"}, WIND])
    assert cost(folder) == pytest.approx(2 * 40 * 50)
    said = warning(folder)
    assert "gen.csv line 2 has no Ramp Rate MW/Min, so it is taken as unlimited" in said
    assert "branch.csv has no R, so it is taken as 0" in said
    assert "not modelled" not in said


def test_infinite_limits_and_text_in_cells_that_are_not_read(make):
    folder = make([GAS | {"Ramp Rate MW/Min": "inf"}, WIND | {"HR_avg_0": "no fuel"}])
    edit(folder / "branch.csv", "500", "Inf")
    assert cost(folder) == pytest.approx(4000)
    assert "gen.csv column HR_avg_0 (for WIND)" in warning(folder)


def test_a_start_takes_the_coldest_heat_that_is_given(make):
    heats = {"Start Heat Cold MBTU": "", "Start Heat Warm MBTU": 300, "Start Heat Hot MBTU": 100}
    folder = make([GAS | heats, WIND])
    write(folder / "initial_status.csv", {"gas": [-5]})
    assert cost(folder) == pytest.approx(4000 + 300)


def test_buses_and_areas_may_have_names(make):
    folder = make(buses=("Hill", "Town"), area="North")
    assert cost(folder) == pytest.approx(4000)
    half = {"kind": "scale", "target": "demand", "area": "North", "factor": 0.5}
    assert cost(folder, {"event": [half]}) == pytest.approx(2 * 10 * 50)


def test_named_buses_pass_through_every_command(make, tmp_path):
    folder = make([thermal("coal", 10), GAS], (50, 130), None, ("Hill", "Town"), "North")
    scenario = gridmpc.load(folder, KEYS)
    trace = gridmpc.open_trace(gridmpc.save(gridmpc.run(scenario, "dc"), tmp_path / "run.nc"))
    assert trace.bus.values.tolist() == ["Hill", "Town"]
    assert trace.cost_total.item() == pytest.approx(1500 + 30 * 50)
    assert gridmpc.opf(scenario).cost_total.item() == pytest.approx(3000)
    assert gridmpc.site(scenario, 30, candidates=["Town"]).cost_total.item() == pytest.approx(1800)


def test_a_bus_number_may_be_spelled_differently_in_each_file(make):
    folder = make()
    edit(folder / "bus.csv", "\n1,0,1\n2,60,1", "\n1.000,0,1.0\n02,60,1.0")
    assert gridmpc.load(folder).grid.buses.name.tolist() == [1, 2]
    assert cost(folder) == pytest.approx(4000)


def test_a_renewables_running_cost(make):
    assert cost(make([GAS, WIND | {"VOM": 6}])) == pytest.approx(4000 + 40 * 6)


@pytest.mark.parametrize(("vom", "dollars"), [(0, 0), (60, (30 + 10) * 60 + (50 + 70) * 50)])
def test_output_lies_between_a_minimum_and_a_maximum_series(make, vom, dollars):
    folder = make([GAS, WIND | {"VOM": vom}], load=(80, 80), wind=(100, 100))
    write(folder / "least.csv", hourly("wind", [30, 10]))
    point(folder, "Generator", "wind", "PMin MW", "least.csv")
    assert cost(folder) == pytest.approx(dollars)


@pytest.mark.parametrize("sides", [SIDES, SIDES[:1]])
def test_one_series_for_both_limits_makes_a_plant_must_take(make, sides):
    folder = make([GAS, WIND | {"VOM": 60}])
    point(folder, "Generator", "wind", "PMin MW", "./WIND.csv", sides)
    assert gridmpc.load(folder).grid.renewables.must_take.all()
    assert cost(folder) == pytest.approx(4000 + 40 * 60)


def test_a_static_minimum_holds_as_far_as_it_is_available(make):
    folder = make([GAS, WIND | {"VOM": 60, "PMin MW": 15}], wind=(20, 5))
    assert cost(folder) == pytest.approx((15 + 5) * 60 + (45 + 55) * 50)


@pytest.mark.parametrize(
    ("status", "dollars"),
    [
        ({"steam": [-2, 0], "gas": [10, 60]}, 120 * 50 + 120 * 10),
        ({"steam": [-4], "gas": [10]}, 240 * 10),
        ({"steam": [9, 40], "gas": [1, 20]}, 240 * 10 + 2 * 20 * (50 - 10)),
    ],
)
def test_initial_status_counts_towards_minimum_times(make, status, dollars):
    steam = thermal("steam", 10, {"PMin MW": 20, "Min Down Time Hr": 4})
    gas = GAS | {"PMin MW": 20, "Min Up Time Hr": 3}
    folder = make([steam, gas], load=[60] * 4, wind=None)
    write(folder / "initial_status.csv", status)
    assert cost(folder) == pytest.approx(dollars)


def test_a_machines_setpoint_holds_its_bus_and_one_that_loses_is_named(make):
    folder = make([GAS | {"V Setpoint p.u.": 1.04}, WIND | {"V Setpoint p.u.": 1}])
    scenario, said = load_with_warnings(folder)
    trace = gridmpc.run(gridmpc.load(scenario, {"commitment.voltage_schedule": False}), "uc-gsf")
    assert trace.voltage.sel(bus=1).values == pytest.approx(1.04)
    assert "gen.csv column V Setpoint p.u. (for WIND)" in said


def test_a_battery_in_prescients_columns(make):
    folder = make([thermal("coal", 10), GAS], load=(50, 130), wind=None)
    sizes = {"Max Volume GWh": 0.1, "Initial Volume GWh": 0, "Inflow Limit GWh": 0.05}
    running = {"Rating MVA": 50, "Charge Efficiency": 0.75, "Discharge Cost": 2}
    write(folder / "storage.csv", [{"GEN UID": "coal", "Storage": "cells"} | sizes | running])
    assert cost(folder) == pytest.approx((150 + 40) * 10 + 30 * 2)


def test_series_with_a_row_for_each_day_or_with_stamps(make):
    folder = make()
    day = {"Year": 2022, "Month": 3, "Day": 15}
    write(folder / "load.csv", [day | {hour: 60 + hour for hour in range(1, 25)}])
    write(folder / "wind.csv", {"time": ["2022-03-15 00:00", "2022-03-15 01:00"], "wind": [20, 30]})
    assert cost(folder) == pytest.approx((41 + 32) * 50)


def test_a_zones_load_is_read_unless_an_area_gives_it(make):
    folder = make()
    write(folder / "bus.csv", {"Bus ID": [1, 2], "MW Load": [0, 60], "Area": 1, "Zone": "east"})
    write(folder / "zone.csv", hourly("east", [30, 30]))
    point(folder, "Zone", "east", "MW Load", "zone.csv")
    assert cost(folder) == pytest.approx(4000)
    assert "the series MW Load of Zone east" in warning(folder)
    edit(folder / "timeseries_pointers.csv", "Area,1", "Area,9")
    assert cost(folder) == pytest.approx(2 * 10 * 50)
    assert "the series MW Load of Area 9" in warning(folder)


def test_one_warning_names_all_that_is_unread(make, tmp_path):
    folder = make([GAS | {"In Service": 0}, WIND | {"Min Up Time Hr": 3}])
    folder = folder.rename(tmp_path / "SourceData")
    write(folder / "wind.csv", [row | {"spare": 5} for row in hourly("wind", [20, 20])])
    write(folder / "initial_status.csv", {"gas": [5, 40, 12], "ghost": [1, 1, 1]})
    point(folder, "Generator", "gas", "Fuel Price", "absent.csv")
    for name in ("SourceData/interfaces.csv", "SourceData/README.md", "outages.xlsx"):
        (tmp_path / name).write_text("a,b\n1,2\n")
    assert set(warning(tmp_path).partition("data that are not modelled: ")[2].split("; ")) == {
        "the series Fuel Price of Generator gas",
        "gen.csv column In Service",
        "gen.csv column Min Up Time Hr (for WIND)",
        "initial_status.csv column ghost",
        "initial_status.csv column gas (for MVAr)",
        "wind.csv column spare",
        "interfaces.csv",
        "../outages.xlsx",
    }


def test_assumptions_and_a_second_reference_are_named(make):
    folder = make()
    write(folder / "bus.csv", {"Bus ID": [1, 2], "MW Load": ["", 60], "Bus Type": "Ref", "Area": 1})
    write(folder / "initial_status.csv", {"Gas 1": [5]})
    said = warning(folder)
    assert "initial_status.csv has no hours for gas" in said
    assert "bus.csv line 2 has no MW Load, so it is taken as 0" in said
    assert "bus 2, a second reference bus in the island of bus 1" in said


@pytest.mark.parametrize(
    ("file", "old", "new", "cause"),
    [
        ("timeseries_pointers.csv", "wind,PMax", "gas,PMax", "line 4: a series of PMax MW for gas"),
        ("timeseries_pointers.csv", "MW Load", "", "line 2: Parameter '' is empty"),
        ("bus.csv", "Area", "[Area]", "line 1: the column '[Area]' should be 'Area'"),
        ("gen.csv", "WIND", "Offshore", "line 3: Unit Type 'Offshore' is unknown"),
        ("gen.csv", "50000", "", "line 2: HR_avg_0 '' should be a number"),
        ("branch.csv", "line,1,2", "line,1,Town", "line 2: To Bus 'Town' is not in bus.csv"),
        ("initial_status.csv", "5\n40", "0\n40", "line 2: gas '0' should be above 0 for on"),
        ("initial_status.csv", "5\n", "-\n5\n", "line 2: gas '-' should be above 0 for on"),
        ("branch.csv", "line,", "Total,", "line 2: UID 'Total' looks like a row of sums"),
        ("initial_status.csv", "40", "140", "line 3: gas '140' is not from PMin MW to PMax MW"),
    ],
)
def test_faults_are_refused_by_line(make, file, old, new, cause):
    folder = make()
    write(folder / "initial_status.csv", {"gas": [5, 40]})
    edit(folder / file, old, new)
    assert f"{file}, {cause}" in problems_of(folder)


NUCLEAR = thermal("nuclear", 10, {"Unit Type": "NUCLEAR", "Fuel": "Nuclear", "PMax MW": 200})
TURBINE = thermal("turbine", 50, {"Unit Type": "CT", "Fuel": "NG", "PMin MW": 20})
STORE = {"GEN UID": "store", "Unit Type": "STORAGE", "PMax MW": 50, "Pump Load MW": 50}
STORE["Storage Roundtrip Efficiency"] = 100
HEAD = {"GEN UID": "store", "Max Volume GWh": 0.1, "Initial Volume GWh": 0.05}
SPIN = {"Reserve Product": "Spin_Up", "Requirement (MW)": 30}
WITHOUT_TURBINE, WITH_TURBINE = 2 * 100 * 10, 2 * (80 * 10 + 20 * 50)


def planned(folder):
    loaded = gridmpc.load(folder, KEYS | {"commitment.reserves": "case"})
    return gridmpc.commit(loaded).cost_total.item()


@pytest.mark.parametrize("has_series", [True, False])
@pytest.mark.parametrize(
    ("columns", "dollars"),
    [
        ({"Eligible Device SubCategories": "(Gas CT)"}, WITH_TURBINE),
        ({"Eligible Device SubCategories": "(Gas CT,Storage)"}, WITHOUT_TURBINE),
        ({"Eligible Device Categories": "(Storage)"}, WITHOUT_TURBINE),
        ({}, WITHOUT_TURBINE),
    ],
)
def test_who_may_hold_a_reserve_where_no_category_is_given(make, columns, dollars, has_series):
    folder = make([NUCLEAR, TURBINE, STORE], load=(100, 100), wind=None)
    write(folder / "storage.csv", [HEAD])
    write(folder / "reserves.csv", [SPIN | columns])
    if has_series:
        write(folder / "spin.csv", hourly("Spin_Up", [30, 30]))
        point(folder, "Reserve", "Spin_Up", "Requirement", "spin.csv")
    assert planned(folder) == pytest.approx(dollars)


def test_a_products_name_gives_its_area_and_only_scheduled_ones_are_held(make):
    folder = make()
    write(folder / "bus.csv", {"Bus ID": [1, 2], "MW Load": [0, 60], "Area": [2, 1]})
    write(
        folder / "reserves.csv", [SPIN | {"Reserve Product": x} for x in ("Reg_Up_R2", "Flex_Up")]
    )
    with (folder / "simulation_objects.csv").open("a") as file:
        file.write('Reserve_Products,"(Spin_Up, Reg_Up)",(Spin_Up)\n')
    products = gridmpc.load(folder, {"commitment.reserves": "case"}).table("reserves")[1:]
    assert products[["areas", "minutes"]].to_records().tolist() == [("Reg_Up_R2", "2", 5)]


@pytest.mark.parametrize(
    ("unit", "providers", "cause"),
    [
        (GAS, "(Gas CT)", "gen.csv, line 3: Category '' should be given"),
        (NUCLEAR, "(NG,Nuclear)", "gen.csv, line 2: Category '' should be given"),
        (NUCLEAR, "(Coal)", "has the Category of no thermal unit or battery"),
        (WIND | {"Unit Type": "HYDRO"}, "(Gas CT,Hydro)", "lists hydro plants"),
    ],
)
def test_providers_that_are_in_doubt_are_refused(make, unit, providers, cause):
    folder = make([TURBINE, unit], wind=None)
    write(folder / "reserves.csv", [SPIN | {"Eligible Device SubCategories": providers}])
    assert cause in problems_of(folder, {"commitment.reserves": "case"})


def test_a_store_is_not_drawn_below_its_least_charge(make):
    """Of its 50 MWh it gives 10 in the first hour, and takes them back in the second."""
    folder = make([thermal("coal", 10), GAS, STORE], load=(130, 50), wind=None)
    write(folder / "storage.csv", [HEAD | {"Min SoC": 0.4, "Discharge Cost": 2}])
    assert cost(folder) == pytest.approx(160 * 10 + 20 * 50 + 10 * 2)


@pytest.mark.parametrize(
    ("gas", "store", "head", "cause"),
    [
        ({"Pump Load MW": 9}, {}, {}, "line 2: Pump Load MW of a unit that is not STORAGE"),
        ({"PMin (MW)": 9}, {}, {}, r"'PMin \(MW\)' should be 'PMin MW'"),
        ({"Min Up Time": 9}, {}, {}, "'Min Up Time' should be 'Min Up Time Hr'"),
        ({}, {"Ramp Rate MW/Min": 0.5}, {}, "line 3: Ramp Rate MW/Min that keeps a store"),
        ({}, {}, {"Charge Cost": 3}, "line 2: Charge Cost is not modelled"),
        ({}, {}, {"Max Hourly Charge Ramp Up MW": 5}, "Max Hourly Charge Ramp Up MW that keeps"),
    ],
)
def test_what_would_change_the_answer_is_refused(make, gas, store, head, cause):
    folder = make([GAS | gas, STORE | store], wind=None)
    write(folder / "storage.csv", [HEAD | head])
    with pytest.raises(gridmpc.InputError, match=cause):
        cost(folder)


def test_a_cost_of_stopping_is_read(make):
    folder = make([GAS | {"Non Fuel Shutdown Cost $": 9}, WIND])
    assert gridmpc.load(folder).grid.generators.stop_cost.tolist() == [9]


def test_series_that_would_be_lost_are_refused(make):
    point(folder := make(), "Generator", "gas", "Fuel Price", "wind.csv")
    with pytest.raises(gridmpc.InputError, match="line 6: a series of Fuel Price for gas"):
        cost(folder)
    (folder / "simulation_objects.csv").unlink()
    assert "load.csv: the length of its periods is not known" in problems_of(folder)
    edit(folder / "timeseries_pointers.csv", "Area,1", "Area,9")
    assert "line 2: bus.csv has no Area 9, and no series is for the load" in problems_of(folder)


def test_hydro_whose_series_has_a_misspelt_name_is_refused(make):
    folder = make([GAS, WIND | {"GEN UID": "dam", "Unit Type": "HYDRO"}])
    assert "line 4: gen.csv has no wind, and no series is for dam" in problems_of(folder)
