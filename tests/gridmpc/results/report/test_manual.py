"""The manual's examples run, and their answers agree with the table."""

import re
import shlex
from contextlib import chdir
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import gridmpc
from gridmpc.cli import app
from simulator.trace.variables import VARIABLES
from tests.jobs import sweep_in_this_process

DOCS = Path(__file__).parents[4] / "docs"


def examples(page, language):
    text = (DOCS / page).read_text("utf-8")
    return "".join(re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    with chdir(folder := tmp_path_factory.mktemp("manual")), pytest.MonkeyPatch.context() as patch:
        sweep_in_this_process(patch)
        for line in examples("traces.md", "sh").splitlines():
            _, *words = shlex.split(line)
            quick = [] if words[0] == "init" else ["--workers", "1", "--no-report"]
            done = CliRunner().invoke(app, words + quick)
            assert done.exit_code == 0, done.exception
    return folder


@pytest.mark.slow
def test_the_recipes(folder):
    found = {}
    with chdir(folder):
        exec(examples("traces.md", "python"), found)
    with found["trace"] as trace, found["sweep"] as sweep:
        table = found["table"]
        assert found["total"].values == pytest.approx(table.cost_total.values)
        assert found["saving"].values == pytest.approx(table.saving.values)
        assert found["mismatch_mw"] < 1e-4
        assert found["first_hour"].size == 4
        by_hour = found["hourly_mw"].sum(["time", "generator"])
        assert found["by_fuel_mwh"].sum("generator_fuel").values == pytest.approx(by_hour.values)
        own_price = trace.price.sel(controller="dc", bus=2).values
        assert np.array_equal(found["price_at_battery"].values.ravel(), own_price)
        means = gridmpc.summary(sweep).xs("dc", level="controller")
        assert found["mean_saving"].values == pytest.approx(means.saving.values)
        assert found["finished"].all()


@pytest.mark.slow
def test_the_reports_example(folder):
    with chdir(folder):
        exec(examples("report.md", "python"), {})
    assert "Saving against uc-gsf" in (folder / "page.html").read_text("utf-8")
    assert (folder / "dispatch.pdf").read_bytes().startswith(b"%PDF")


def test_every_variable_is_described():
    page = (DOCS / "traces.md").read_text("utf-8")
    assert [name for name in VARIABLES if f"`{name}`" not in page] == []
