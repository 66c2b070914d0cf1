"""One policy against another: which differences count, and what they add up to."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gridmpc.results.policies import (
    first_alike,
    labels_of,
    recorded,
    security_criteria,
    yardsticks,
)
from simulator.grid import Array
from simulator.trace.parameters import member_dims


class Risk(NamedTuple):
    noun: str
    units: str
    criterion: str = ""
    """What it is measured against, if each policy sets that for itself. The risk is then compared
    only between policies that have the same one."""


RISKS = {
    "load_shed_mwh": Risk("load shed", "MWh"),
    "overload_mvah": Risk("overload", "MVA h"),
    "voltage_excursion_puh": Risk("voltage excursion", "p.u. h"),
    "reserve_shortfall_mwh": Risk("missing reserve", "MWh", "reserve_requirement"),
    "insecure_steps": Risk("insecure operation", "steps", "security_criterion"),
}

SOLVER_TIES = 5e-4
"""The share of a cost that the choice among a model's equally good answers can move."""
SAME_RISK = 0.01
"""Two amounts of a risk are equal within this share of the larger, or within the floors below."""
SHARE_OF_DEMAND = 1e-6
"""The floor for energies in MWh and overload in MVA h, as a share of the energy demanded."""
VOLTAGE_PU = 1e-4
"""The floor for voltage excursions is one bus this far outside its limits for the whole run."""
LEAST_DOLLARS = 1e-6


class Limit(Enum):
    """Why a difference is too small to count."""

    NOISE = auto()
    """The solver's ties for a cost, and the thresholds for a risk."""
    GAP = auto()
    INTERVAL = auto()


class Outcome(Enum):
    BETTER = auto()
    WORSE = auto()
    TIE = auto()
    CHEAPER_BUT_LESS_SAFE = auto()
    SAFER_BUT_DEARER = auto()
    OTHER_RISKS = auto()
    """The cost ties; one risk is lower and another is higher."""
    UNSETTLED = auto()
    """One would be better, but for a mean that is against it and lies inside its interval."""


class Difference(NamedTuple):
    """A policy's measure less its rival's. In a sweep, the mean of that over the seeds."""

    amount: float
    rival: float
    limits: dict[Limit, float]
    """How large a difference each cause can explain."""

    @property
    def tie(self) -> Limit | None:
        """The first cause that explains the difference, if any does."""
        return next((why for why, size in self.limits.items() if abs(self.amount) <= size), None)

    @property
    def sign(self) -> int:
        return 0 if self.tie else int(np.sign(self.amount))


@dataclass(frozen=True)
class Comparison:
    policy: str
    rival: str
    cost: Difference
    adjusted: Difference
    risks: dict[str, Difference]

    @property
    def risk_signs(self) -> set[int]:
        """1 if some risk is higher than the rival's, and -1 if some risk is lower."""
        return {risk.sign for risk in self.risks.values()} - {0}

    @property
    def outcome(self) -> Outcome:
        """Better means no worse in cost and in every risk, and better in one of them."""
        signs = (self.risk_signs | {self.cost.sign}) - {0}
        if not signs:
            return Outcome.TIE
        if len(signs) == 2:
            trades = Outcome.CHEAPER_BUT_LESS_SAFE, Outcome.OTHER_RISKS, Outcome.SAFER_BUT_DEARER
            return trades[self.cost.sign + 1]
        (sign,) = signs
        every = (self.cost, *self.risks.values())
        if any(each.tie is Limit.INTERVAL and each.amount * sign < 0 for each in every):
            return Outcome.UNSETTLED
        return Outcome.BETTER if sign < 0 else Outcome.WORSE


