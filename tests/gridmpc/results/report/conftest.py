import pytest

import gridmpc
from tests import small
from tests.reports import Reckless, two_buses


@pytest.fixture(scope="session")
def hour(tmp_path_factory):
    return gridmpc.run(two_buses(tmp_path_factory.mktemp("hour")), ["uc-gsf", "dc", Reckless])


@pytest.fixture(scope="session")
def windy(tmp_path_factory):
    """Three buses on an AC network, with wind to spare at first and load to shed at last."""
    keys = {"renewable.north.bus": 3, "renewable.north.kind": "wind"}
    keys |= {"renewable.north.capacity_mw": 150} | small.battery(20, 10, bus=2, initial_mwh=15)
    scenario = small.scenario(
        tmp_path_factory.mktemp("windy"),
        [small.unit(10, 60), small.unit(50, 40, bus=2)],
        {1: [10] * 4, 2: [40, 60, 90, 140], 3: [0] * 4},
        keys | {"storage.battery.terminal_mwh": "free"},
        lines=[small.line(a, b, r=0.01, rating=200) for a, b in ((1, 2), (2, 3), (1, 3))],
        series={
            "renewable": {"north": [120, 80, 20, 0]},
            "renewable_forecast": {"north": [100, 90, 30, 10]},
        },
    )
    return gridmpc.run(scenario, ["uc-gsf", "dc"])
