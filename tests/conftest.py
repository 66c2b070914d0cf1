import gc
from functools import cache

import pytest

from scenarios.grids.rts_gmlc import installed_folder, read_rts_gmlc
from scenarios.loading import file_cache
from tests.jobs import sweep_in_this_process

gc.set_threshold(20_000)  # As the command does: the default keeps walking the imported modules.


def pytest_addoption(parser):
    parser.addoption("--every", type=int, default=1, metavar="N", help="run every Nth test")


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    every = config.getoption("every")
    config.hook.pytest_deselected(items=[item for at, item in enumerate(items) if at % every])
    items[:] = items[::every]


@pytest.fixture(scope="session", autouse=True)
def own_state_folder(tmp_path_factory):
    """Commands keep their key for checkpoints there, and not in the home folder."""
    with pytest.MonkeyPatch.context() as monkeypatch:
        monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))
        yield


@pytest.fixture(scope="session", autouse=True)
def one_core_by_default():
    """A run starts worker processes only if its test asks for them."""
    with pytest.MonkeyPatch.context() as monkeypatch:
        monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
        yield


@pytest.fixture(scope="session", autouse=True)
def rts_gmlc_read_once():
    """The installed RTS-GMLC data are read once. Any other folder is read at each load."""
    read_once = cache(read_rts_gmlc)

    def read(path):
        return (read_once if path == installed_folder() else read_rts_gmlc)(path)

    with pytest.MonkeyPatch.context() as monkeypatch:
        monkeypatch.setattr(file_cache, read_rts_gmlc.__name__, read)
        yield


@pytest.fixture
def no_workers(monkeypatch):
    """Sweeps run in the test's own process."""
    sweep_in_this_process(monkeypatch)
