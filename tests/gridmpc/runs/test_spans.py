"""Spans as replicates: the sample, the paired changes with their intervals, and the verdict."""

import json
import re
import shlex
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gridmpc
from gridmpc.results.intervals import interval_of
from gridmpc.runs.sweep import execution
from gridmpc.runs.sweep.spans import all_spans, stratified_sample
from scenarios.loading import series_files
from tests.jobs import arguments, command
from tests.small import scenario, unit, write_series

pytestmark = pytest.mark.usefixtures("no_workers")

KEYS = {"time.step_minutes": 720, "time.hours": 24, "time.horizon_steps": 1, "plant.network": "dc"}
DAY = np.arange(120)
DAILY_MW = 100 + 0.3 * DAY + 15 * (DAY % 7 < 5)
MORE = {"scale.demand": [1, 1.1]}


def days(folder, daily_mw=DAILY_MW, keys=None):
    """One unit at $20 that gives up to 200 MW, in steps of half a day."""
    return scenario(
        folder, [unit(20, 200)], np.repeat(daily_mw, 2), KEYS | (keys or {}), minutes=720
    )


def day_of(sweep):
    return ((sweep["span"] - np.datetime64("2021-01-01")) / np.timedelta64(1, "D")).values.astype(
        int
    )


def change(table, value=1.1):
    return table.loc[(value, "uc-gsf"), ["change", "change_low", "change_high"]].tolist()


@pytest.fixture(scope="module")
def sampled(tmp_path_factory):
    return gridmpc.sweep(
        days(tmp_path_factory.mktemp("spans")), "uc-gsf", vary=MORE, spans=8, workers=1
    )


