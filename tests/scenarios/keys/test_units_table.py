"""The table of units, between the case below it and the scenario's keys above it."""

import pytest
from openpyxl import Workbook

import gridmpc
from tests.scenario_files import load_with_warnings, problems_of, write_scenario

CURVE = ["cost_quadratic", "cost_slope", "cost_intercept"]


@pytest.fixture
def scenario(tmp_path):
    """In the case, G1's cost is piecewise and G2's is 0.1 p^2 + 50 p + 7."""

    def scenario(table, keys=""):
        (tmp_path / "units.csv").write_text(table)
        return write_scenario(tmp_path, f'system.units = "units.csv"\n{keys}')

    return scenario


def curve(path):
    units = gridmpc.load(path).grid.generators
    return [getattr(units, column)[1].max() for column in CURVE]


@pytest.mark.parametrize(
    ("table", "keys", "terms"),
    [
        ("name,cost_linear,cost_fixed\nG2,,100", "", [0.1, 50, 100]),
        ("name,cost_quadratic\nG2,0", "", [0, 50, 7]),
        ("name,cost_linear,cost_fixed\nG2,NA,-", "", [0.1, 50, 7]),
        ("name,cost_linear\nG2,30", "", [0, 30, 0]),
        ("name,cost_linear,cost_fixed\nG2,,100", "generator.G2.cost_linear = 9", [0, 9, 100]),
        ("name,cost_linear,cost_fixed\nG2,30,100", "generator.G2.cost_fixed = 1", [0, 30, 1]),
    ],
)
def test_an_empty_cost_keeps_the_cases_and_the_scenario_stands_over(scenario, table, keys, terms):
    assert curve(scenario(table, keys)) == terms


def test_the_scenarios_start_costs_replace_the_tables(scenario):
    path = scenario("name,start_cost\nG1,100\nG2,5", "generator.G1.start_costs = [[0,300],[8,900]]")
    units = gridmpc.load(path).grid.generators
    assert (units.start_cost.tolist(), units.warm_cost[0, 0]) == ([900, 5], 300)


def test_titles_row_numbers_and_remarks_are_ignored(scenario):
    table = """Units of the study

,Name,Owner,Cost linear,Cost source,#year,Remarks
0,G2,Acme,30,"audit, page 4",2019,n/a
# G1 is as in the case
"""
    assert curve(path := scenario(table)) == [0, 30, 0]
    assert "the column 'Owner' is taken as remarks" in load_with_warnings(path)[1]


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("name,cost_fixed\nG1,100", "line 2: generator.G1: cost_linear is needed too"),
        ("name,cost_linear\nG2,n/a", "line 2: cost_linear: 'n/a' is no value"),
        ("name,max_mw\nG2,#N/A", "line 2: max_mw: '#N/A' is no value"),
        ("name,mustrun\nG2,always", "did you mean must_run"),
        ("name,fule\nG2,coal", "did you mean fuel"),
        ("name,Pmax\nG2,80 MW", "'pmax' is no key of this table"),
        ("name,price\nG2,$30", "'price' is no key of this table"),
        ("name,online\nG2,no", "'online' is no key of this table"),
        ('name,start_costs\nG2,"[[0, 300]]"', "'start_costs' is no key of this table"),
    ],
)
def test_what_may_be_meant_as_data_is_not_passed_over(scenario, table, cause):
    assert cause in problems_of(scenario(table))


def test_the_table_may_be_a_sheet_of_a_workbook(tmp_path):
    book = Workbook()
    book.active.append(["Prices of March"])
    sheet = book.create_sheet("Units")
    for row in (["name", "cost_linear", "must_run", "min_mw"], ["G2", 1.234, True]):
        sheet.append(row)
    book.save(tmp_path / "units.xlsx")
    units = gridmpc.load(write_scenario(tmp_path, 'system.units = "units.xlsx"')).grid.generators
    assert (units.cost_slope[1, 0], units.must_run[1]) == (1.234, True)
