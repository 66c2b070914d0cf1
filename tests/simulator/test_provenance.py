"""A trace describes what was run, even if that is no longer what was loaded."""

import json
from dataclasses import replace

import numpy as np
import pytest

import gridmpc
from tests.physics import check_trace
from tests.small import scenario, unit


@pytest.fixture
def loaded(tmp_path):
    return scenario(tmp_path, [unit(20, 100)], [50, 120])


def keys_of(loaded):
    trace = gridmpc.run(loaded, "dc")
    check_trace(trace)
    return json.loads(trace.attrs["scenario"])


def test_a_scenario_as_loaded_is_not_marked(loaded):
    assert keys_of(loaded) == json.loads(loaded.resolved)


def test_a_replaced_series_has_the_checksum_of_a_file_with_its_values(loaded, tmp_path):
    halved = scenario(tmp_path, [unit(20, 100)], [25, 60])
    keys = keys_of(replace(loaded, time_series={**loaded.time_series, "demand": halved.demand}))
    assert keys["checksums"]["demand"] == keys_of(halved)["checksums"]["demand"]
    assert keys["checksums"]["demand"] != keys_of(loaded)["checksums"]["demand"]
    assert keys["changed_after_loading"] == ["demand"]


def test_replaced_events_are_marked(loaded, tmp_path):
    event = {"kind": "scale", "target": "demand", "factor": 0.5}
    scaled = scenario(tmp_path, [unit(20, 100)], [50, 120], {"event": [event]})
    assert keys_of(replace(loaded, events=scaled.events))["changed_after_loading"] == ["events"]
    assert keys_of(replace(scaled, events=()))["changed_after_loading"] == ["events"]


def test_replaced_settings_and_clock_are_told_as_keys(loaded):
    """The audit prices the shed load by the trace's keys."""
    costs = loaded.settings.costs.model_copy(update={"lost_load": 700})
    clock = replace(loaded.clock, start=np.datetime64("2030-05-01T00:00:00"), horizon_steps=1)
    settings = loaded.settings.model_copy(update={"costs": costs})
    keys = keys_of(replace(loaded, settings=settings, clock=clock, seed=4))
    assert (keys["costs"]["lost_load"], keys["seed"]) == (700, 4)
    assert (keys["time"]["start"], keys["time"]["horizon_steps"]) == ("2030-05-01T00:00:00", 1)