def test_the_change_is_the_mean_of_paired_spans(sampled):
    table = gridmpc.summary(sampled)
    mean, low, high = change(table)
    assert sampled["cost_total"].dims == ("seed", "span", "scale.demand", "controller")
    assert (day_of(sampled) // 15).tolist() == list(range(8))
    assert mean == pytest.approx(0.1 * 20 * 24 * DAILY_MW[day_of(sampled)].mean())
    assert 0 < low < mean < high
    assert change(table, 1) == [0, 0, 0]
    assert table.attrs["verdict"][0].startswith("Under uc-gsf, scale.demand = 1.1 raised the total")


def test_the_dataset_holds_every_column_of_the_table(sampled):
    table = gridmpc.summary(sampled)
    assert set(table) <= set(sampled)
    assert sampled["cost_adjusted"].mean(["seed", "span"]).values.ravel() == pytest.approx(
        table["cost_adjusted"]
    )
    assert sampled["change_high"].values.ravel() == pytest.approx(table["change_high"])


def test_another_measure_and_a_member(sampled):
    mean, *_ = change(gridmpc.summary(sampled, measure="cost_start"))
    assert mean == 0
    with pytest.raises(gridmpc.InputError, match="did you mean load_shed_mwh"):
        gridmpc.summary(sampled, measure="load_shed")
    member = sampled.isel({"seed": 0, "span": 3, "scale.demand": 0})
    assert gridmpc.bound(member)["distance"].item() == pytest.approx(0, abs=0.1)
    assert json.loads(member["scenario"].item())["time"]["warm_up_hours"] == 12


def test_the_report_leads_with_the_answer_and_one_plot(sampled, tmp_path):
    page = gridmpc.report(sampled, tmp_path / "page.html").read_text()
    unfolded = page.partition("<details>")[0]
    assert "raised the total cost" in unfolded.partition("</h1>")[0]
    assert (unfolded.count("<img"), unfolded.count("<table")) == (1, 0)
    (bar,) = gridmpc.figures(sampled)["differences"].axes[0].collections
    assert bar.get_segments()[0][:, 0] == pytest.approx(change(gridmpc.summary(sampled))[1:])


def test_the_first_value_is_the_reference_and_a_swap_changes_only_the_sign(sampled, tmp_path):
    swapped = gridmpc.sweep(days(tmp_path), "uc-gsf", vary={"scale.demand": [1.1, 1]}, spans=8)
    mean, low, high = change(gridmpc.summary(sampled))
    assert change(gridmpc.summary(swapped), 1) == pytest.approx([-mean, -high, -low], abs=0.1)


def test_a_millionth_shows_no_difference(tmp_path):
    sweep = gridmpc.sweep(days(tmp_path), "uc-gsf", vary={"scale.demand": [1, 1.000001]}, spans=3)
    _, low, high = change(table := gridmpc.summary(sweep), 1.000001)
    assert low < 0 < high
    assert "no difference in total cost was shown" in table.attrs["verdict"][0]


def test_a_sample_with_no_shortage_does_not_claim_that_there_is_none(tmp_path):
    loaded = days(tmp_path, np.where(DAY % 30 == 7, 195, 100))
    sweep = gridmpc.sweep(loaded, "uc-gsf", vary=MORE, spans=4)
    assert not sweep["load_shed"].any()
    table = gridmpc.summary(sweep, measure="load_shed_mwh")
    assert change(table)[2] > (1.1 * 195 - 200) * 24 / 30
    assert "on up to 53% of spans cannot be ruled out" in " ".join(table.attrs["verdict"])


def test_the_change_is_given_with_and_without_shed_load(tmp_path):
    sweep = gridmpc.sweep(days(tmp_path, [100, 190, 100, 100]), "uc-gsf", vary=MORE, spans=4)
    row = gridmpc.summary(sweep).loc[(1.1, "uc-gsf")]
    assert row["change_without_shed"] == pytest.approx(10 * 24 * 20)
    assert row["change"] == pytest.approx(10 * 24 * 20 + 9 * 24 * 10_000 / 4)
    assert "Without shed load" in gridmpc.summary(sweep).attrs["verdict"][0]


def test_precision_stops_early_on_spans_from_all_the_dates(tmp_path):
    sweep = gridmpc.sweep(days(tmp_path), "uc-gsf", vary=MORE, spans=64, precision=500)
    mean, low, high = change(gridmpc.summary(sweep))
    assert sweep.sizes["span"] == 16
    assert max(high - mean, mean - low) <= 500
    assert np.diff(day_of(sweep)).max() <= 9
    assert low < 0.1 * 20 * 24 * DAILY_MW.mean() < high


def test_a_precision_that_is_not_reached_is_warned_of(tmp_path):
    with pytest.warns(gridmpc.GridmpcWarning, match="all 3 spans are used"):
        gridmpc.sweep(days(tmp_path), "uc-gsf", vary=MORE, spans=3, precision=1)


def test_each_span_and_seed_draws_errors_of_its_own_and_policies_share_them(tmp_path):
    keys = {"errors.demand.model": "ar1", "errors.demand.sigma": 0.05}
    loaded = days(tmp_path, np.full(10, 100), keys)
    sweep = gridmpc.sweep(
        loaded, ["uc-gsf", "dc"], spans=2, seeds=2, between=("2021-01-03", "2021-01-04")
    )
    assert day_of(sweep).tolist() == [2, 3]
    assert len(np.unique(sweep["demand_forecast"].values)) == 8
    row = gridmpc.summary(sweep).loc["dc"]
    assert (row["members"], row["saving_low"], row["saving_high"]) == pytest.approx(
        (4, 0, 0), abs=1e-6
    )


def test_a_span_that_meets_a_gap_fails_alone(tmp_path):
    path = write_series(tmp_path / "gap.csv", {1: np.repeat([100, 100, 100, np.nan, 100], 2)}, 720)
    loaded = days(tmp_path, [100] * 5, {"time.warm_up_hours": 0, "series.demand": path})
    sweep = gridmpc.sweep(loaded, "uc-gsf", spans=5)
    assert (sweep["failure"] != "").values.ravel().tolist() == [False] * 3 + [True, False]


@pytest.mark.parametrize(
    ("asked", "cause"),
    [
        ({"spans": 1}, "too few for an interval"),
        (
            {"spans": 121},
            "121 spans of 24 hours do not fit between 2021-01-01 00:00 and 2021-05-01",
        ),
        ({"spans": 4, "between": ("2021-01-01", "2021-01-03")}, "which hold 3"),
        ({"spans": 4, "between": ("2020-01-01", "2021-01-31")}, "not within the series"),
        ({"spans": 4, "between": ("2021-02-01", "2021-01-03")}, "is not after"),
        ({"spans": 4, "between": ("3 May", "2021-01-03")}, "'3 May' is no date"),
        ({"between": ("2021-01-01", "2021-01-03")}, "say how many"),
        ({"precision": 5, "vary": MORE}, "reached by adding spans"),
        ({"spans": 4, "precision": 0, "vary": MORE}, "above 0"),
        ({"spans": 4, "precision": 5}, "no difference to measure"),
        ({"spans": 4, "vary": {"time.hours": [24, 48]}}, "time.hours: it cannot be varied"),
        ({"spans": 4, "measure": "members"}, "no column that each member has"),
    ],
)
def test_bad_requests(tmp_path, asked, cause):
    with pytest.raises(gridmpc.InputError, match=cause):
        gridmpc.sweep(days(tmp_path), "uc-gsf", **asked)


def test_every_span_is_equally_likely():
    drawn = np.concatenate([stratified_sample(11, 4, seed)[0] for seed in range(3000)])
    assert stats.chisquare(np.bincount(drawn)).pvalue > 0.01


def coverage(rest, shed, count=24):
    truth, samples = (
        np.mean(rest + shed),
        (stratified_sample(len(rest), count, x)[0] for x in range(300)),
    )
    found = [interval_of((rest + shed)[x, None], shed[x, None]) for x in samples]
    return np.mean([x.low <= truth <= x.high for x in found])


def test_intervals_hold_the_truth():
    rng, none = np.random.default_rng(0), np.zeros(2000)
    assert 0.92 <= coverage(rng.normal(size=2000), none) <= 0.99
    assert coverage(rng.exponential(size=2000), none) >= 0.92
    assert coverage(48 * DAILY_MW, 0 * DAY) >= 0.92
    rare = (rng.random(2000) < 0.15) * rng.exponential(20, 2000)
    assert coverage(rng.normal(size=2000), rare) >= 0.9


def test_over_seeds_it_is_students_interval():
    values = np.array([3.0, 5, 4, 9, np.nan])
    expected = stats.ttest_1samp(values[:4], 0).confidence_interval()
    assert interval_of(values[None])[1:] == pytest.approx(tuple(expected))


def test_an_interrupted_sweep_resumes_to_the_same_spans_and_numbers(tmp_path, capsys, monkeypatch):
    words = ["sweep", *arguments(days(tmp_path)), "-cuc-gsf", "--vary=scale.demand=1,1.1", "--json"]
    words += ["--spans=3", "--between", "2021-02-01", "2021-02-28", "--no-report", "-o"]
    _, whole, _ = command(capsys, *words, tmp_path / "whole.nc")
    run_member, left = execution._run_member, iter(range(3))

    def interrupted(*member):
        if next(left, None) is None:
            raise KeyboardInterrupt
        return run_member(*member)

    with monkeypatch.context() as patched:
        patched.setattr(execution, "_run_member", interrupted)
        assert command(capsys, *words, tmp_path / "cut.nc")[0] == 130
    status, resumed, said = command(capsys, *words, tmp_path / "cut.nc", "--resume")
    assert (status, "Resuming" in said) == (0, True)
    rows = [json.loads(table)[1] | {"seconds_per_step": 0} for table in (whole, resumed)]
    assert rows[0] == rows[1]


def test_one_run_says_what_it_cannot_settle_and_how_to(tmp_path, capsys):
    """More reserve keeps G2 on at its minimum, for 0.5% of the cost."""
    keys = KEYS | {"commitment.mode": "uc", "policy.cautious.base": "dc"}
    keys |= {"policy.cautious.commitment.reserve_fraction": 0.5}
    loaded = scenario(tmp_path, [unit(20, 120), unit(21, 100, 10)], [100] * 8, keys, minutes=720)
    words = [
        "run",
        *arguments(loaded),
        "-cdc",
        "-ccautious",
        "--no-report",
        "-o",
        tmp_path / "a.nc",
    ]
    _, shown, _ = command(capsys, *words)
    assert "between dc and cautious is within what one run scatters" in shown
    later = " ".join(gridmpc.summary(tmp_path / "a.nc").attrs["verdict"])
    assert ["with --set for any keys" in x for x in (shown, later)] == [False, True]
    suggested = shlex.split(
        re.search("`gridmpc (.*)`", shown)[1].replace("--spans 24", "--spans 4")
    )
    status, settled, _ = command(capsys, *suggested, "--no-report", "-o", tmp_path / "b.nc")
    assert (status, "it cost $240" in settled) == (0, True)


@pytest.mark.parametrize("start", ["2021-03-25", "2021-03-30"])
@pytest.mark.parametrize("dates", [("2021-03-26", "2021-03-27"), ("2021-03-29", "2021-03-30")])
def test_the_dates_are_local_on_either_side_of_a_change_of_the_clocks(tmp_path, start, dates):
    times = pd.date_range("2021-03-25", periods=8 * 24, freq="h", tz="Europe/Berlin")
    keys = {"series.demand": pd.DataFrame({1: 100.0}, times), "time.step_minutes": 60}
    starts = all_spans(days(tmp_path, keys=keys | {"time.start": start}), dates)
    assert starts.tz_localize("UTC").tolist() == [pd.Timestamp(x, tz=times.tz) for x in dates]


def test_a_setting_that_draws_nothing_has_an_interval_against_one_that_does(tmp_path):
    keys = {"errors.demand.model": "ar1", "errors.demand.holds": "forecast"}
    keys |= {"series.demand_forecast": str(tmp_path / "demand.csv"), "series.demand": None}
    vary = {"errors.demand.sigma": [0.1, 0]}
    sweep = gridmpc.sweep(days(tmp_path, [100] * 2, keys), "uc-gsf", seeds=3, vary=vary)
    costs = sweep["cost_total"].squeeze().values
    expected = stats.ttest_rel(costs[:, 0], costs[:, 1]).confidence_interval()
    assert change(gridmpc.summary(sweep), 0)[1:] == pytest.approx(tuple(expected), abs=1)


def test_the_verdict_counts_only_the_spans_that_finished(sampled):
    def verdict(failed):
        return gridmpc.summary(
            sampled.assign(cost_total=sampled["cost_total"].where(~failed))
        ).attrs["verdict"][0]

    is_early, is_reference = sampled["span"] < sampled["span"][3], sampled["scale.demand"] == 1
    assert "over 5 spans of 24 hours" in verdict(is_early & is_reference)
    assert verdict(is_reference).startswith("No change can be given")


@pytest.mark.parametrize("measure", ["insecure_steps", "co2_tonnes"])
def test_a_measure_that_no_member_has_neither_loses_the_sweep_nor_is_precise(tmp_path, measure):
    asked = {"vary": MORE, "spans": 2, "measure": measure}
    with pytest.warns(gridmpc.GridmpcWarning, match="so its changes are of cost_total"):
        sweep = gridmpc.sweep(days(tmp_path), "uc-gsf", **asked)
    assert change(gridmpc.summary(sweep))[0] > 0
    with pytest.raises(gridmpc.InputError, match=f"this sweep has no {measure}"):
        gridmpc.sweep(days(tmp_path), "uc-gsf", precision=1, **asked)


def test_spans_that_are_all_alike_are_called_one_run(sampled, tmp_path):
    alike = gridmpc.sweep(days(tmp_path, [100] * 3), "uc-gsf", vary=MORE, spans=2)
    said = (" ".join(gridmpc.summary(x).attrs["verdict"]) for x in (alike, sampled))
    assert ["one run repeated" in x for x in said] == [True, False]


def test_a_varied_warm_up_that_moves_the_start_is_warned_of(tmp_path):
    with pytest.warns(gridmpc.GridmpcWarning, match="start at different times"):
        gridmpc.sweep(days(tmp_path), "uc-gsf", vary={"time.warm_up_hours": [0, 12]})


def test_the_hint_to_select_a_span_gives_a_plain_time(sampled):
    with pytest.raises(gridmpc.InputError, match=r"--member span=2021-01-\d\dT00:00 --member"):
        gridmpc.bound(sampled)


def test_a_file_is_parsed_once_for_all_members_that_read_it_alike(tmp_path, monkeypatch):
    loaded, read = days(tmp_path), Mock(wraps=series_files.read_series)
    monkeypatch.setattr(series_files, "read_series", read)
    vary = {"series.missing": ["error", "zero"], **MORE}
    sweep = gridmpc.sweep(loaded, "uc-gsf", vary=vary, spans=3, workers=1)
    formats = [repr(call.args[:2]) + repr(float(call.args[2])) for call in read.call_args_list]
    assert len(set(formats)) == len(formats) < 12
    cost = sweep["cost_total"].sel({"scale.demand": 1.1}).squeeze().transpose(..., "span")
    assert cost.values == pytest.approx(np.tile(1.1 * 20 * 24 * DAILY_MW[day_of(sweep)], (2, 1)))
