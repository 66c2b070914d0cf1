"""The page: what it says, and that it holds nothing else."""

import csv
import json
from contextlib import chdir

import matplotlib
import pytest
from typer.testing import CliRunner

import gridmpc
from gridmpc.cli import app
from tests.reports import HOSTILE, Broken, Page, repeated, two_buses


def command(*arguments, folder):
    with chdir(folder):
        return CliRunner().invoke(app, ["report", *arguments])


@pytest.fixture(scope="module")
def page(hour, tmp_path_factory):
    trace = gridmpc.save(hour, tmp_path_factory.mktemp("page") / "hour.nc")
    assert gridmpc.report(trace) == trace.with_suffix(".html")
    return Page(trace.with_suffix(".html"))


def test_it_opens_with_the_trade_and_what_each_policy_risked(page, hour):
    assert page.headline == (
        "Reckless was cheaper than uc-gsf but less safe: "
        "it cost $800 (44%) less, with 20.0 MVA h more overload."
    )
    assert all(sentence in page.text for sentence in gridmpc.summary(hour).attrs["verdict"])
    assert "How the policies differ" not in page.text
    assert (
        "Reckless cost $1,000. It shed no load, but overloaded a branch by up to 25%." in page.text
    )
    assert "uc-gsf cost $1,800. It shed no load and broke no limit. Its voltages are" in page.text
    assert page.within("td")[:3] == ["1,800", "1,800", "1,000"]


def test_it_needs_no_other_file(page):
    targets = [a[key] for _, a in page.elements for key in ("src", "href") if key in a]
    assert len(targets) > 5
    assert all(target.startswith("data:") for target in targets)
    assert "script" not in dict(page.elements)
    assert "url(" not in page.text


def test_the_command_takes_a_baseline(hour, tmp_path):
    gridmpc.save(hour, tmp_path / "a.nc")
    done = command("a.nc", "-o", "a.html", "--baseline", "Reckless", "--json", folder=tmp_path)
    assert json.loads(done.stdout)["dc"]["saving"] == pytest.approx(-800)
    page = Page(tmp_path / "a.html")
    assert page.headline.startswith("uc-gsf and dc were more expensive than Reckless but safer: ")
    assert page.headline in done.stderr
    assert {"Saving against Reckless", "Cumulative cost against Reckless"} < {
        *page.within("th"),
        *page.within("h2"),
    }
    assert "against uc-gsf" not in page.text


def test_it_shows_the_settings_that_differ(hour, tmp_path):
    shared = {"controller": "dc", "time": {"horizon_steps": 16}}
    settings = {
        "uc-gsf": shared | {"commitment": {"gap": 0.01, "intraday": True}},
        "dc": shared | {"commitment": {"gap": 0.01, "intraday": False}},
        "Reckless": shared | {"controller": "<i>", "commitment": {"gap": 0.01, "intraday": True}},
        "left out": shared | {"commitment": {"gap": 0.5}},
    }
    trace = hour.assign_attrs(policies=json.dumps(settings))
    page = Page(gridmpc.report(trace, tmp_path / "a.html"))
    assert page.within("th")[3:6] == ["controller", "commitment.intraday", "uc-gsf"]
    assert page.within("td")[:6] == ["dc", "dc", "<i>", "true", "false", "true"]


def test_a_siting_says_what_was_placed(tmp_path):
    """Demand is flat, so storage saves nothing."""
    trace = gridmpc.site(two_buses(tmp_path), budget_mwh=10)
    page = Page(gridmpc.report(trace, tmp_path / "page.html"))
    assert page.within("h1")[0].endswith("MWh of storage placed, the cost is $1,800.")
    assert "perfect foresight" in page.text


def test_fallbacks_are_named_as_text_and_missing_letters_warn_once(tmp_path):
    trace = gridmpc.run(two_buses(tmp_path), [Broken]).assign_coords(generator=["風", "力"])
    with pytest.warns(gridmpc.GridmpcWarning, match="font lacks") as caught:
        page = Page(gridmpc.report(trace, tmp_path / "page.html"))
    assert len(caught) == 1
    assert "fell back in 4 steps" in page.text
    assert page.within("li")[1].startswith("Broken, 2021-01-01 00:15: ")
    assert "<script>no</script>" in page.within("li")[1]
    assert "script" not in dict(page.elements)


@pytest.mark.slow
def test_the_command_exports_and_keeps_names_as_text(hour, tmp_path):
    trace = hour.assign_coords(controller=HOSTILE, generator=HOSTILE[:2], branch=HOSTILE[2:])
    gridmpc.save(trace.assign_attrs(title="</title><i>"), tmp_path / "a.nc")
    exports = ("--figures", "figures", "--format", "pdf", "--csv", "table.csv", "--json")
    done = command("a.nc", *exports, folder=tmp_path)
    assert done.exit_code == 0, done.exception
    assert json.loads(done.stdout)["=1+1"]["cost_total"] == pytest.approx(1000)
    page = Page(*(tmp_path / "outputs").glob("a-*.html"))
    assert page.within("th")[:3] == HOSTILE
    assert not {"b", "i"} & set(dict(page.elements))
    rows = list(csv.DictReader((tmp_path / "table.csv").read_text().splitlines()))
    assert [row["controller"] for row in rows] == ["<b>x</b>", "$a_b$", "'=1+1"]
    assert [float(row["cost_total"]) for row in rows] == pytest.approx([1800, 1800, 1000])
    assert (tmp_path / "figures/dispatch.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.slow
def test_the_command_writes_nothing_if_one_output_exists(hour, tmp_path):
    gridmpc.save(hour, tmp_path / "a.nc")
    (tmp_path / "cost.png").write_text("mine")
    done = command("a.nc", "-o", "a.html", "--figures", ".", folder=tmp_path)
    assert isinstance(done.exception, gridmpc.InputError)
    assert "cost.png: the file exists" in str(done.exception)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.nc", "cost.png"]


def test_it_overwrites_only_when_asked_and_never_the_trace(hour, tmp_path):
    trace, page = gridmpc.save(hour, tmp_path / "a.nc"), tmp_path / "a.html"
    page.write_text("mine")
    with pytest.raises(gridmpc.InputError, match="exists"):
        gridmpc.report(trace)
    with pytest.raises(gridmpc.InputError, match="the trace itself"):
        gridmpc.report(trace, trace, overwrite=True)
    assert page.read_text() == "mine"
    settings = matplotlib.rcParams.copy()
    assert Page(gridmpc.report(trace, overwrite=True)).within("h1")
    assert matplotlib.rcParams.copy() == settings


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda t: t.sel(controller="dc"), "lacks controller"),
        (lambda t: t.drop_vars("loading"), "lacks loading"),
        (lambda t: t.isel(time=slice(2)), "do not add up"),
        (lambda t: t.drop_attrs(), "not a gridmpc trace"),
    ],
)
def test_a_piece_of_a_trace_is_refused(hour, tmp_path, spoil, cause):
    with pytest.raises(gridmpc.InputError, match=cause):
        gridmpc.report(spoil(hour), tmp_path / "a.html")


@pytest.mark.slow
def test_the_page_does_not_grow_with_the_run(windy, tmp_path):
    runs = {days: repeated(windy, 24 * days) for days in (95, 366)}
    season, year = (gridmpc.report(run, tmp_path / f"{n}.html") for n, run in runs.items())
    assert year.stat().st_size < 1.2 * season.stat().st_size
    assert "Each point is the mean of 24 hours" in Page(year).text
