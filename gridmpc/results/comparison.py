"""Comparing two policies on cost and reliability, and judging which differences matter."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gridmpc.results.policies import (
    first_identical_policy,
    perfect_foresight_policies,
    policy_labels,
    recorded_json,
    security_criteria,
)
from simulator.data.arrays import Array
from simulator.trace.parameters import member_dims


class RiskMeasure(NamedTuple):
    """The display name and units of one measure of unreliability, such as load shed."""

    noun: str
    units: str
    criterion: str = ""
    """The setting that defines the measure. Policies are compared only if they share it."""


RISK_MEASURES = {
    "load_shed_mwh": RiskMeasure("load shed", "MWh"),
    "overload_mvah": RiskMeasure("overload", "MVA h"),
    "voltage_excursion_puh": RiskMeasure("voltage excursion", "p.u. h"),
    "reserve_shortfall_mwh": RiskMeasure("missing reserve", "MWh", "reserve_requirement"),
    "insecure_steps": RiskMeasure("insecure operation", "steps", "security_criterion"),
}

COST_TOLERANCE = 5e-4
"""Relative cost difference that can arise just from the solver's choice among equal optima."""
RISK_TOLERANCE = 0.01
"""Two values of a risk measure count as equal if they differ by less than this fraction."""
NEGLIGIBLE_FRACTION_OF_DEMAND = 1e-6
"""A risk in MWh or MVA h is negligible below this fraction of the total energy demand."""
NEGLIGIBLE_EXCURSION_PU = 1e-4
"""Voltage excursions are negligible up to one bus this far outside its limits all run long."""
NEGLIGIBLE_DOLLARS = 1e-6


class TieReason(Enum):
    """Why a difference between two policies is too small to be significant."""

    NOISE = auto()
    """Within the numerical tolerance for a cost or a risk measure."""
    MIP_GAP = auto()
    INTERVAL = auto()


class Outcome(Enum):
    BETTER = auto()
    WORSE = auto()
    TIE = auto()
    CHEAPER_BUT_LESS_SAFE = auto()
    SAFER_BUT_COSTLIER = auto()
    MIXED_RISKS = auto()
    """The cost ties; one risk is lower and another is higher."""
    INCONCLUSIVE = auto()
    """Better or worse, except for an opposing mean that is within its confidence interval."""


class PairedDifference(NamedTuple):
    """A policy's cost or risk minus its rival's. In a sweep, the mean difference over seeds."""

    amount: float
    rival: float
    tolerances: dict[TieReason, float]
    """The largest difference that each `TieReason` can explain."""

    @property
    def tie(self) -> TieReason | None:
        """The first reason to count the difference as a tie, or None if it is significant."""
        reasons = (why for why, size in self.tolerances.items() if abs(self.amount) <= size)
        return next(reasons, None)

    @property
    def sign(self) -> int:
        return 0 if self.tie else int(np.sign(self.amount))


@dataclass(frozen=True)
class PolicyComparison:
    """One policy against a rival: the differences in cost, cost with violations, and risks."""

    policy: str
    rival: str
    cost: PairedDifference
    adjusted: PairedDifference
    risks: dict[str, PairedDifference]

    @property
    def risk_signs(self) -> set[int]:
        """A set that holds 1 if any risk is higher than the rival's, and -1 if any is lower."""
        return {risk.sign for risk in self.risks.values()} - {0}

    @property
    def outcome(self) -> Outcome:
        """The overall result. Better means worse in no cost or risk, and better in at least one."""
        signs = (self.risk_signs | {self.cost.sign}) - {0}
        if not signs:
            return Outcome.TIE
        if len(signs) == 2:
            trades = Outcome.CHEAPER_BUT_LESS_SAFE, Outcome.MIXED_RISKS, Outcome.SAFER_BUT_COSTLIER
            return trades[self.cost.sign + 1]
        (sign,) = signs
        every = (self.cost, *self.risks.values())
        if any(each.tie is TieReason.INTERVAL and each.amount * sign < 0 for each in every):
            return Outcome.INCONCLUSIVE
        return Outcome.BETTER if sign < 0 else Outcome.WORSE


