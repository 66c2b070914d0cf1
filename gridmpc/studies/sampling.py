"""The sweep behind a study of a user's scenario, on as good a sample as the scenario allows."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from gridmpc.results.caveats import ALIKE_CAVEAT, are_alike, sample_caveats
from gridmpc.results.changes import mean_with_interval, sample_dims
from gridmpc.results.comparison import COST_TOLERANCE, sweep_points
from gridmpc.results.intervals import Interval
from gridmpc.results.report.style import PolicyStyle
from gridmpc.results.table import measures
from gridmpc.results.words import format_dollars, pluralise
from gridmpc.runs.sources import load
from gridmpc.runs.sweep import sweep
from gridmpc.runs.sweep.spans import MIN_SPANS, WARM_UP_HOURS, all_spans
from gridmpc.studies.folder import StudyFolder
from scenarios.keys.resolved import has_random_draws
from simulator.errors import warn
from simulator.scenario.definition import Scenario

SAMPLE_SIZE = 16
HOURS_PER_YEAR = 8760


@dataclass(frozen=True)
class Sample:
    """A scenario of at most a day, and the number of its spans, or else of its seeds, to run."""

    scenario: Scenario
    spans: int | None
    seeds: int = 1

    @classmethod
    def of(cls, scenario: Scenario, spans: int | None) -> Self:
        """`spans` days, or by default 16. Where the series hold too few, seeds are used if errors
        are drawn, and otherwise all the spans that there are, halved until there are two."""
        clock = scenario.clock
        steps = min(clock.steps, clock.day_steps)
        while True:
            scenario = load(scenario, {"time.hours": steps * clock.step_hours})
            available = len(all_spans(scenario, None))
            if spans is None and available < SAMPLE_SIZE and has_random_draws(scenario.resolved):
                return cls(scenario, None, SAMPLE_SIZE)
            if spans is not None or available >= MIN_SPANS or steps == 1:
                return cls(
                    scenario,
                    max(min(available, SAMPLE_SIZE), MIN_SPANS) if spans is None else spans,
                )
            steps //= 2

    @property
    def hours(self) -> float:
        return self.scenario.clock.steps * self.scenario.clock.step_hours

    @property
    def steps(self) -> int:
        """The most steps that one policy simulates at one setting."""
        stated, clock = self.scenario.stated_warm_up_hours, self.scenario.clock
        warm_up = WARM_UP_HOURS * bool(self.spans) if stated is None else stated
        return (self.spans or self.seeds) * int(np.ceil((self.hours + warm_up) / clock.step_hours))

    def describe(self, members: xr.Dataset) -> str:
        """The spans or seeds of which `run` has given results, in words."""
        count = _has_finished(members).sum().item()
        return f"{pluralise(count, 'span' if self.spans else 'seed')} of {self.hours:g} hours"

    def run(
        self,
        folder: StudyFolder,
        keys: Mapping[str, Any],
        policies: Mapping[str, Mapping[str, Any]],
        *varied: tuple[str, Sequence[float]],
    ) -> xr.Dataset:
        """Sweep any keys under these policy tables, save the dataset, and return its measures.

        A span or seed that failed in any setting is left out of all.
        """
        tables = {f'policy."{name}"': table for name, table in policies.items()}
        trace = sweep(
            load(self.scenario, {**keys, **tables}),
            list(policies),
            vary=dict(varied),
            spans=self.spans,
            seeds=self.seeds,
            workers=folder.workers,
            on_step=folder.on_step,
        )
        members = measures(folder.save_trace("sweep", trace))
        points = [point for point in sweep_points(trace, members) if point.member_count]
        if self.spans and are_alike(members["cost_total"].transpose("span", ...).values):
            warn(ALIKE_CAVEAT)
        folder.caveats += [self._extent(trace), *map(str, sample_caveats(points) if points else [])]
        return members.where(_has_finished(members))

    def conclude(
        self, folder: StudyFolder, members: xr.Dataset, answer: Callable[[xr.Dataset], str]
    ) -> None:
        """Write the study's conclusion. `answer` words it from the members' total costs.

        It is also given without shed load where that changes it, and with any violations at their
        prices.
        """
        whole, served = answer(members), without_shed_load(members)
        folder.conclusion = f"Over {self.describe(members)}, {whole}."
        if served and (without_shed := answer(served)) != whole:
            folder.conclusion += f" Without the cost of shed load, {without_shed}."
        if _is_material(members["cost_violation"], members):
            priced = answer(members.assign(cost_total=members["cost_adjusted"]))
            folder.caveats.append(f"With overload and missing reserve at their prices, {priced}.")

    def _extent(self, trace: xr.Dataset) -> str:
        """Sentences on the dates that the sample covers, and on how well its plans were solved."""
        starts = trace["span"].values if self.spans else [self.scenario.clock.start]
        first, last = (np.datetime_as_string(x, "D") for x in (min(starts), max(starts)))
        dates = f"on {first}" if first == last else f"from {first} to {last}"
        return (
            f"The runs begin {dates}, so the results hold only for weather like theirs. "
            f"Every day-ahead plan is proven within {trace['gap_planned'].max().item():.2%}."
        )


def _has_finished(members: xr.Dataset) -> xr.DataArray:
    """Whether each seed and span has results in every setting."""
    settings = [dim for dim in members["cost_total"].dims if dim not in sample_dims(members)]
    return members["cost_total"].notnull().all(settings)


def difference(
    members: xr.Dataset, policy: str, key: str, values: tuple[float, float], factor: float
) -> Interval:
    """`factor` times a policy's total cost at the first of two values, less that at the second."""
    one, other = (members.sel({"controller": policy, key: value}, drop=True) for value in values)
    paired = (factor * (one[name] - other[name]) for name in ("cost_total", "cost_shed"))
    return Interval(*map(float, mean_with_interval(*paired)))


def without_shed_load(members: xr.Dataset) -> xr.Dataset | None:
    """The measures with the cost of shed load taken out of the total. None if there is none."""
    shed = members["cost_shed"]
    if not _is_material(shed, members):
        return None
    return members.assign(cost_total=members["cost_total"] - shed, cost_shed=0 * shed)


def _is_material(cost: xr.DataArray, members: xr.Dataset) -> bool:
    return bool((cost > COST_TOLERANCE * abs(members["cost_total"])).any())


def interval_text(found: Interval, units: str) -> str:
    """A mean in dollars with its interval, which says so if it does not exclude zero."""
    low, high = format_dollars(found.low), format_dollars(found.high)
    doubt = ", which includes 0" * (not found.sign)
    return f"{format_dollars(found.mean)} {units} (95% interval {low} to {high}{doubt})"


def draw_intervals(
    axes: Axes, x: Sequence[float], found: Sequence[Interval], look: PolicyStyle, label: str
) -> None:
    mean, low, high = np.transpose(found)
    axes.fill_between(x, low, high, color=look.colour, alpha=0.15, linewidth=0)
    axes.plot(x, mean, marker=look.marker, label=label, **look.line)
