"""Tables and columns beyond MATPOWER's own are modelled, named or refused."""

import re

import pytest

import gridmpc
from tests import small
from tests.scenario_files import load_with_warnings, problems_of
from tests.small import case_text, line, unit

CHEAP_AND_DEAR = [unit(10, 200), unit(100, 200, bus=2)]
LOSSLESS = {"controller.dc.loss_blocks": 0, "plant.network": "dc", "time.step_minutes": 60}
ONE_HOUR = LOSSLESS | {"time.hours": 1, "commitment.reserve_fraction": 0}
STORE = "1 0 0 {energy} 100 50 50 {efficiency} 1 {rating} 0 0 0 0 0 0 {status}"


def cost(scenario, controller="dc"):
    return gridmpc.run(scenario, controller).cost_total.item()


def store(energy=0, efficiency=1, rating=50, status=1):
    row = STORE.format(energy=energy, efficiency=efficiency, rating=rating, status=status)
    return f"mpc.storage = [{row}];"


@pytest.fixture
def write(tmp_path):
    def write(extra="", units=CHEAP_AND_DEAR, lines=(), **types):
        path = tmp_path / "case.m"
        path.write_text(case_text(units, {1: 0, 2: 90}, lines, extra=extra, **types))
        return path

    return write


@pytest.mark.parametrize(
    ("state_rating_status", "dollars"),
    [("1 500 1", 900), ("1 60 1", 600 + 3000), ("0 500 1", 9000), ("1 500 0", 9000)],
)
def test_a_closed_switch_joins_its_buses_up_to_its_rating(write, state_rating_status, dollars):
    path = write(f"mpc.switch = [1 2 0 0 {state_rating_status}];")
    scenario, warnings = load_with_warnings(path, ONE_HOUR)
    assert cost(scenario) == pytest.approx(dollars)
    assert "not modelled" not in warnings


@pytest.mark.parametrize("base", [1, 100, 10_000])
@pytest.mark.parametrize(
    ("ties", "switch"), [([], "mpc.switch = [1 2 0 0 1 45 1];"), ([line(1, 2, 0, rating=45)], "")]
)
def test_a_tie_has_the_same_ohms_on_any_base(write, base, ties, switch):
    """Beside a line of twice its reactance, it takes 45 MW of 67.5."""
    lines = [line(1, 2, x=2e-5 * base / 100), *ties]
    path = write(f"mpc.baseMVA = {base};\n{switch}", lines=lines)
    assert cost(gridmpc.load(path, ONE_HOUR)) == pytest.approx(67.5 * 10 + 22.5 * 100)


@pytest.mark.parametrize("controller", small.CONTROLLERS)
def test_a_switch_in_an_ac_network(write, controller):
    scenario = gridmpc.load(write("mpc.switch = [1 2 0 0 1 500 1];"), {"time.hours": 1})
    assert cost(scenario, controller) == pytest.approx(900, rel=1e-4)


@pytest.mark.parametrize(
    ("table", "dollars"),
    [
        (store(), 1800),
        (store(status=0), 1500 + 3000),
        (store(rating=20), 1700 + 1000),
        (store(efficiency=0.5), 2000 + 500),
        ("mpc.storage = [1 0 100 50 50 1 1 50 0 0 0 0 0 1];", 1800),
        (
            "%column_names% status storage_bus energy energy_rating charge_rating discharge_rating"
            " charge_efficiency discharge_efficiency qmin qmax\n"
            "mpc.storage = [1 1 0 100 50 50 1 1 0 0];",
            1800,
        ),
    ],
)
def test_a_store_moves_cheap_energy_to_the_peak(tmp_path, table, dollars):
    units = [unit(10, 100), unit(100, 100)]
    scenario = small.scenario(tmp_path, units, [50, 130], LOSSLESS, minutes=60, extra=table)
    assert cost(scenario) == pytest.approx(dollars)


@pytest.mark.parametrize("keys", [{}, {"storage.S1.charge_mw": 45}])
def test_a_store_may_end_empty(tmp_path, keys):
    units, table = [unit(10, 100), unit(100, 100)], store(energy=40)
    scenario = small.scenario(tmp_path, units, [50, 130], LOSSLESS | keys, minutes=60, extra=table)
    assert gridmpc.run(scenario, "dc").cost_operating.sum() == pytest.approx((180 - 40) * 10)


@pytest.mark.parametrize(
    ("extra", "cause"),
    [
        (store(energy=101), "storage row 1: energy 101 is above energy_rating 100"),
        (store(efficiency=90), "charge_efficiency is 90"),
        ("mpc.storage = [1 0 100];", "storage has 3 columns"),
        ("mpc.switch = [1 3 0 0 1 50 1];", "switch row 1: there is no bus 3"),
        ("mpc.switch = [1 2 0 0 2 50 1];", "state is 2"),
        ("%column_names% f_bus t_bus\nmpc.switch = [1 2];", "does not name status"),
        ("mpc.busdc = [1 1 0];\nmpc.convdc = [1 1];", "a DC grid (mpc.busdc, mpc.convdc)"),
        ("mpc.dcbranch = [1 2 0.05];", "a DC grid (mpc.dcbranch)"),
    ],
)
def test_what_cannot_be_modelled_is_refused(write, extra, cause):
    assert cause in problems_of(write(extra))


def test_one_warning_names_all_that_is_unread(write):
    extra = (
        "mpc.pumps = [1 2 3];\nmpc.nothing = [];\nmpc.study.limits = ones(2);\n"
        "%column_names% rate_i outage\nmpc.branch_data = [40 0];\n"
        "mpc.storage = [1 0 0 0 100 50 50 1 1 50 0 0 0.1 0 0 0 1 7];"
    )
    _, warnings = load_with_warnings(write(extra, lines=[[*line(1, 2), 0, 55]]))
    assert set(warnings.partition("data that are not modelled: ")[2].split("; ")) == {
        "mpc.branch column 15",
        "mpc.storage column 18",
        "mpc.storage column r (losses)",
        "mpc.branch_data columns rate_i, outage",
        "mpc.pumps",
        "mpc.study.limits",
    }


@pytest.mark.parametrize(("mw", "dollars"), [(0, 900 + 25), (30, 600 + 25)])
def test_a_unit_with_one_output_may_have_a_cost_of_one_point(write, mw, dollars):
    units = [unit(10, 200), unit(0, mw, mw, points=[(mw, 25)])]
    scenario = gridmpc.load(write(units=units, lines=[line(1, 2)]), ONE_HOUR)
    assert cost(scenario) == pytest.approx(dollars)


def test_one_point_at_another_output_is_no_cost(write):
    scenario = gridmpc.load(write(units=[unit(0, 30, 30, points=[(20, 25)])]))
    assert "two different points" in scenario.cost_faults[0]


@pytest.mark.parametrize(("status", "is_named"), [(1, True), (0, False)])
def test_a_second_reference_is_named_unless_it_has_its_own_island(write, status, is_named):
    path = write(lines=[line(1, 2, status=status)], types={2: 3})
    scenario, warnings = load_with_warnings(path, ONE_HOUR)
    assert bool(re.search("bus 2, a second reference bus .* bus 1", warnings)) == is_named
    assert cost(scenario) == pytest.approx(900 if status else 9000)
