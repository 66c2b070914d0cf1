"""The verdict, on an hour of 100 MW whose results are then set by hand."""

import json

import numpy as np
import pytest
import xarray as xr

import gridmpc
from tests import small
from tests.jobs import arguments, command
from tests.reports import side_by_side, two_buses

EQUAL = "equal shedding, overload and voltage"
SEES = {"forecast": {"day_ahead": "perfect", "update": "none"}}


@pytest.fixture(scope="module")
def hour(tmp_path_factory):
    return gridmpc.run(two_buses(tmp_path_factory.mktemp("hour")), "dc")


def policy(hour, cost, *, overload=0, shed=0, voltage=0, units_on=2, gap=0.0, reserve=0):
    """The risks are in MVA h, MWh and p.u. h. Each bus may lie between 0.9 and 1.1 p.u."""
    first = xr.DataArray([1, 0], dims="bus")
    return hour.assign(
        cost_total=0 * hour.cost_total + cost,
        loading=0 * hour.loading + 1 + overload / 80,
        load_shed=0 * hour.load_shed + shed * first,
        voltage=0 * hour.voltage + 1.1 + voltage * first,
        reserve_shortfall=0 * hour.reserve_shortfall + reserve,
        committed=hour.committed * xr.DataArray([1, units_on - 1], dims="generator"),
        gap_planned=("time", [0, gap, gap / 2, 0]),
    )


def verdict(runs, settings=None, **options):
    return gridmpc.summary(side_by_side(runs, settings), **options).attrs["verdict"]


def swept(hour, seeds):
    """`seeds` has, for each seed, the results of the policies a and b."""
    members = [side_by_side({"a": policy(hour, **a), "b": policy(hour, **b)}) for a, b in seeds]
    own = [name for name, values in members[0].items() if "controller" in values.dims]
    sweep = xr.concat(members, "seed", data_vars=own, coords="minimal", compat="override")
    count = len(seeds)
    return sweep.assign(failure=("seed", [""] * count), step_minutes=("seed", [15] * count))


@pytest.mark.parametrize(
    ("b", "said"),
    [
        (
            {"cost": 9000, "overload": 10},
            f"b was better than a: it cost $1,000 (10%) less, with {EQUAL}.",
        ),
        (
            {"cost": 9000, "overload": 10.09, "shed": 9e-5, "voltage": 9e-5},
            f"b was better than a: it cost $1,000 (10%) less, with {EQUAL}.",
        ),
        (
            {"cost": 9000, "overload": 10.2},
            "b was cheaper than a but less safe: "
            "it cost $1,000 (10%) less, with 0.200 MVA h more overload.",
        ),
        (
            {"cost": 9000, "overload": 10, "shed": 2e-4},
            "b was cheaper than a but less safe: "
            "it cost $1,000 (10%) less, with 0.000200 MWh more load shed.",
        ),
        (
            {"cost": 9000, "overload": 5, "voltage": 0.02},
            "b was cheaper than a but less safe in some respects: it cost $1,000 (10%) less, "
            "with 0.0200 p.u. h more voltage excursion and 5.00 MVA h less overload.",
        ),
        (
            {"cost": 10_500, "overload": 8},
            "b was more expensive than a but safer: "
            "it cost $500 (5.0%) more, with 2.00 MVA h less overload.",
        ),
        (
            {"cost": 9995.5, "overload": 10},
            "b tied with a: "
            f"it tied in cost ($4.50 less, inside the solver's ties of 0.05%), with {EQUAL}.",
        ),
        (
            {"cost": 9994.5, "overload": 10},
            f"b was better than a: it cost $5.50 (0.055%) less, with {EQUAL}.",
        ),
        (
            {"cost": 9995.5, "overload": 12},
            "a was better than b: it tied in cost ($4.50 more, inside the solver's ties of 0.05%), "
            "with 2.00 MVA h less overload.",
        ),
        (
            {"cost": 10_000, "overload": 8, "shed": 3},
            "b traded one risk for another against a: "
            "it cost the same, with 3.00 MWh more load shed and 2.00 MVA h less overload.",
        ),
    ],
)
def test_one_policy_against_another(hour, b, said):
    assert verdict({"a": policy(hour, 10_000, overload=10), "b": policy(hour, **b)})[0] == said


