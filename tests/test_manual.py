"""The tutorial and the how-to pages are run as printed, but for a shorter first run."""

import re
import shlex
from pathlib import Path

import matplotlib
import numpy as np
import pytest

import gridmpc
from tests.jobs import command
from tests.physics import check_trace

ROOT = Path(__file__).parents[1]


def blocks(page, language="python"):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text("utf-8"), re.S)


def example(page, number=0):
    """The names that it defines. It stands alone, in at most ten lines."""
    source, names = blocks(f"{page}.md")[number], {"__name__": "__main__"}
    assert len([line for line in source.splitlines() if line]) <= 10
    exec(source, names)
    return names


@pytest.mark.slow
@pytest.mark.usefixtures("no_workers")
def test_the_tutorial(tmp_path, monkeypatch, capsys):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    for line in "".join(blocks("tutorial.md", "sh")).splitlines():
        shorter = ["--set=time.hours=1"] * line.startswith("gridmpc run")
        assert command(capsys, *shlex.split(line)[1:], *shorter)[0] == 0
    names = {}
    exec("".join(blocks("tutorial.md")), names)
    hourly = names["trace"].renewable_available.squeeze()
    assert hourly.values == pytest.approx(names["wind"]["hill"].values[:24])
    cost = names["table"]["cost_adjusted"]
    assert cost["hindsight"] < cost["ac-lp"]
    assert (names["saving"].mean("seed").diff("scale.storage") > 0).all()
    assert (names["changes"]["change_high"].iloc[1:] < 0).all()
    assert {"battery.png", "sweep.nc", "sweep.html"} <= {path.name for path in tmp_path.iterdir()}


def test_wind_from_a_dataframe():
    trace = example("csv")["trace"]
    assert (
        trace.renewable_available.values.ravel().tolist() == np.repeat([80, 55, 20, 35], 4).tolist()
    )
    check_trace(trace)
    names = example("csv", 1)
    added = names["loaded"].series("demand") - names["base"].series("demand")
    assert added.mean().round(9).to_dict() == dict.fromkeys(range(1, 14), 0) | {14: 30}


@pytest.mark.slow
def test_more_wind_and_an_uprated_line(tmp_path):
    names = example("how-to/what-ifs")
    today, planned = names["today"], names["planned"]
    factor = np.where(today.grid.renewables.kind == "wind", 1.5, 1)[:, None]
    assert planned.renewable.actual == pytest.approx(factor * today.renewable.actual)
    ratings = [own.table("branches").loc["C6", "rating_mva"] for own in (today, planned)]
    assert ratings == [175, 350]
    example("how-to/what-ifs", 1)
    (tmp_path / "new.toml").write_text(blocks("how-to/what-ifs.md", "toml")[0])
    units = gridmpc.load(tmp_path / "new.toml").table("generators")
    assert units.index.tolist() == ["G1", "G2", "G3", "G4", "peaker"]


@pytest.mark.slow
def test_a_cap_on_co2():
    trace = example("how-to/cvxpy")["trace"]
    table = gridmpc.summary(trace)
    free, capped = table.loc["dc"], table.loc["Capped"]
    assert capped["co2_tonnes"] < 0.995 * free["co2_tonnes"]
    assert capped["load_shed_mwh"] == capped["fallback_steps"] == 0

    # The cap must raise the window's cost. Its first steps may cost less, by using the batteries.
    models = []

    class Both:
        def decide(self, observation):
            models.extend(gridmpc.formulate(observation) for _ in range(2))
            models[1].constraints.append(models[1].co2.sum() <= 5600)
            models[1].solve()
            return models[0].solve()

    gridmpc.run(gridmpc.load("rts-gmlc", {"time.hours": 0.25}), Both, workers=1)
    assert models[0].co2.value.sum() > 5601
    assert models[1].co2.value.sum() == pytest.approx(5600)
    assert models[1].cost.value > models[0].cost.value


@pytest.mark.slow
def test_a_wrapper_overrides_the_batteries():
    trace = example("own-controller", 1)["trace"]
    asked = trace.discharge_setpoint.isel(time=0).sum("storage").to_series()
    assert 2 * asked["Gentle"] == asked["ac-lp"] > 0
    check_trace(trace)
    assert example("own-controller", 2)["relief"].shape == (trace.sizes["storage"],)


def test_a_run_stepped_by_hand():
    names = example("how-to/stepping")
    assert names["trace"].cost_total == gridmpc.run(names["scenario"], "dc").cost_total
    check_trace(example("how-to/stepping", 1)["trace"])


def test_the_reference_has_every_public_name():
    listed = re.findall(r"^::: gridmpc\.(\w+)$", (ROOT / "docs/api.md").read_text("utf-8"), re.M)
    assert set(gridmpc.__all__) <= set(listed)


def test_a_forecaster_from_scikit_learn():
    """Over two hours and with every unit on, so that the test is brief."""
    forecaster, comparison = blocks("how-to/forecaster.md")
    assert len([line for line in (forecaster + comparison).splitlines() if line]) < 30
    brief = '"time.hours": 2, "time.horizon_steps": 1, "commitment.mode": "all-on"'
    exec(forecaster + comparison.replace('"time.hours": 24', brief), names := {})
    check_trace(names["trace"])
    missed = abs(names["missed"]).mean("time").to_series()
    assert missed.nunique() == 3
    assert missed["mine"] < 2 * missed["persistence"]


@pytest.mark.slow
@pytest.mark.usefixtures("no_workers")
def test_the_better_site_for_a_battery(tmp_path, monkeypatch, capsys):
    """With fewer seeds, so that the test is brief."""
    monkeypatch.chdir(tmp_path)
    init, sweep = blocks("how-to/battery-site.md", "sh")
    assert command(capsys, *shlex.split(init)[1:])[0] == 0
    Path("study/corridor.toml").write_text(blocks("how-to/battery-site.md", "toml")[0])
    assert command(capsys, *shlex.split(sweep.replace("24", "3"))[1:], "--no-report")[0] == 0
    table = gridmpc.summary("sites.nc").xs("dc", level="controller")
    assert table.loc[4, "change_low"] < table.loc[4, "change"] < table.loc[4, "change_high"]
    assert table.loc[4, "curtailment_mwh"] < table.loc[2, "curtailment_mwh"]


def test_the_examples_of_devices_load(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    command(capsys, "init", ".")
    text = "".join(blocks("devices.md", "toml")[1:]) + blocks("outages.md", "toml")[1]
    text = text.replace("[generator.G1]  ", "[generator.G2]  ")
    Path("more.toml").write_text(f'base = "scenario.toml"\n{text}')
    check_trace(gridmpc.run(gridmpc.load("more.toml", {"time.hours": 1}), "dc"))
