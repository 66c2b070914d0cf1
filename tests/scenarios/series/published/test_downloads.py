"""Operators' downloads give the numbers that were put into them, with few keys."""

import random
import re
import warnings

import numpy as np
import pandas as pd
import pytest

from gridmpc.runs.sources import load
from simulator.errors import InputError
from tests.scenario_files import WIND, mutated, problems_of, write_scenario
from tests.scenarios.series.pasting import pasted
from tests.scenarios.series.published.downloads import BERLIN, DOWNLOADS, DUBLIN

HOURS = 6
each_download = pytest.mark.parametrize("download", DOWNLOADS, ids=lambda d: d.write.__name__)


def made_up(download, season):
    """MW from midnight for two hours longer than the run. Neighbouring values differ."""
    in_europe = download.zone in (BERLIN, DUBLIN)
    days = {
        "summer": "2024-07-15",
        "spring": "2024-03-31" if in_europe else "2021-03-14",
        "autumn": "2024-10-27" if in_europe else "2024-11-03",
    }
    count, step = (HOURS + 2) * 60 // download.minutes, f"{download.minutes}min"
    times = pd.date_range(days[season], periods=count, freq=step, tz=download.zone)
    return pd.Series(20 + 0.5 * np.arange(count), times)


def scenario_for(download, folder, mw, keys):
    name, stated_day = download.save(folder, mw), ""
    if download.write.__name__ == "caiso_outlook":
        stated_day = f"start = {mw.index[0].date()}\n"
    time = f"[time]\nhours = {HOURS}\nstep_minutes = {download.minutes}\n{stated_day}"
    wind = WIND if "renewable" in download.series else ""
    series = f'[series]\n{download.series} = "{name}"\n{download.keys}{keys}'
    return write_scenario(folder, time + wind + series)


def total_mw(path, download):
    scenario = load(path)
    return scenario.series(download.series).sum(axis="columns")[: scenario.clock.steps]


@each_download
@pytest.mark.parametrize("season", ["summer", "spring", "autumn"])
def test_a_download_with_unpublished_rows_runs_with_four_lines(tmp_path, download, season):
    mw = made_up(download, season)
    mw.iloc[-60 // download.minutes :] = np.nan
    keys = f'column = "{download.column}"\n'
    keys += f'timezone = "{download.zone}"\n' * download.needs_zone
    if season == "autumn" and download.zone not in (BERLIN, DUBLIN):
        keys += 'date_order = "mdy"\n'  # 11/03
    assert (download.keys + keys).count("\n") <= 3
    found = total_mw(scenario_for(download, tmp_path, mw, keys), download)
    assert len(found) == HOURS * 60 // download.minutes
    assert found.index.tolist() == mw.index[: len(found)].tolist()
    np.testing.assert_allclose(found, mw[: len(found)])


@each_download
def test_the_lines_that_messages_offer_settle_the_column_and_a_gap(tmp_path, download):
    mw = made_up(download, "summer")
    path = scenario_for(download, tmp_path, mw.mask(mw == mw.iloc[4]), "")
    if download.write.__name__ == "caiso_workbook":
        assert "series.sheet" in problems_of(path)
        pasted(path)
    assert "series.column" in problems_of(path)
    assert "series.missing" in problems_of(pasted(path))
    found = total_mw(pasted(path), download)
    np.testing.assert_allclose(found, mw[: len(found)])


@pytest.mark.parametrize("season", ["spring", "autumn"])
@pytest.mark.parametrize("download", DOWNLOADS[5:7] + DOWNLOADS[9:10], ids=["de", "en", "eirgrid"])
def test_a_change_of_the_clocks_is_never_filled_as_a_gap(tmp_path, download, season):
    mw = made_up(download, season)
    keys = f'column = "{download.column}"\nmissing = "interpolate"\n'
    path = scenario_for(download, tmp_path, mw, keys)
    assert "series.timezone" in problems_of(path)
    found = total_mw(pasted(path), download)
    assert found.index.tolist() == mw.index[: len(found)].tolist()
    np.testing.assert_allclose(found, mw[: len(found)])


def test_times_of_day_alone_need_a_date_and_run_on_past_midnight(tmp_path):
    (tmp_path / "demand.csv").write_text("Time,2\n22:00,10\n23:00,20\n00:00,30\n")
    path = write_scenario(tmp_path, 'time.step_minutes = 60\n[series]\ndemand = "demand.csv"\n')
    assert "line 2: the times of day have no date; set time.start" in problems_of(path)
    demand = load(path, {"time.start": "2024-01-15T23:00"}).series("demand")[2]
    assert demand.to_dict() == {
        pd.Timestamp("2024-01-15 23:00"): 20,
        pd.Timestamp("2024-01-16"): 30,
    }


PIECES = [
    *',;\t|"\n .:-/+()',
    "",
    "0",
    "24",
    "99",
    "2204",
    "1e999",
    "n/e",
    "CET",
    "MWh",
    "kW",
    "PM",
]
PIECES += ["hour ending", "Total", "Wind", "02:00", "\u0663", "9" * 5000]
KEYS = [{}, {"series.missing": "interpolate"}, {"series.timezone": BERLIN}, {"time.hours": None}]


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "count"), [(0, 150)])
def test_a_mutated_download_gives_sound_series_or_an_input_error(tmp_path, seed, count):
    chance, loaded = random.Random(seed), 0
    for _ in range(count):
        download = chance.choice([d for d in DOWNLOADS if "workbook" not in d.write.__name__])
        mw = made_up(download, chance.choice(["summer", "spring", "autumn"]))
        order = "dmy" if download.zone in (BERLIN, DUBLIN) else "mdy"
        keys = f'column = "{download.column}"\ndate_order = "{order}"\n'
        path = scenario_for(download, tmp_path, mw[: chance.choice([3, 16])], keys)
        text = (file := tmp_path / "download.csv").read_text(encoding="utf-8")
        file.write_text(mutated(re.findall(r"\w+|\W", text), PIECES, chance), encoding="utf-8")
        overrides = {"time.hours": 2 * download.minutes / 60} | chance.choice(KEYS)
        overrides |= {"series.column": None} if chance.random() < 0.1 else {}
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            try:
                scenario = load(path, overrides)
            except InputError as error:
                assert "download.csv" in str(error)  # noqa: PT017
                continue
        loaded += 1
        for series in (scenario.demand, scenario.renewable):
            assert np.isfinite([series.actual, series.forecast, series.curve]).all()
    assert count / 10 < loaded < count