@pytest.mark.parametrize(
    ("cost", "units_on", "said"),
    [
        (
            9850,
            1,
            "b tied with a: it tied in cost ($150 less, inside the commitment's gap of $200)",
        ),
        (9750, 1, "b was better than a: it cost $250 (2.5%) less"),
        (9850, 2, "b was better than a: it cost $150 (1.5%) less"),
    ],
)
def test_the_larger_gap_applies_only_between_different_commitments(hour, cost, units_on, said):
    runs = {
        "a": policy(hour, 10_000, gap=0.01),
        "b": policy(hour, cost, units_on=units_on, gap=0.02),
    }
    assert verdict(runs) == [f"{said}, with {EQUAL}."]


def test_the_best_of_several_is_not_the_cheapest_by_a_hair(hour):
    runs = {
        "a": policy(hour, 12_000, overload=4),
        "b": policy(hour, 10_000, overload=4),
        "c": policy(hour, 10_004),
    }
    assert verdict(runs) == [
        "c was better than all the others: against a it cost $1,996 (17%) less, with 4.00 MVA h "
        "less overload; against b it tied in cost ($4.00 more, inside the solver's ties of 0.05%), "
        "with 4.00 MVA h less overload.",
        f"b was better than a: it cost $2,000 (17%) less, with {EQUAL}.",
        "Against a, with overload and missing reserve at their prices: "
        "b cost $2,000 (6.2%) less; c cost $21,996 (69%) less.",
    ]


def test_a_saving_from_missing_reserve_is_priced(hour):
    said = verdict({"a": policy(hour, 10_000), "b": policy(hour, 9000, reserve=6)})
    assert said[1].endswith("missing reserve at their prices: b cost $2,000 (20%) more.")


@pytest.mark.parametrize("baseline", [None, "a", "seer"])
@pytest.mark.parametrize("sees", [SEES, {"forecast": {"update": "perfect"}}])
def test_a_policy_that_sees_the_future_is_only_a_yardstick(hour, sees, baseline):
    runs = {"seer": policy(hour, 5000), "a": policy(hour, 10_000), "b": policy(hour, 9000)}
    assert verdict(runs, {"seer": sees}, baseline=baseline) == [
        f"b was better than a: it cost $1,000 (10%) less, with {EQUAL}.",
        "seer has perfect foresight, so is only a benchmark: "
        f"against a it cost $5,000 (50%) less, with {EQUAL}.",
    ]


def test_where_all_see_the_future_none_is_singled_out(hour):
    runs = {"a": policy(hour, 10_000), "b": policy(hour, 9000)}
    assert verdict(runs, {"b": SEES})[0] == "a cost $10,000."
    assert verdict(runs, {"a": SEES, "b": SEES})[0].startswith("b was better than a")


@pytest.mark.parametrize(
    ("savings", "overloads", "said"),
    [
        ([200, 300, 400], [0, 0, 0], "b was better than a: on average, it cost $300 (1.5%) less"),
        (
            [100, 200, 300],
            [0, 0, 0],
            "b tied with a: on average, it showed no difference in cost ($200 less, with a 95% "
            "interval of -$48.41 to $448)",
        ),
        ([200, 300, 400], [2, 3, 4], "b was cheaper than a but less safe"),
        (
            [200, 300, 400],
            [0, 0, 9],
            "b cannot be ranked against a on this sample: on average, it cost $300 (1.5%) less, "
            "with no difference shown in overload (3.00 MVA h more, but the 95% interval "
            "includes 0).",
        ),
    ],
)
def test_a_sweeps_interval_is_paired(hour, savings, overloads, said):
    """Savings that deviate by $100 have a margin of 4.3027 * 100 / sqrt(3) = $248."""
    seeds = [
        ({"cost": cost}, {"cost": cost - saving, "overload": overload})
        for cost, saving, overload in zip([10_000, 30_000, 20_000], savings, overloads, strict=True)
    ]
    assert gridmpc.summary(swept(hour, seeds)).attrs["verdict"][0].startswith(said)


def test_a_sweeps_gap_counts_in_the_members_whose_commitments_differ(hour):
    a = {"cost": 10_000, "gap": 0.02}
    seeds = [(a, {"cost": 9910, "units_on": units_on}) for units_on in (1, 2)]
    assert "commitment's gap of $100" in gridmpc.summary(swept(hour, seeds)).attrs["verdict"][0]