@dataclass(frozen=True, eq=False)
class SweepPoint:
    """The results at one combination of a sweep's varied values, over the seeds that finished.

    An ordinary run is one such point, with one seed.
    """

    values: dict[str, object]
    """The value of each varied scenario key."""
    labels: list[str]
    perfect_foresight: list[str]
    """Labels of the policies with perfect forecasts, which are not ranked."""
    measures: dict[str, Array]
    """Each cost and risk measure, as an array of seed by policy."""

    @property
    def seed_count(self) -> int:
        return len(self.measures["cost_total"])

    @property
    def ranked_policies(self) -> list[str]:
        return [label for label in self.labels if label not in self.perfect_foresight]

    def mean(self, measure: str, policy: str) -> float:
        return float(self.measures[measure][:, self.labels.index(policy)].mean())

    def negligible_risk(self, risk: str) -> float:
        """The amount of a risk measure that is too small to count on a run of this size."""
        if risk == "voltage_excursion_puh":
            return NEGLIGIBLE_EXCURSION_PU * float(self.measures["hours"].mean())
        if risk == "insecure_steps":
            return 0.0
        return NEGLIGIBLE_FRACTION_OF_DEMAND * float(self.measures["demand_mwh"].mean())

    def risks(self, policies: Sequence[str]) -> list[str]:
        """The risk measures that all these policies report under the same criterion."""
        columns = [self.labels.index(policy) for policy in policies]
        own = {name: values[:, columns] for name, values in self.measures.items()}
        return [
            name
            for name, risk in RISK_MEASURES.items()
            if name in own
            and not np.isnan(own[name]).any()
            and not (risk.criterion and np.ptp(own[risk.criterion], axis=1).any())
        ]

    def compare(self, policy: str, rival: str) -> PolicyComparison:
        columns = [self.labels.index(policy), self.labels.index(rival)]
        pair = {name: values[:, columns] for name, values in self.measures.items()}
        size = np.abs(pair["cost_total"]).max(axis=1)
        gap = np.where(np.ptp(pair["commitment"], axis=1), pair["gap_planned"].max(axis=1), 0)
        of_cost = {
            TieReason.NOISE: max(COST_TOLERANCE * size.mean(), NEGLIGIBLE_DOLLARS),
            TieReason.MIP_GAP: (gap * size).mean(),
        }
        risks = {}
        for name in self.risks([policy, rival]):
            noise = max(self.negligible_risk(name), RISK_TOLERANCE * pair[name].mean(axis=0).max())
            risks[name] = _mean_difference(pair[name], {TieReason.NOISE: noise})
        cost, adjusted = (
            _mean_difference(pair[n], of_cost) for n in ("cost_total", "cost_adjusted")
        )
        return PolicyComparison(policy, rival, cost, adjusted, risks)


def sweep_points(trace: xr.Dataset, members: xr.Dataset) -> Iterator[SweepPoint]:
    """Yield a `SweepPoint` for each combination of varied values, in the summary table's order.

    `members` is the result of `measures(trace)`.
    """
    gap = trace.get("gap_planned", xr.DataArray([0.0], dims="time"))
    risks = [name for name in RISK_MEASURES if name in members]
    used = members[["cost_total", "cost_adjusted", *risks, "demand_mwh", "hours"]].assign(
        commitment=first_identical_policy(trace, "committed"),
        gap_planned=gap.max("time").fillna(0).variable,
        reserve_requirement=first_identical_policy(trace, "reserve_required"),
        security_criterion=security_criteria(trace),
    )
    used["policies"], labels = recorded_json(trace, "policies"), policy_labels(trace)
    keys = [dim for dim in member_dims(trace) if dim != "seed"]
    (used,) = xr.broadcast(used if "seed" in used.dims else used.expand_dims("seed"))
    arrays = {str(name): used[name].transpose(*keys, "seed", "controller").values for name in used}
    policies = arrays.pop("policies")
    for place in np.ndindex(*(used.sizes[key] for key in keys)):
        finished = ~np.isnan(arrays["cost_total"][place]).any(axis=1)
        yield SweepPoint(
            {key: used[key].values[at] for key, at in zip(keys, place, strict=True)},
            labels,
            perfect_foresight_policies(next(iter(policies[place][finished, 0]), ""), labels),
            {name: values[place][finished] for name, values in arrays.items()},
        )


def _mean_difference(pair: Array, limits: dict[TieReason, float]) -> PairedDifference:
    """The mean difference of two policies on the same seeds. `pair` is seed by (policy, rival)."""
    paired = pair[:, 0] - pair[:, 1]
    if len(paired) > 1:
        limits = limits | {TieReason.INTERVAL: confidence_margin(paired.var(ddof=1), len(paired))}
    return PairedDifference(float(paired.mean()), float(pair[:, 1].mean()), limits)


def confidence_margin(variance: Any, count: Any) -> Any:
    """Half-width of the 95% confidence interval of a mean: t(0.975, n - 1) * sqrt(variance / n)."""
    from scipy.special import stdtrit

    return stdtrit(count - 1, 0.975) * np.sqrt(variance / count)
