"""The verdict on a trace's policies, in the sentences that the terminal and the report both show.

`comparison` decides each pair of policies. This module chooses the pairs, and words the outcomes.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import xarray as xr

from gridmpc.results.comparison import (
    RISKS,
    SOLVER_TIES,
    Comparison,
    Difference,
    Limit,
    Outcome,
    Setting,
)
from gridmpc.results.policies import is_opf, usual_baseline
from gridmpc.results.words import amount, dollar_range, dollars, listed, setting_text

MOST_CLAIMS = 3
NOT_RANKED = "Each cost is that of its own model of the network: lower is not better"

_CLAIMS = {
    Outcome.BETTER: "{were} better than {rival}",
    Outcome.WORSE: "{were} worse than {rival}",
    Outcome.TIE: "tied with {rival}",
    Outcome.CHEAPER_BUT_LESS_SAFE: "{were} cheaper than {rival} but less safe{partly}",
    Outcome.SAFER_BUT_DEARER: "{were} dearer than {rival} but safer{partly}",
    Outcome.OTHER_RISKS: "traded one risk for another against {rival}",
    Outcome.UNSETTLED: "cannot be ranked against {rival} on these seeds",
}


class Sentence(NamedTuple):
    claim: str
    numbers: str = ""

    def __str__(self) -> str:
        return f"{self.claim}: {self.numbers}." if self.numbers else f"{self.claim}."


class Verdict(NamedTuple):
    opening: list[Sentence]
    by_setting: dict[str, list[Sentence]]
    """Where a sweep has several settings, the verdict in each of them."""

    @property
    def lines(self) -> list[str]:
        each = (f"With {at}: {' '.join(map(str, said))}" for at, said in self.by_setting.items())
        return [*map(str, self.opening), *each]


def verdict_on(trace: xr.Dataset, settings: list[Setting], baseline: str | None) -> Verdict:
    """`settings` is `settings_in` the trace. A policy that sees the future is not ranked."""
    first, finished = settings[0], [setting for setting in settings if setting.seeds]
    if not finished:
        return Verdict([Sentence("No member of this sweep finished")], {})
    if is_opf(trace):
        caveat = [Sentence(NOT_RANKED)] * (len(first.labels) > 1)
        return Verdict([_costs([first], first.labels), *caveat], {})
    said = {setting_text(setting.values): _sentences(setting, baseline) for setting in finished}
    if len(settings) == 1:
        return Verdict(said[setting_text(first.values)], {})
    if len(ranked := {label for setting in finished for label in setting.ranked}) == 1:
        return Verdict([_costs(finished, list(ranked))], said)
    return Verdict([_over_settings(said, len(settings))], said)


def _sentences(setting: Setting, baseline: str | None) -> list[Sentence]:
    """A baseline that sees the future cannot be the rival, so the usual one stands in."""
    ranked = setting.ranked
    rival = baseline if baseline in ranked else usual_baseline(ranked)
    return [
        *_ranking(setting, ranked, rival),
        *_with_violations(setting, ranked, rival),
        *(_yardstick(setting, label, rival) for label in setting.yardsticks),
    ]


def _over_settings(said: dict[str, list[Sentence]], settings: int) -> Sentence:
    """The commonest first claims, each with its numbers in the first setting that has it."""
    examples: dict[str, list[str]] = {}
    for at, (first, *_) in said.items():
        examples.setdefault(first.claim, []).append(f"with {at}, {first.numbers or first.claim}")
    claims = sorted(examples, key=lambda claim: -len(examples[claim]))[:MOST_CLAIMS]
    shares = [f"{len(examples[claim])} of {settings} settings, {claim}" for claim in claims]
    return Sentence("In " + "; in ".join(shares), "; ".join(examples[c][0] for c in claims))


def _ranking(setting: Setting, ranked: list[str], rival: str) -> Iterator[Sentence]:
    """The policy that is better than all others, if there is one, and the rest against `rival`."""
    by_cost = sorted(ranked, key=lambda label: setting.mean("cost_total", label))
    best = next((label for label in ranked if _beats_all(setting, label, ranked)), None)
    if len(ranked) == 1:
        yield _costs([setting], ranked)
    elif best is not None:
        yield _winner(setting, best, rival, [label for label in by_cost if label != best])
    rest = [label for label in by_cost if label not in (best, rival)]
    if best is None or len(ranked) > 2:
        for alike in _by_outcome([setting.compare(label, rival) for label in rest]):
            yield _against_rival(sorted(alike, key=lambda c: ranked.index(c.policy)), setting)
    if best is None and len(rest) > 1:
        yield _against_rival([setting.compare(rest[0], rest[1])], setting)
        yield Sentence("No policy was better than all the others")


def _beats_all(setting: Setting, policy: str, ranked: list[str]) -> bool:
    rivals = (label for label in ranked if label != policy)
    return all(setting.compare(policy, rival).outcome is Outcome.BETTER for rival in rivals)


def _winner(setting: Setting, best: str, rival: str, by_cost: list[str]) -> Sentence:
    """With its numbers against `rival`, and against the cheapest of those that it beat."""
    if len(by_cost) == 1:
        return _against_rival([setting.compare(best, by_cost[0])], setting)
    shown = [label for label in dict.fromkeys([rival, by_cost[0]]) if label != best]
    each = (_numbers(setting.compare(best, label), f"against {label} it") for label in shown)
    return Sentence(f"{best} was better than all the others", _joined(each, setting))


def _by_outcome(comparisons: list[Comparison]) -> list[list[Comparison]]:
    """In groups that keep the order, but for ties and losses, which come last."""
    groups: dict[Outcome, list[Comparison]] = {}
    for each in sorted(comparisons, key=lambda c: c.outcome in (Outcome.TIE, Outcome.WORSE)):
        groups.setdefault(each.outcome, []).append(each)
    return list(groups.values())


def _against_rival(alike: list[Comparison], setting: Setting) -> Sentence:
    """Of comparisons that have the same rival and the same outcome."""
    claim = _CLAIMS[alike[0].outcome].format(
        were="were" if len(alike) > 1 else "was",
        rival=alike[0].rival,
        partly=" in some respects" * any(len(each.risk_signs) > 1 for each in alike),
    )
    numbers = (_numbers(each, each.policy if len(alike) > 1 else "it") for each in alike)
    return Sentence(f"{listed([c.policy for c in alike])} {claim}", _joined(numbers, setting))


def _with_violations(setting: Setting, ranked: list[str], rival: str) -> Iterator[Sentence]:
    """Only where the prices of overload and missing reserve change some difference."""
    others = [setting.compare(label, rival) for label in ranked if label != rival]
    if any(abs(c.adjusted.amount - c.cost.amount) > c.cost.limits[Limit.NOISE] for c in others):
        yield Sentence(
            f"Against {rival}, with overload and missing reserve at their prices",
            _joined((f"{each.policy} {_cost(each.adjusted)}" for each in others), setting),
        )


def _yardstick(setting: Setting, label: str, rival: str) -> Sentence:
    numbers = _numbers(setting.compare(label, rival), f"against {rival} it")
    return Sentence(f"{label} sees the future, so is only a yardstick", _joined([numbers], setting))


def _costs(settings: list[Setting], labels: list[str]) -> Sentence:
    each = [
        f"{label} cost {dollar_range([setting.mean('cost_total', label) for setting in settings])}"
        for label in labels
    ]
    average = " on average" * any(setting.seeds > 1 for setting in settings)
    return Sentence(listed(each) + average + ", by setting" * (len(settings) > 1))


def _joined(clauses: Iterable[str], setting: Setting) -> str:
    return "on average, " * (setting.seeds > 1) + "; ".join(clauses)


def _numbers(comparison: Comparison, subject: str) -> str:
    """Higher risks come first. A risk that is equal within its threshold goes unmentioned."""
    shown = [item for item in comparison.risks.items() if item[1].tie is not Limit.NOISE]
    risks = [_risk(*item) for item in sorted(shown, key=lambda item: item[1].amount < 0)]
    rest = listed(risks) if risks else "equal shedding, overload and voltage"
    return f"{subject} {_cost(comparison.cost)}, with {rest}"


def _cost(cost: Difference) -> str:
    size, way = dollars(abs(cost.amount)), _way(cost)
    if not cost.tie:
        share = f" ({amount(100 * abs(cost.amount / cost.rival), 2)}%)" if cost.rival else ""
        return f"cost {size}{share} {way}"
    if cost.tie is Limit.NOISE and abs(cost.amount) < 0.005:
        return "cost the same"
    limit = {
        Limit.NOISE: f"the solver's ties of {SOLVER_TIES:.2%}",
        Limit.GAP: f"the commitment's gap of {dollars(cost.limits[Limit.GAP])}",
        Limit.INTERVAL: "the 95% interval",
    }
    return f"tied in cost ({size} {way}, inside {limit[cost.tie]})"


def _risk(name: str, risk: Difference) -> str:
    noun, units, _ = RISKS[name]
    size = f"{amount(abs(risk.amount))} {units} {_way(risk)}"
    return f"a tie in {noun} ({size}, inside the 95% interval)" if risk.tie else f"{size} {noun}"


def _way(difference: Difference) -> str:
    return "more" if difference.amount > 0 else "less"