def test_a_verdict_that_depends_on_the_setting_opens_with_each_outcome(hour):
    seeds = [({"cost": 1000}, {"cost": 900, "overload": overload}) for overload in (0, 5, 0)]
    sweep = swept(hour, seeds).rename(seed="k").assign_coords(k=[1, 2, 3])
    change, first, *each = gridmpc.summary(sweep).attrs["verdict"]
    assert change.startswith("One run of each setting cannot show")
    assert first == (
        "In 2 of 3 settings, b was better than a; in 1 of 3 settings, b was cheaper than a but "
        f"less safe: with k = 1, it cost $100 (10%) less, with {EQUAL}; "
        "with k = 2, it cost $100 (10%) less, with 5.00 MVA h more overload."
    )
    assert [line[:22] for line in each[:2]] == ["With k = 1: b was bett", "With k = 2: b was chea"]


def test_a_sweep_may_vary_who_sees_the_future(hour):
    sweep = swept(hour, [({"cost": 1000}, {"cost": 900})] * 2).rename(seed="k")
    sweep["policies"] = "k", ["{}", json.dumps({"b": SEES})]
    *_, blind, seeing = gridmpc.summary(sweep).attrs["verdict"]
    assert blind.startswith("With k = 0: b was better than a")
    assert seeing.startswith("With k = 1: a cost $1,000. b has perfect foresight")


def test_an_opf_is_not_ranked(tmp_path):
    trace = gridmpc.opf(two_buses(tmp_path), ["dc", "ac-lp"])
    trace = trace.assign(cost_total=("controller", [1800.0, 1900.0]))
    plain, against = gridmpc.summary(trace), gridmpc.summary(trace, baseline="dc")
    assert (plain["saving"].isna().all(), against["saving"].tolist()) == (True, [0, -100])
    for table in (plain, against):
        assert table.attrs["verdict"] == [
            "dc cost $1,800 and ac-lp cost $1,900.",
            "Each cost is that of its own model of the network: lower is not better.",
        ]


def test_the_command_prints_it_under_the_table_and_keeps_it_out_of_the_json(tmp_path, capsys):
    words = ["run", *arguments(two_buses(tmp_path)), "-cuc-gsf", "-cdc", "--no-report"]
    words += ["--workers", "1", "--overwrite", "-o", tmp_path / "a.nc"]
    said = f"dc tied with uc-gsf: it cost the same, with {EQUAL}.\n"
    _, out, errors = command(capsys, *words)
    assert (out.endswith(said), said in errors) == (True, False)
    _, out, errors = command(capsys, *words, "--json")
    assert (list(json.loads(out)), said in errors) == (["uc-gsf", "dc"], True)
    assert all(np.issubdtype(kind, np.number) for kind in gridmpc.summary(tmp_path / "a.nc").dtypes)


def test_missing_reserve_counts_where_the_requirements_are_equal(hour):
    runs = {"a": policy(hour, 10_000), "b": policy(hour, 9800, reserve=2)}
    assert verdict(runs) == [
        "b was cheaper than a but less safe: "
        "it cost $200 (2.0%) less, with 2.00 MWh more missing reserve.",
        "Against a, with overload and missing reserve at their prices: b cost $800 (8.0%) more.",
    ]
    runs["b"]["reserve_required"] = runs["b"]["reserve_required"] + 5
    assert verdict(runs) == [f"b was better than a: it cost $200 (2.0%) less, with {EQUAL}."]


def test_insecure_steps_count_where_the_criteria_are_equal(tmp_path):
    """Either line can carry 60 of the 100 MW, so security costs $40 on 40 MW for an hour."""
    units, lines = [small.unit(10, 200), small.unit(50, 200, bus=2)], [small.line(1, 2, rating=60)]
    keys = {"plant.network": "dc"} | {
        f"policy.{mode}": {"base": "dc", "security": {"mode": mode}}
        for mode in ("report", "preventive", "off")
    }
    case = small.scenario(tmp_path, units, {1: [0] * 4, 2: [100] * 4}, keys, lines=lines * 2)
    trace = gridmpc.run(case)

    def against(rival):
        return gridmpc.summary(trace.sel(controller=[rival, "preventive"])).attrs["verdict"][0]

    assert against("report") == (
        "preventive was more expensive than report but safer: "
        "it cost $1,600 (160%) more, with 4.00 steps less insecure operation."
    )
    assert "insecure" not in against("off")
