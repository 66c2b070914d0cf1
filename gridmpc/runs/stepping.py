"""`Simulation`: one policy's closed loop, a step at a time."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, partial

import xarray as xr
from threadpoolctl import ThreadpoolController

from controllers.contingency_analysis import analyse_contingencies
from gridmpc.results.table import violation_cost
from gridmpc.results.violations import overload_mva
from gridmpc.runs.closed_loop import prepare_job
from gridmpc.runs.executors.calls import no_op
from gridmpc.runs.plan_cache import PlanCache
from gridmpc.runs.policies import PolicyChoice
from gridmpc.runs.sources import Source
from simulator.control.setpoints import validated_setpoints
from simulator.control.timetable import tick
from simulator.data.arrays import Array
from simulator.data.operating_point import Setpoints
from simulator.errors import InputError
from simulator.operation.limits import limit_bounds_mw, limit_excess_mw
from simulator.operation.window import Controller, Observation, Window
from simulator.trace.records import StepRecord, step_variables
from simulator.trace.results import COST_PARTS, Variables


class Simulation:
    """A run that you step through by hand. The policy forecasts and commits, and you dispatch.

        simulation, dc = gridmpc.Simulation("ieee14"), gridmpc.controller("dc")
        while not simulation.done:
            cost = simulation.step(dc.decide(simulation.observe()))
        trace = simulation.trace()

    Args:
        scenario: A loaded scenario, or what `gridmpc.load` takes.
        policy: One policy, as `gridmpc.run` takes it. It labels the trace and runs any warm-up.

    Attributes:
        scenario: The loaded scenario.
        violation: The last step's dollars for overload and missing reserve. Over the run they sum
            to the table's `cost_violation`.
    """

    def __init__(self, scenario: Source = "rts-gmlc", policy: PolicyChoice = "dc") -> None:
        self._job = prepare_job(scenario, [policy], None, "warn")
        self.scenario, self.violation = self._job.scenario, 0.0
        self._loop = self._job.policies[0].start(self._job.guided, "warn")
        dispatcher = self._loop.policy.dispatcher
        dispatcher.controller = self._manual = _ManualController(dispatcher.controller)
        self._records: list[StepRecord] = []
        self._warm_up: list[Variables] = []

    @property
    def done(self) -> bool:
        """Whether the last step has been taken."""
        return len(self._records) == self.scenario.clock.steps

    def observe(self) -> Observation:
        """The observation that a controller would get for the next step. It changes no state."""
        if self.done:
            raise InputError("the run is over; trace() has its results")
        with _blas_threads().limit(limits=1):
            if warm_up := self._loop.run(tick(self.scenario.warm_up_steps), no_op):
                self._warm_up = [step_variables(warm_up, analyse_contingencies)]
            return self._loop.observe()

    def step(self, setpoints: Setpoints | None = None) -> float:
        """Apply setpoints to the plant for one step.

        Args:
            setpoints: If they are malformed, an `InputError` says how, and no step is taken. With
                none, the policy's own controller decides.

        Returns:
            The step's cost in dollars. The last step also pays for the stored energy that the
            run has used, so that all steps sum to the trace's `cost_total`.
        """
        grid = self.observe().window.grid
        try:
            self._manual.asked = None if setpoints is None else validated_setpoints(setpoints, grid)
        except (TypeError, ValueError) as error:
            raise InputError(f"step {len(self._records)}: {error}") from None
        with _blas_threads().limit(limits=1):
            (record,) = self._loop.run(tick(self._loop.room.step + 1), no_op)
        self._records.append(record)
        own = {name: x.values for name, x in step_variables([record]).items()}
        self.violation = _violation_cost(record.actual, own)
        cost = sum(own[name][0] for name in COST_PARTS)
        if self.done:
            cost += self.trace()["cost_storage"].item()
        return float(cost)

    def trace(self) -> xr.Dataset:
        """The trace of the steps that have been taken, as `gridmpc.run` gives it."""
        taken = [step_variables(self._records, analyse_contingencies)] if self._records else []
        if (
            trace := self._job.unfinished_trace(self._job.policies[0], self._warm_up + taken)
        ) is None:
            raise InputError("no step has been taken, so there is no trace yet")
        return trace

    def _use_plan_cache(self, plans: PlanCache) -> None:
        """Take day-ahead plans from this cache, as episodes often begin with the same one."""
        self._loop.cache = partial(plans.call, None)


@cache
def _blas_threads() -> ThreadpoolController:
    """The controller of BLAS threads, cached because making one takes longer than a small step."""
    return ThreadpoolController()


def _violation_cost(step: Window, variables: Mapping[str, Array]) -> float:
    overload = overload_mva(variables["loading"][0], step.rating_mva[:, 0]).sum()
    overload += limit_excess_mw(variables["limit_flow"].T, *limit_bounds_mw(step)).sum()
    short, prices = variables["reserve_shortfall"][0], dict(step.settings.costs)
    return float(violation_cost(overload, short, prices.__getitem__) * step.step_hours)


@dataclass
class _ManualController:
    """A controller that returns the user's setpoints, or else asks the policy's own controller."""

    own: Controller
    asked: Setpoints | None = None

    def decide(self, observation: Observation) -> Setpoints:
        return self.asked or self.own.decide(observation)