@dataclass(frozen=True, eq=False)
class Setting:
    """A run, or those members of a sweep that have the same varied values and finished."""

    values: dict[str, object]
    """Of the varied keys."""
    labels: list[str]
    yardsticks: list[str]
    """Those of the policies that see the future."""
    measures: dict[str, Array]
    """Seed by policy. A run has one seed."""

    @property
    def seeds(self) -> int:
        return len(self.measures["cost_total"])

    @property
    def ranked(self) -> list[str]:
        return [label for label in self.labels if label not in self.yardsticks]

    def mean(self, measure: str, policy: str) -> float:
        return float(self.measures[measure][:, self.labels.index(policy)].mean())

    def floor(self, risk: str) -> float:
        """The amount of a risk that is too small to count on a run of this size."""
        if risk == "voltage_excursion_puh":
            return VOLTAGE_PU * float(self.measures["hours"].mean())
        if risk == "insecure_steps":
            return 0.0
        return SHARE_OF_DEMAND * float(self.measures["demand_mwh"].mean())

    def risks(self, policies: Sequence[str]) -> list[str]:
        """The risks that are measured for all these policies, and in the same way."""
        columns = [self.labels.index(policy) for policy in policies]
        own = {name: values[:, columns] for name, values in self.measures.items()}
        return [
            name
            for name, risk in RISKS.items()
            if name in own
            and not np.isnan(own[name]).any()
            and not (risk.criterion and np.ptp(own[risk.criterion], axis=1).any())
        ]

    def compare(self, policy: str, rival: str) -> Comparison:
        columns = [self.labels.index(policy), self.labels.index(rival)]
        pair = {name: values[:, columns] for name, values in self.measures.items()}
        size = np.abs(pair["cost_total"]).max(axis=1)
        gap = np.where(np.ptp(pair["commitment"], axis=1), pair["gap_planned"].max(axis=1), 0)
        of_cost = {
            Limit.NOISE: max(SOLVER_TIES * size.mean(), LEAST_DOLLARS),
            Limit.GAP: (gap * size).mean(),
        }
        risks = {}
        for name in self.risks([policy, rival]):
            noise = max(self.floor(name), SAME_RISK * pair[name].mean(axis=0).max())
            risks[name] = _difference(pair[name], {Limit.NOISE: noise})
        cost, adjusted = (_difference(pair[n], of_cost) for n in ("cost_total", "cost_adjusted"))
        return Comparison(policy, rival, cost, adjusted, risks)


def settings_in(trace: xr.Dataset, members: xr.Dataset) -> Iterator[Setting]:
    """Each combination of a sweep's varied values, in the table's order. A run is one setting.

    `members` is the trace's `measures`.
    """
    gap = trace.get("gap_planned", xr.DataArray([0.0], dims="time"))
    risks = [name for name in RISKS if name in members]
    used = members[["cost_total", "cost_adjusted", *risks, "demand_mwh", "hours"]].assign(
        commitment=first_alike(trace, "committed"),
        gap_planned=gap.max("time").fillna(0).variable,
        reserve_requirement=first_alike(trace, "reserve_required"),
        security_criterion=security_criteria(trace),
    )
    used["policies"], labels = recorded(trace, "policies"), labels_of(trace)
    keys = [dim for dim in member_dims(trace) if dim != "seed"]
    (used,) = xr.broadcast(used if "seed" in used.dims else used.expand_dims("seed"))
    arrays = {str(name): used[name].transpose(*keys, "seed", "controller").values for name in used}
    policies = arrays.pop("policies")
    for place in np.ndindex(*(used.sizes[key] for key in keys)):
        finished = ~np.isnan(arrays["cost_total"][place]).any(axis=1)
        yield Setting(
            {key: used[key].values[at] for key, at in zip(keys, place, strict=True)},
            labels,
            yardsticks(next(iter(policies[place][finished, 0]), ""), labels),
            {name: values[place][finished] for name, values in arrays.items()},
        )


def _difference(pair: Array, limits: dict[Limit, float]) -> Difference:
    """`pair` is seed by (policy, rival), so the draws cancel within each seed."""
    paired = pair[:, 0] - pair[:, 1]
    if len(paired) > 1:
        limits = limits | {Limit.INTERVAL: margin(paired.var(ddof=1), len(paired))}
    return Difference(float(paired.mean()), float(pair[:, 1].mean()), limits)


def margin(variance: Any, count: Any) -> Any:
    """Half the 95% interval of a mean of `count` values: t(0.975, n - 1) * sqrt(variance / n)."""
    from scipy.special import stdtrit

    return stdtrit(count - 1, 0.975) * np.sqrt(variance / count)
