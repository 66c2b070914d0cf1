"""A `Simulation` behind Gymnasium's interface."""

import warnings
from functools import cached_property
from typing import Any

import gymnasium as gym
import numpy as np

from gridmpc.runs.plan_cache import PlanCache
from gridmpc.runs.policies import PolicyChoice
from gridmpc.runs.sources import origin_of
from gridmpc.runs.stepping import Simulation
from scenarios.keys.overrides import copy_overrides
from scenarios.keys.resolved import has_random_draws
from scenarios.load import load_from
from scenarios.loading.file_cache import FileCache
from simulator.data.arrays import Array
from simulator.data.operating_point import Setpoints
from simulator.errors import InputError, warn
from simulator.operation.window import Observation
from simulator.scenario.definition import Origin, Scenario

MAX_CACHED_PLANS = 32
MAX_RATIO = 2
"""The upper clip on observed demand over its forecast peak, and on a flow over its rating."""


class Environment(gym.Env[Array, Array]):
    """A Gymnasium environment in which an episode is one run of the scenario.

    Attributes:
        simulation: The present episode, whose `trace()` has its results.
        observation_parts: The slice of an observation that holds each named part.
        action_parts: The slice of an action that holds each named part.
    """

    def __init__(self, scenario: Scenario, policy: PolicyChoice) -> None:
        self._scenario, self._policy = scenario, policy
        self._origin = (
            origin_of(scenario, self._file_cache) if has_random_draws(scenario.resolved) else None
        )
        if not self._origin:
            warn(
                f"{scenario.name} draws no forecast errors, so every episode is the same; "
                "choose a model, such as errors.wind.model=bootstrap"
            )
        self._plans: dict[str, Any] = {}
        self._peak_mw = np.abs(scenario.demand.forecast).max(axis=1).clip(1e-6)
        self._start_episode(scenario)
        grid, horizon = scenario.grid, scenario.clock.horizon_steps
        units, plants, stores = len(grid.generators), len(grid.renewables), len(grid.storage)
        seen = {
            "time": (3, -1, 1),
            "demand": (len(grid.buses), -MAX_RATIO, MAX_RATIO),
            "demand_ahead": (horizon, -MAX_RATIO, MAX_RATIO),
            "renewable": (plants * horizon, 0, 1),
            "committed": (units, 0, 1),
            "generation": (units, -1, 1),
            "generation_planned": (units, -1, 1),
            "state_of_charge": (stores, 0, 1),
            "in_service": (len(grid.branches), 0, 1),
            "loading": (len(grid.branches), 0, MAX_RATIO),
        }
        links = len(grid.links)
        acted = {"generation": units, "storage": stores, "renewable": plants, "link": links}
        self.observation_parts, self._bounds = _make_box(seen)
        self.action_parts, self.action_space = _make_box({k: (n, -1, 1) for k, n in acted.items()})
        self.observation_space = self._bounds

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Start an episode. `seed` sets the scenario's seed for forecast errors; None draws one."""
        super().reset(seed=seed)
        seed = int(self.np_random.integers(2**63)) if seed is None else seed
        scenario = self._scenario
        if self._origin:
            with warnings.catch_warnings(action="ignore"):  # They were given on the first load.
                origin = Origin(self._origin, copy_overrides({"seed": seed}))
                scenario = load_from(origin, self._file_cache)
        self._start_episode(scenario)
        self._last = self.simulation.observe()
        return self._observation(), {"seed": scenario.seed}

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        """Apply an action. The reward is minus the step's cost and violation penalties, in $."""
        simulation = self.simulation
        cost = simulation.step(self.setpoints(action))
        if not simulation.done:
            self._last = simulation.observe()
        info = {"cost": cost, "violation": simulation.violation}
        return self._observation(), -(cost + simulation.violation), simulation.done, False, info

    def setpoints(self, action: Array) -> Setpoints:
        """Convert an action, with entries from -1 to 1, to setpoints in MW for the next step."""
        action = np.asarray(action, float)
        if action.shape != self.action_space.shape or not np.isfinite(action).all():
            raise InputError(f"an action is {self.action_space.shape} finite numbers from -1 to 1")
        seen = self.simulation.observe()
        window, plan, grid = seen.window, seen.plan, seen.window.grid
        asked = {name: action[part].clip(-1, 1) for name, part in self.action_parts.items()}
        low, high = (mw[:, 0] for mw in window.cut(slice(1)).output_range(seen.state))
        net = _unscale(asked["storage"], -grid.storage.charge_mw, 0, grid.storage.discharge_mw)
        cap = (1 + asked["renewable"]) * window.renewable_mw[:, 0]
        least, most = (mw[:, 0] for mw in grid.links.range_mw(window))
        return Setpoints(
            generation_mw=_unscale(asked["generation"], low, plan.generation_mw[:, 0], high),
            charge_mw=(-net).clip(0),
            discharge_mw=net.clip(0),
            renewable_cap_mw=np.where(asked["renewable"] < 0, cap, np.inf),
            link_mw=_unscale(asked["link"], least, plan.link_mw[:, 0].clip(least, most), most),
        )

    def __getstate__(self) -> dict[str, Any]:
        """The state to pickle, without the cache of files, which a copy makes anew."""
        return {name: value for name, value in vars(self).items() if name != "_file_cache"}

    @cached_property
    def _file_cache(self) -> FileCache:
        return FileCache()

    def _start_episode(self, scenario: Scenario) -> None:
        if len(self._plans) > MAX_CACHED_PLANS:
            self._plans.clear()
        self.simulation = Simulation(scenario, self._policy)
        self.simulation._use_plan_cache(PlanCache(self._plans))

    def _observation(self) -> Array:
        """The observation vector. After the last step it is the last one, with progress 1."""
        clock, seen = self._scenario.clock, self._last
        taken = seen.step - self._scenario.warm_up_steps
        progress = 1 if self.simulation.done else taken / clock.steps
        parts = _observation_parts(self.simulation.scenario, seen, progress, self._peak_mw)
        values = np.concatenate([parts[name].ravel() for name in self.observation_parts])
        return np.asarray(values.astype(np.float32).clip(self._bounds.low, self._bounds.high))


