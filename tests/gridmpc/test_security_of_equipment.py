"""A contingency is the loss of a piece of equipment: a whole transformer, or one circuit."""

from dataclasses import replace

import pytest

import gridmpc
from tests import small
from tests.scenario_files import problems_of
from tests.scenarios.grids.test_psse import raw
from tests.small import battery, line, unit

KEYS = {
    "security.mode": "preventive",
    "generator.1_1.cost_linear": 20,
    "generator.2_1.cost_linear": 60,
    "commitment.reserve_fraction": 0,
    "controller.dc.loss_blocks": 0,
    "plant.network": "dc",
    "time.hours": 1,
}


def three_windings(folder, keys=None, *, meshed=True, tertiary_mw=0):
    """150 MW at bus 2, fed by a line of 90 MW, a way round through bus 3, and the transformer."""
    round_about = ["1,3,'1',0,0.2,0,{name}300", "2,3,'1',0,0.2,0,{name}300"] * meshed
    path = raw(
        folder,
        bus=["1,'A',230,3", "2,'B',230,2", "3,'C',230,1"],
        load=["2,'1',1,1,1,150", f"3,'1',1,1,1,{tertiary_mw}"],
        unit=[f"{bus},'1',0,0,200,-200,1.0,0,100,0,1,0,0,1,1,100,300,0" for bus in (1, 2)],
        line=["1,2,'1',0,0.2,0,90", *round_about],
        transformer=["1,2,3,'1'", "0,0.1,100,0,0.1,100,0,0.1,100", *["1,0,0,300"] * 3],
    )
    return gridmpc.load(path, KEYS | (keys or {}))


@pytest.mark.parametrize(("meshed", "cost"), [(True, 3600), (False, 5400)])
def test_three_windings_trip_together(tmp_path, meshed, cost):
    """The line then takes two thirds of the import, or all of it where the tertiary is idle."""
    loaded = three_windings(tmp_path, meshed=meshed)
    for trace in (gridmpc.opf(loaded), gridmpc.run(loaded, ["dc", "uc-gsf"], workers=1)):
        assert trace.cost_total.values == pytest.approx(cost, rel=1e-4)
        assert set(trace.worst_contingency.values.flat) == {"1-2-3_1"}
        assert trace.is_contingency.all()
    assert gridmpc.commit(loaded).cost_total.item() == pytest.approx(cost)
    on_ac = gridmpc.opf(gridmpc.load(loaded, {"plant.network": "ac"}), "ac-lp")
    assert on_ac.cost_total.item() == pytest.approx(cost, rel=0.01)


@pytest.mark.parametrize("name", ["1-2-3_1", "1-2-3_1_3"])
def test_the_transformer_is_listed_by_its_own_name_or_that_of_a_winding(tmp_path, name):
    loaded = three_windings(tmp_path, {"security.mode": "report", "security.outages": [name]})
    row = gridmpc.summary(gridmpc.opf(loaded)).iloc[0]
    assert row["max_contingency_loading_percent"] == pytest.approx(100 * 100 / 90)
    assert "did you mean 1-2-3_1?" in problems_of(loaded, {"security.outages": ["1-2-3_"]})


def test_a_transformer_that_alone_feeds_a_load_is_left_out_and_named(tmp_path):
    with pytest.warns(gridmpc.GridmpcWarning, match="1 outage is left out.*: 1-2-3_1;"):
        trace = gridmpc.opf(three_windings(tmp_path, meshed=False, tertiary_mw=5))
    assert trace.is_contingency.values[0, 0].tolist() == [1, 0, 0, 0]


@pytest.mark.parametrize("network", ["dc", "ac"])
def test_an_outage_event_takes_the_whole_transformer(tmp_path, network):
    event = {"kind": "outage", "target": "branch", "name": "1-2-3_1"}
    keys = {"event": [event], "security.mode": "off", "plant.network": network}
    trace = gridmpc.run(three_windings(tmp_path, keys), "dc").squeeze("controller")
    assert trace.in_service.values[-1].tolist() == [1, 1, 1, 0, 0, 0]
    assert trace.flow_from.values[-1] == pytest.approx([90, 45, -45, 0, 0, 0], abs=0.5)


@pytest.mark.parametrize(
    ("policy", "mode", "singles"),
    [
        ("dc", "report", 0),
        ("ac-lp", "report", 1),
        ("uc-gsf", "preventive", 1),
        ("dc", "preventive", 0),
        ("ac-lp", "preventive", 1),
        ("uc-gsf", "corrective", 0),
        ("dc", "corrective", 1),
        ("ac-lp", "corrective", 0),
    ],
)
def test_a_double_circuit_is_as_secure_as_two_lines(tmp_path, policy, mode, singles):
    keys = {"security.mode": mode, "plant.network": "ac" if policy == "ac-lp" else "dc"}
    keys |= battery(60, 30, name="near") | battery(60, 30, bus=2, name="far")
    units, demand = (
        [unit(20, 300), unit(90, 300, bus=2)],
        {1: [0] * 2, 2: [160 + 100 * singles] * 2},
    )
    single, double = line(1, 2, 0.1, rating=100), line(1, 2, 0.05, rating=200)
    apart, joined = (
        small.scenario(tmp_path, units, demand, keys, lines=[*lines, *[single] * singles])
        for lines in ([single] * 2, [double])
    )
    branches = replace(joined.grid.branches, circuits=[2, *[1] * singles])
    joined = replace(joined, grid=replace(joined.grid, branches=branches))
    true, found = (gridmpc.run(x, policy, workers=1) for x in (apart, joined))
    columns = ["cost_total", "insecure_steps", "max_contingency_loading_percent"]
    assert gridmpc.summary(found)[columns].values == pytest.approx(
        gridmpc.summary(true)[columns].values, rel=2e-3
    )
    assert found.contingency_overload.sum() == pytest.approx(
        true.contingency_overload.sum(), abs=0.5
    )
    if mode == "preventive":
        assert found.flow_from.sum("branch").values == pytest.approx(100 + 100 * singles, abs=0.2)
