"""Comparing two policies on cost and reliability, and judging which differences matter."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
import xarray as xr

from gridmpc.results.intervals import interval_of
from gridmpc.results.policies import (
    first_identical_policy,
    perfect_foresight_policies,
    policy_labels,
    recorded_json,
    security_criteria,
)
from simulator.data.arrays import Array
from simulator.trace.parameters import SAMPLE_DIMS, varied_dims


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
    """A policy's cost or risk minus its rival's. In a sweep, the mean over its members."""

    amount: float
    rival: float
    tolerances: dict[TieReason, float]
    """The largest difference that each `TieReason` can explain."""
    low: float = np.nan
    high: float = np.nan
    """The 95% interval of the amount, if it has one."""

    @property
    def tie_reason(self) -> TieReason | None:
        """The first reason to count the difference as a tie, or None if it is significant."""
        reasons = (why for why, size in self.tolerances.items() if abs(self.amount) <= size)
        return next(reasons, None)

    @property
    def sign(self) -> int:
        return 0 if self.tie_reason else int(np.sign(self.amount))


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
        if any(each.tie_reason is TieReason.INTERVAL and each.amount * sign < 0 for each in every):
            return Outcome.INCONCLUSIVE
        return Outcome.BETTER if sign < 0 else Outcome.WORSE


@dataclass(frozen=True, eq=False)
class SweepPoint:
    """The results at one combination of a sweep's varied values, over the members that finished.

    An ordinary run is one such point, with one member.
    """

    values: dict[str, object]
    """The value of each varied scenario key."""
    labels: list[str]
    perfect_foresight: list[str]
    """Labels of the policies with perfect forecasts, which are not ranked."""
    measures: dict[str, Array]
    """Each cost and risk measure, as an array of finished member by policy."""
    is_finished: Array
    """Which members those are, by span and seed."""

    @property
    def member_count(self) -> int:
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
            TieReason.MIP_GAP: (gap * size).mean() * (len(self.is_finished) == 1),
        }
        risks = {}
        for name in self.risks([policy, rival]):
            noise = max(self.negligible_risk(name), RISK_TOLERANCE * pair[name].mean(axis=0).max())
            shedding = pair[name] * (name == "load_shed_mwh")
            risks[name] = _mean_difference(
                pair[name], {TieReason.NOISE: noise}, shedding, self.is_finished
            )
        cost, adjusted = (
            _mean_difference(pair[n], of_cost, pair["cost_shed"], self.is_finished)
            for n in ("cost_total", "cost_adjusted")
        )
        return PolicyComparison(policy, rival, cost, adjusted, risks)


def sweep_points(trace: xr.Dataset, members: xr.Dataset) -> Iterator[SweepPoint]:
    """Yield a `SweepPoint` for each combination of varied values, in the summary table's order.

    `members` is the result of `measures(trace)`.
    """
    gap = trace.get("gap_planned", xr.DataArray([0.0], dims="time"))
    risks = [name for name in RISK_MEASURES if name in members]
    used = members[
        ["cost_total", "cost_adjusted", "cost_shed", *risks, "demand_mwh", "hours"]
    ].assign(
        commitment=first_identical_policy(trace, "committed"),
        gap_planned=gap.max("time").fillna(0).variable,
        reserve_requirement=first_identical_policy(trace, "reserve_required"),
        security_criterion=security_criteria(trace),
    )
    used["policies"], labels = recorded_json(trace, "policies"), policy_labels(trace)
    keys = varied_dims(trace)
    (used,) = xr.broadcast(used.expand_dims([dim for dim in SAMPLE_DIMS if dim not in used.dims]))
    arrays = {str(x): used[x].transpose(*keys, "span", "seed", "controller").values for x in used}
    policies = arrays.pop("policies")
    for place in np.ndindex(*(used.sizes[key] for key in keys)):
        finished = ~np.isnan(arrays["cost_total"][place]).any(axis=-1)
        yield SweepPoint(
            {key: used[key].values[at] for key, at in zip(keys, place, strict=True)},
            labels,
            perfect_foresight_policies(next(iter(policies[place][finished][:, 0]), ""), labels),
            {name: values[place][finished] for name, values in arrays.items()},
            finished,
        )


def _mean_difference(
    pair: Array, limits: dict[TieReason, float], shedding: Array, is_finished: Array
) -> PairedDifference:
    """The mean difference of two policies on the same members. `pair` is member by (policy, rival),
    and `shedding` is its part that is shed load. `is_finished` is as in `SweepPoint`."""
    paired = np.full((2, *is_finished.shape), np.nan)
    paired[:, is_finished] = [x[:, 0] - x[:, 1] for x in (pair, shedding)]
    mean, low, high = interval_of(*paired)
    if not np.isnan(low):
        limits = limits | {TieReason.INTERVAL: mean - low if mean > 0 else high - mean}
    return PairedDifference(mean, float(pair[:, 1].mean()), limits, low, high)