def _observation_parts(
    scenario: Scenario, seen: Observation, progress: float, peak_mw: Array
) -> dict[str, Array]:
    window, grid, last = seen.window, scenario.grid, seen.measured
    ahead = np.arange(scenario.clock.horizon_steps).clip(max=window.steps - 1)
    angle = 2 * np.pi * ((seen.time - seen.time.astype("datetime64[D]")) / np.timedelta64(1, "D"))
    size = np.maximum(np.abs(grid.generators.min_mw), np.abs(grid.generators.max_mw))
    flow = 0 if last is None else np.abs([last.from_mva, last.to_mva]).max(axis=0)
    return {
        "time": np.array([progress, np.sin(angle), np.cos(angle)]),
        "demand": window.demand_mw[:, 0] / peak_mw,
        "demand_ahead": window.demand_mw.sum(axis=0)[ahead] / peak_mw.sum(),
        "renewable": _per_unit(window.renewable_mw[:, ahead], grid.renewables.capacity_mw[:, None]),
        "committed": window.committed[:, 0],
        "generation": _per_unit(np.nan_to_num(seen.state.generation_mw), size),
        "generation_planned": _per_unit(seen.plan.generation_mw[:, 0], size),
        "state_of_charge": _per_unit(seen.state.storage_mwh, grid.storage.energy_mwh),
        "in_service": window.in_service[:, 0],
        "loading": flow / window.rating_mva[:, 0],
    }


def _make_box(parts: dict[str, tuple[int, int, int]]) -> tuple[dict[str, slice], gym.spaces.Box]:
    """Each part's slice of a vector, and the vector's Box, from each part's size and bounds."""
    sizes, low, high = zip(*parts.values(), strict=True)
    ends = np.cumsum(sizes).tolist()
    places = {name: slice(end - n, end) for name, n, end in zip(parts, sizes, ends, strict=True)}
    least, most = np.repeat([low, high], sizes, axis=1).astype(np.float32)
    return places, gym.spaces.Box(least, most)


def _unscale(action: Array, low: Array, neutral: Array | float, high: Array) -> Array:
    """Map an action linearly to a value: -1 gives `low`, 0 gives `neutral` and 1 gives `high`."""
    middle = np.clip(neutral, low, high)
    return np.asarray(middle + action * np.where(action > 0, high - middle, middle - low))


def _per_unit(values: Array, size: Array) -> Array:
    return np.asarray(values / np.where(size > 0, size, 1))
