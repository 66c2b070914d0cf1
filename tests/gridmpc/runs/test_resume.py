"""Interrupted commands, and what `--resume` makes of them."""

import errno
import json
import signal
from pathlib import Path
from unittest.mock import patch

import psutil
import pytest

import gridmpc
from gridmpc.results import assembly
from gridmpc.runs import policies
from gridmpc.runs.checkpoint.folder import checkpoint
from tests.jobs import (
    arguments,
    assert_same,
    command,
    paused_process,
    start,
    sweep_in_this_process,
    user_file,
    wait_for,
    windy,
)


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def fill_disk_at(monkeypatch, name):
    """Writing that part leaves half of it behind, and fails."""
    write = Path.write_bytes

    def write_bytes(path, content):
        if path.stem == name:
            write(path, content[: len(content) // 2])
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(path, content)

    monkeypatch.setattr(Path, "write_bytes", write_bytes)


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.slow
def test_five_policies_killed_and_resumed_equal_the_uninterrupted_run(tmp_path, capsys):
    keys = {
        "policy.cautious.base": "dc",
        "policy.cautious.commitment.reserve_fraction": 0.4,
        "policy.far.base": "ac-lp",
        "policy.far.time.horizon_steps": 7,
        "policy.own.base": f"{user_file(tmp_path)}:Pausing",
        "policy.own.forecast.update": "none",
    }
    loaded, names = windy(tmp_path, 72, keys), ["uc-gsf", "cautious", "far", "hindsight", "own"]
    words = ["run", *arguments(loaded), *(f"-c{name}" for name in names), "--no-report"]
    process = start(*words, "--workers=2", cwd=tmp_path, env={"PAUSE": f"19 1 {tmp_path}"})
    try:
        pid, workers = paused_process(tmp_path, process), psutil.Process(process.pid).children()
        status, _, said = command(capsys, *words, "--resume")
    finally:
        process.kill()
    assert pid in [worker.pid for worker in workers]
    assert (status, "another process" in said) == (2, True)
    wait_for(lambda: all(map(has_ended, workers)))
    process.communicate()
    assert not list(tmp_path.glob("outputs/*.nc"))

    status, _, said = command(capsys, *words, "--resume")
    assert status == 0
    assert "Simulating: 120/120" in said
    assert "Simulating: 36/120" not in said
    (output,) = (tmp_path / "outputs").iterdir()
    assert_same(gridmpc.open_trace(output), gridmpc.run(loaded, names, workers=1))


@pytest.mark.slow
def test_a_sweep_goes_on_after_ctrl_c(tmp_path, capsys, monkeypatch):
    loaded, name = windy(tmp_path, 6), f"{user_file(tmp_path)}:Pausing"
    words = ["sweep", *arguments(loaded), "-c", name, "--workers=1", "-o", "s.nc", "--no-report"]
    process = start(*words, "--seeds=4", cwd=tmp_path, env={"PAUSE": f"1 4 {tmp_path}"})
    try:
        worker = psutil.Process(paused_process(tmp_path, process))
        wait_for(lambda: len(list(tmp_path.glob("s.nc.unfinished/member*.part"))) == 3)
        process.send_signal(signal.SIGINT)
        _, said = process.communicate(timeout=100)
    finally:
        process.kill()
    assert (process.returncode, "--resume" in said, "Traceback" in said) == (130, True, False)
    assert has_ended(worker)

    sweep_in_this_process(monkeypatch)
    status, _, said = command(capsys, *words, "--seeds=5", "--resume")
    assert (status, "seeds was 4 from 0 to 3, and is now 5" in said) == (2, True)
    status, table, said = command(capsys, *words, "--seeds=4", "--resume", "--json")
    assert (status, said.count("Simulating"), json.loads(table)[0]["members"]) == (0, 2, 4)
    totals = gridmpc.open_trace("s.nc")["cost_total"].values.ravel()
    for seed in (0, 3):
        assert totals[seed] == gridmpc.run(windy(tmp_path, 6, {"seed": seed}), name)["cost_total"]


@pytest.mark.parametrize("part", ["policy-0-16", "final"])
def test_a_full_disk_loses_at_most_a_day(tmp_path, monkeypatch, capsys, part):
    def hdf_error(*_):
        raise RuntimeError("NetCDF: HDF error")

    loaded = windy(tmp_path, 51)
    words = ["run", *arguments(loaded), "-cdc", "-o", "a.nc", "--no-report"]
    with monkeypatch.context() as full:
        fill_disk_at(full, part)
        full.setattr(assembly, "_create_variable", hdf_error)
        status, _, said = command(capsys, *words)
    assert (status, "is the disk full?" in said, "--resume" in said) == (1, True, True)
    assert not (tmp_path / "a.nc").exists()
    status, _, said = command(capsys, *words, "--resume")
    assert (status, said.count("Simulating")) == (0, 0 if part == "final" else 6)
    assert_same(gridmpc.open_trace("a.nc"), gridmpc.run(loaded, "dc"))


def test_what_has_changed_is_named(tmp_path, monkeypatch, capsys):
    file = user_file(tmp_path)
    words = ["run", *arguments(windy(tmp_path, 27)), "-c", f"{file}:Counting", "--no-report"]
    with monkeypatch.context() as full:
        fill_disk_at(full, "policy-0-9")
        assert command(capsys, *words)[0] == 1

    def refusal(*more):
        status, _, said = command(capsys, *words, "--resume", *more)
        assert status == 2
        return said

    def edited(path, old, new):
        text = path.read_text()
        path.write_text(text.replace(old, new))
        said = refusal()
        path.write_text(text)
        return said

    assert "costs.lost_load was 10000, and is now 500" in refusal("--set=costs.lost_load=500")
    assert "controllers was Counting, and is now Counting, dc" in refusal("-cdc")
    assert "the demand series has changed" in edited(tmp_path / "demand.csv", ",20.0,", ",21.0,")
    assert "the grid has changed" in edited(tmp_path / "case.m", "150", "151")
    assert "the file of Counting's controller has changed" in edited(file, "60.0", "61.0")
    with monkeypatch.context() as later:
        releases = {**policies.versions(), "gridmpc": "99"}
        later.setattr(policies, "versions", lambda: releases)
        assert "the version of gridmpc was" in refusal()

    (folder,) = (tmp_path / "outputs").iterdir()
    words += ["-o", folder.with_suffix("")]
    assert "add --resume" in command(capsys, *words)[2]
    (folder / "policy-0-state.part").write_bytes((folder / "policy-0-state.part").read_bytes()[:-1])
    assert "policy-0-state.part: this part of the unfinished output cannot be read" in refusal()
    assert command(capsys, *words, "--overwrite")[0] == 0
    assert "nothing to resume" in refusal()


@pytest.mark.parametrize("is_signed", [True, False], ids=["by another", "by nobody"])
def test_anothers_checkpoint_is_refused_unread(tmp_path, monkeypatch, capsys, is_signed):
    words = ["run", *arguments(windy(tmp_path, 27)), "-cdc", "-oa.nc", "--no-report"]
    with monkeypatch.context() as other:
        other.setenv("XDG_STATE_HOME", str(tmp_path / "theirs"))
        fill_disk_at(other, "policy-0-9")
        assert command(capsys, *words)[0] == 1
    assert (tmp_path / "theirs/gridmpc/checkpoint.key").stat().st_mode & 0o777 == 0o600
    parts = list(tmp_path.glob("a.nc.unfinished/*.part"))
    for part in [] if is_signed else parts:
        part.write_bytes(part.read_bytes()[32:])
    with patch("pickle.loads") as loads:
        status, _, said = command(capsys, *words, "--resume")
    assert (status, "not signed with your key" in said, loads.called) == (2, True, False)
    assert all(part.exists() for part in parts)


def test_without_a_place_for_the_key_a_run_goes_on_and_says_so(tmp_path, monkeypatch, capsys):
    words = ["run", *arguments(windy(tmp_path, 27)), "-cdc", "-oa.nc", "--no-report"]
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "case.m"))
    status, _, said = command(capsys, *words)
    assert (status, "--resume will not work" in said) == (0, True)


def test_a_controller_that_cannot_be_saved_still_runs(tmp_path, capsys):
    loaded, name = windy(tmp_path, 27), f"{user_file(tmp_path)}:Holding"
    status, _, said = command(
        capsys, "run", *arguments(loaded), "-c", name, "-oa.nc", "--no-report"
    )
    assert (status, "state cannot be saved" in said) == (0, True)
    assert_same(gridmpc.open_trace("a.nc"), gridmpc.run(loaded, name))


def test_files_of_others_are_left_alone(tmp_path):
    (tmp_path / "a.nc.unfinished").mkdir()
    (tmp_path / "a.nc.unfinished" / "notes").touch()
    with pytest.raises(gridmpc.InputError, match="in the way"), checkpoint(tmp_path / "a.nc", {}):
        pass
    assert (tmp_path / "a.nc.unfinished" / "notes").exists()

    def finish_after_another():
        with checkpoint(tmp_path / "b.nc", {}) as store, store.writing_final_output() as draft:
            draft.write_text("ours")
            store.output.write_text("theirs")

    with pytest.raises(gridmpc.InputError, match="exists"):
        finish_after_another()
    assert (tmp_path / "b.nc").read_text() == "theirs"
