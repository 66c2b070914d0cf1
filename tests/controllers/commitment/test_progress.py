"""The messages of a long search."""

import logging
from queue import SimpleQueue

import numpy as np
import pytest

from controllers.commitment import progress
from controllers.solvers.model import Model
from controllers.solvers.solve import solve_integer
from gridmpc.runs.executors.local import LocalExecutor
from simulator.log import LOG, log_progress_to


@pytest.fixture
def messages(monkeypatch):
    for name in ("handlers", "propagate"):
        monkeypatch.setattr(LOG, name, getattr(LOG, name))
    log_progress_to((queue := SimpleQueue()).put)
    yield queue
    LOG.setLevel(logging.NOTSET)


def test_a_search_reports_its_time_and_its_narrowest_gap(monkeypatch, messages):
    monkeypatch.setattr(progress, "REPORT_SECONDS", 0.01)
    with progress.SearchProgress():
        assert messages.get(timeout=60) == "Searching for a day-ahead plan: 0.01 s"
    while not messages.empty():
        messages.get()
    search = progress.SearchProgress()
    for gap in (0.03, 0.0125, np.inf):
        search.note_gap(gap)
    with search:
        assert messages.get(timeout=60).endswith(": 0.01 s, proven within 1.25%")


def test_highs_reports_its_gap_during_a_search():
    chance, model, gaps = np.random.default_rng(0), Model(), []
    taken = model.variable("taken", np.zeros(25), np.ones(25), integer=True)
    weight = chance.uniform(1, 2, (3, 25))
    model.constrain("room", (taken[None] * weight).sum(axis=1), high=15)
    model.minimise(taken * -weight.sum(axis=0))
    solve_integer(model, 1e-9, 50, on_gap=gaps.append)
    assert 0 < min(gaps) < 0.1


def test_a_workers_messages_reach_the_parent(messages):
    executor = LocalExecutor(1)
    try:
        executor.call(logging.getLogger("gridmpc").info, "Searching")
    finally:
        executor.close()
    assert messages.get_nowait() == "Searching"
