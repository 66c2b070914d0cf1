import shutil
import subprocess
import sys
from copy import copy
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import gridmpc
from gridmpc.runs import closed_loop
from gridmpc.runs.checkpoint.folder import checkpoint
from tests.jobs import sweep_in_this_process, windy
from tests.physics import check_trace
from tests.small import battery, scenario, unit

VERSION_1 = Path(__file__).parent / "format_1"
SLOW_CHECKS = ["check_grid_coordinates", "check_reduced_horizontal_grid", "check_duplicate_axis"]
"""They are about geographic grids, and take most of the checker's time."""
REPEATED_SEARCHES = [
    f"get_{kind}_variables"
    for kind in ("geophysical", "auxiliary_coordinate", "axis", "cell_boundary", "bounds")
] + [f"get_{kind}_variables" for kind in ("forecast_metadata", "platform", "instrument")]
"""The checker repeats each of these searches of a whole file, most of them for every variable."""


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """A run as the command writes it, and a sweep with no common clock and a failed member."""
    folder = tmp_path_factory.mktemp("written")
    loaded = windy(folder, 27, battery(5, 1, name="Süd 電池"))
    job = closed_loop.prepare_job(loaded, ["uc-gsf", "dc", "hindsight"], None, "warn")
    with checkpoint(folder / "run.nc", {}) as store:
        closed_loop.execute_job(job, store, 1, lambda: None)
        closed_loop.write_trace(job, store)
    vary = {"time.start": ["2021-01-02", "1999-01-01", "2021-01-01"], "time.hours": [3]}
    with pytest.MonkeyPatch.context() as monkeypatch:
        sweep_in_this_process(monkeypatch)
        sweep = gridmpc.sweep(loaded, "dc", vary=vary)
    return store.output, gridmpc.save(sweep, folder / "sweep.nc")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_cf_checker_finds_no_error(written, monkeypatch):
    runner = pytest.importorskip("compliance_checker.runner")
    util = pytest.importorskip("compliance_checker.cf.util")
    for name in REPEATED_SEARCHES:
        search = cache(getattr(util, name))
        monkeypatch.setattr(util, name, lambda file, search=search: copy(search(file)))
    runner.CheckSuite.load_all_available_checkers()
    for path in written:
        passed, crashed = runner.ComplianceChecker.run_checker(
            str(path), ["cf:1.11"], 0, "lenient", skip_checks=SLOW_CHECKS
        )
        assert (passed, crashed) == (True, False)


@pytest.mark.skipif(not shutil.which("ncdump"), reason="needs ncdump, from netcdf-bin")
def test_ncdump_reads_them(written):
    for path in written:
        done = subprocess.run(["ncdump", path], capture_output=True, check=True, errors="replace")
        assert " cost_total =" in done.stdout


def test_plain_xarray_reads_them(written):
    for path in written:
        with xr.open_dataset(path) as trace:
            assert trace["charge"].sel(controller="dc", storage="Süd 電池").notnull().any()
            assert trace["time"].dtype.kind == "M"
            assert "generator_bus" in trace["generation"].coords
            for name, values in trace.drop_vars(["time", "timestamp"], errors="ignore").items():
                assert {"units", "long_name"} <= set(values.attrs), name


def test_saving_and_loading_again_changes_nothing(tmp_path, written):
    bare = gridmpc.run(scenario(tmp_path, [unit(20, 100)], [50, 60]), {"première": "dc"})
    for trace in (bare, *map(gridmpc.open_trace, written)):
        again = trace
        for _ in range(2):
            again = gridmpc.open_trace(gridmpc.save(again, tmp_path / "a.nc", overwrite=True))
            xr.testing.assert_identical(again, trace)


def test_what_is_not_a_trace(tmp_path, written):
    content, trace = written[0].read_bytes(), gridmpc.open_trace(written[0])
    (tmp_path / "half.nc").write_bytes(content[: len(content) // 2])
    xr.Dataset({"x": 1}).to_netcdf(tmp_path / "other.nc")
    gridmpc.save(trace.assign_attrs(format_version=99), tmp_path / "later.nc")
    causes = {"half": "not a whole", "other": "not a gridmpc", "later": "upgrade", "no": "no such"}
    for name, cause in causes.items():
        with pytest.raises(gridmpc.InputError, match=cause):
            gridmpc.open_trace(tmp_path / f"{name}.nc")


@pytest.mark.slow
def test_a_program_for_format_version_1_still_works(tmp_path):
    program = [sys.executable, VERSION_1 / "program.py"]
    done = subprocess.run(program, cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout.startswith("done"), done.stderr


def test_format_version_1_still_reads_and_runs():
    """The README beside the files works out the cost."""
    stored = gridmpc.open_trace(VERSION_1 / "trace.nc")
    fresh = gridmpc.run(VERSION_1 / "scenario.toml", ["uc-gsf", "dc"])
    assert stored.attrs["format_version"] == 1
    check_trace(stored)
    for trace in (stored, fresh):
        np.testing.assert_allclose(gridmpc.summary(trace)["cost_total"], 3700)
    for name, values in stored.variables.items():
        assert (fresh[name].dims, fresh[name].attrs.get("units")) == (
            values.dims,
            values.attrs.get("units"),
        )
