"""A user's program for the release of format 1, where it runs too. Never adapt it to a change."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np

import gridmpc
from gridmpc import closed_forms

HERE = Path(__file__).parent
COST = 3700


class FollowThePlan:
    made = 0

    def __init__(self):
        FollowThePlan.made += 1

    def decide(self, observation: gridmpc.Observation) -> gridmpc.Setpoints:
        window, plan, state = observation.window, observation.plan, observation.state
        assert window.demand_mw.shape[1] == window.renewable_mw.shape[1] == window.steps
        assert window.ceiling_mw.shape == window.committed.shape == window.cost_factor.shape
        assert (observation.measured is None) == (observation.step == 0)
        assert len(state.storage_mwh) == len(window.grid.storage.name) == len(plan.storage_mwh)
        return gridmpc.Setpoints(
            plan.generation_mw[:, 0],
            renewable_cap_mw=plan.renewable_cap_mw[:, 0],
            link_mw=plan.link_mw[:, 0],
        )


def command(*words):
    done = subprocess.run([sys.executable, "-m", "gridmpc", *words], capture_output=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


scenario, steps = gridmpc.load(HERE / "scenario.toml", {"seed": 3, "event": None}), []
assert isinstance(scenario, gridmpc.Scenario)
choices = {"uc-gsf": "uc-gsf", "opf": "dc", "mine": FollowThePlan}
trace = gridmpc.run(scenario, choices, workers=1, on_step=lambda: steps.append(1))
assert FollowThePlan.made == 1
assert len(steps) == 3 * trace.sizes["time"]
assert trace["committed"].dims == trace["generation_planned"].dims == ("time", "generator")
assert json.loads(trace.attrs["scenario"])["seed"] == 3

table = gridmpc.summary(trace).astype(float)
np.testing.assert_allclose(table.loc[["uc-gsf", "opf"], "cost_total"], COST)
np.testing.assert_allclose(table["saving"], COST - table["cost_total"], atol=1e-6)

path = gridmpc.save(trace, "run.nc", overwrite=True)
assert gridmpc.open_trace(path).identical(trace)
assert gridmpc.report(path, "page.html", overwrite=True).exists()
assert float(gridmpc.bound(path, relaxation="soc")["lower_bound"]) <= COST + 1e-3
stored = gridmpc.open_trace(HERE / "trace.nc")
assert "cost" in gridmpc.figures(stored)
assert float(gridmpc.bound(stored)["lower_bound"]) <= COST + 1e-3

assert gridmpc.opf(scenario, controllers="dc")["cost_total"].item() <= COST + 1e-3
sited = gridmpc.site(scenario, budget_mwh=1, candidates=[1], mw_per_mwh=1, free_start=True)
Path("sited.toml").write_text(sited.attrs["sited_scenario"], encoding="utf-8")
assert gridmpc.load("sited.toml").clock.steps == scenario.clock.steps

sweep = gridmpc.sweep(scenario, ["uc-gsf", "dc"], vary={"time.horizon_steps": [1, 2]}, workers=1)
assert sweep["committed"].dims == ("seed", "time.horizon_steps", "time", "generator")
assert gridmpc.summary(sweep)["members"].tolist() == [1] * 4

options = [str(HERE / "scenario.toml"), "-c", "dc", "--set", "seed=1", "--overwrite", "--json"]
printed = command("run", *options, "-o", "command.nc", "--workers", "1", "--no-report")
assert list(printed) == ["dc"]
assert abs(printed["dc"]["cost_total"] - COST) < 1e-3
assert closed_forms.__doc__

try:
    gridmpc.load("no-such-scenario")
except gridmpc.InputError as error:
    print(f"done: {error}")
