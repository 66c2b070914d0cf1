"""A coarse plan over the whole run, for stores that take longer to cycle than a day's plan covers.

It is one linear dispatch on the day-ahead forecast and the planned outages, with units free to run
at any output. Each day-ahead plan then ends such a store at the level that it has in this one.
"""

from dataclasses import replace

import numpy as np

from controllers.blocks.shift_factors import ShiftFactorNetwork
from controllers.commitment.periods import in_periods
from controllers.dispatch.dc.model import DcModel
from controllers.problem import DispatchProblem, final_storage_target
from controllers.solvers.highs import Basis
from controllers.useful_range import with_reachable_limits
from simulator.data.arrays import Array
from simulator.data.operating_point import State
from simulator.data.series import SERIES_BY_NAME, Series, stated_or
from simulator.scenario import world
from simulator.scenario.definition import Scenario
from simulator.settings import SecuritySettings

PERIOD_HOURS = (1, 2, 3, 4, 6, 12, 24)
MAX_SIZE = 60_000
"""The periods are the shortest with which there are at most this many units x periods."""


def with_guide(scenario: Scenario, *, has_perfect_plans: bool) -> Scenario:
    """The scenario with the series "guide", if it has a reservoir and lasts longer than one plan.
    Policies with a perfect day-ahead forecast get a guide that is made on the actuals."""
    if "guide" in scenario.time_series or scenario.plan_end(0) >= scenario.data_steps:
        return scenario
    if not (is_guided := _is_reservoir(scenario)).any():
        return scenario
    steps = np.arange(scenario.data_steps)
    forecast = actual = _levels(scenario, world.day_ahead_mw(scenario, "forecast", steps))
    if has_perfect_plans:
        actual = _levels(scenario, world.actuals(scenario, steps))
    applies = is_guided[:, None] & (steps < steps[-1])  # The scenario's own rule ends the run.
    forecast, actual = np.where(applies, [forecast, actual], np.nan)
    guide = replace(Series.certain(forecast), actual=actual)
    return replace(scenario, time_series={**scenario.time_series, "guide": guide})


def _is_reservoir(scenario: Scenario) -> Array:
    """Whether each store takes longer to fill and empty than `commitment.horizon_hours`."""
    storage, steps = scenario.grid.storage, np.arange(scenario.data_steps)
    series = scenario.values(SERIES_BY_NAME["inflow"], "forecast", steps)
    inflow = stated_or(series, storage.inflow_mw).mean(axis=1)
    filling = storage.charge_mw * storage.charge_efficiency + inflow.clip(0)
    emptying = storage.discharge_mw / storage.discharge_efficiency - inflow.clip(max=0)
    usable = storage.energy_mwh - storage.min_mwh
    hours = usable / filling.clip(1e-9) + usable / emptying.clip(1e-9)
    return np.asarray((hours > scenario.settings.commitment.horizon_hours) & (emptying > 0))


def _levels(scenario: Scenario, sites_mw: Array) -> Array:
    """Each store's level at the end of each step, with this demand and renewable power."""
    grid, units, hours = scenario.grid, scenario.grid.generators, scenario.clock.step_hours
    lengths = [max(round(each / hours), 1) for each in PERIOD_HOURS]
    size = len(units) * scenario.data_steps
    length = next((each for each in lengths if size <= MAX_SIZE * each), lengths[-1])
    steps = np.arange(scenario.data_steps // length * length)
    may_stop = ~units.must_run & (scenario.settings.commitment.mode == "uc")
    units = replace(units, min_mw=np.where(may_stop, units.min_mw.clip(max=0), units.min_mw))
    available = world.availability(scenario, steps, planned_only=True)
    window = world.build_window(
        scenario, scenario.method(), steps, sites_mw[:, steps], available, "none"
    )
    settings = scenario.settings.model_copy(update={"security": SecuritySettings()})
    window = in_periods(
        replace(window, grid=replace(grid, generators=units), settings=settings), length
    )
    unknown = np.full(len(units), np.nan)
    window = with_reachable_limits(window, unknown)
    state = State(unknown, window.committed[:, 0], grid.storage.initial_mwh)
    problem = DispatchProblem(window, state, final_storage_target(window))
    network = ShiftFactorNetwork(window, problem.overload_price, np.zeros_like(window.in_service))
    solved = DcModel(problem, network).solve(Basis())
    levels = np.column_stack([state.storage_mwh, solved.solution[solved.devices.batteries.level]])
    ends = np.arange(1, scenario.data_steps + 1) / length
    return np.array([np.interp(ends, np.arange(len(own)), own) for own in levels])
