"""The verdict on a trace's policies, in the sentences that the terminal and the report both show.

The `comparison` module judges a pair of policies. This one picks the pairs and writes the text.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from gridmpc.results.caveats import sample_caveats, scatter_caveat
from gridmpc.results.change_verdict import ChangeTable, change_sentences
from gridmpc.results.comparison import (
    COST_TOLERANCE,
    RISK_MEASURES,
    Outcome,
    PairedDifference,
    PolicyComparison,
    SweepPoint,
    TieReason,
)
from gridmpc.results.corrections import correction_sentences
from gridmpc.results.policies import default_baseline, is_opf
from gridmpc.results.words import (
    Sentence,
    dollar_range,
    format_dollars,
    format_number,
    join_and,
    key_value_text,
)
from simulator.trace.parameters import is_sweep

MAX_CLAIMS_SHOWN = 3
OPF_NOT_RANKED_CAVEAT = "Each cost is that of its own model of the network: lower is not better"

_CLAIM_TEMPLATES = {
    Outcome.BETTER: "{were} better than {rival}",
    Outcome.WORSE: "{were} worse than {rival}",
    Outcome.TIE: "tied with {rival}",
    Outcome.CHEAPER_BUT_LESS_SAFE: "{were} cheaper than {rival} but less safe{partly}",
    Outcome.SAFER_BUT_COSTLIER: "{were} more expensive than {rival} but safer{partly}",
    Outcome.MIXED_RISKS: "traded one risk for another against {rival}",
    Outcome.INCONCLUSIVE: "cannot be ranked against {rival} on this sample",
}


class Verdict(NamedTuple):
    """The written conclusion on which policies did better."""

    opening: list[Sentence]
    by_setting: dict[str, list[Sentence]]
    """The sentences for each combination of varied values, if a sweep has several."""

    @property
    def lines(self) -> list[str]:
        each = (f"With {at}: {' '.join(map(str, said))}" for at, said in self.by_setting.items())
        return [*map(str, self.opening), *each]


def verdict_on(
    trace: xr.Dataset, points: list[SweepPoint], baseline: str | None, changes: ChangeTable | None
) -> Verdict:
    """Put the results into words: what the varied keys change, how the policies compare, and what
    the sample leaves open. Policies with perfect foresight are not ranked."""
    first, finished = points[0], [point for point in points if point.member_count]
    if not finished:
        return Verdict([Sentence("No member of this sweep finished")], {})
    if is_opf(trace):
        caveat = [Sentence(OPF_NOT_RANKED_CAVEAT)] * (len(first.labels) > 1)
        return Verdict([_total_cost_sentence([first], first.labels), *caveat], {})
    said = {key_value_text(point.values): _verdict_at_point(point, baseline) for point in finished}
    caveats = sample_caveats(finished)
    if not is_sweep(trace):
        caveats = [
            *scatter_caveat(trace, first, baseline),
            *map(Sentence, correction_sentences(trace)),
        ]
    if len(points) == 1:
        return Verdict([*said[key_value_text(first.values)], *caveats], {})
    answer = change_sentences(changes) if changes else []
    if len(ranked := {label for point in finished for label in point.ranked_policies}) == 1:
        return Verdict([*answer, _total_cost_sentence(finished, list(ranked)), *caveats], said)
    overall = _whole_sweep_sentence(said, len(points))
    is_answered = any(change.whole.margin >= 0 for change in changes or ())
    return Verdict([*answer, Sentence(overall.claim) if is_answered else overall, *caveats], said)


def _verdict_at_point(point: SweepPoint, baseline: str | None) -> list[Sentence]:
    """The verdict at one sweep point. A perfect-foresight baseline is replaced by the default."""
    ranked = point.ranked_policies
    rival = baseline if baseline in ranked else default_baseline(ranked)
    return [
        *_ranking_sentences(point, ranked, rival),
        *_priced_violations_sentence(point, ranked, rival),
        *(_perfect_foresight_sentence(point, label, rival) for label in point.perfect_foresight),
    ]


def _whole_sweep_sentence(said: dict[str, list[Sentence]], points: int) -> Sentence:
    """One sentence on a whole sweep: its most frequent conclusions, each with an example.

    `said` has the sentences on each sweep point, and `points` is the number of points.
    """
    examples: dict[str, list[str]] = {}
    for at, (first, *_) in said.items():
        examples.setdefault(first.claim, []).append(f"with {at}, {first.numbers or first.claim}")
    claims = sorted(examples, key=lambda claim: -len(examples[claim]))[:MAX_CLAIMS_SHOWN]
    shares = [f"{len(examples[claim])} of {points} settings, {claim}" for claim in claims]
    return Sentence("In " + "; in ".join(shares), "; ".join(examples[c][0] for c in claims))


def _ranking_sentences(point: SweepPoint, ranked: list[str], rival: str) -> Iterator[Sentence]:
    """Sentences that name any best policy, and compare the rest with the baseline, `rival`."""
    by_cost = sorted(ranked, key=lambda label: point.mean("cost_total", label))
    best = next((label for label in ranked if _beats_all(point, label, ranked)), None)
    if len(ranked) == 1:
        yield _total_cost_sentence([point], ranked)
    elif best is not None:
        yield _best_vs_baseline_sentence(
            point, best, rival, [label for label in by_cost if label != best]
        )
    rest = [label for label in by_cost if label not in (best, rival)]
    if best is None or len(ranked) > 2:
        for alike in _group_by_outcome([point.compare(label, rival) for label in rest]):
            yield _comparison_sentence(sorted(alike, key=lambda c: ranked.index(c.policy)), point)
    if best is None and len(rest) > 1:
        yield _comparison_sentence([point.compare(rest[0], rest[1])], point)
        yield Sentence("No policy was better than all the others")


def _beats_all(point: SweepPoint, policy: str, ranked: list[str]) -> bool:
    rivals = (label for label in ranked if label != policy)
    return all(point.compare(policy, rival).outcome is Outcome.BETTER for rival in rivals)


def _best_vs_baseline_sentence(
    point: SweepPoint, best: str, rival: str, by_cost: list[str]
) -> Sentence:
    """The sentence that `best` beat all others, with its margins over the baseline and runner-up.

    `rival` is the baseline's label. `by_cost` lists the other policies, cheapest first.
    """
    if len(by_cost) == 1:
        return _comparison_sentence([point.compare(best, by_cost[0])], point)
    shown = [label for label in dict.fromkeys([rival, by_cost[0]]) if label != best]
    each = (_differences_text(point.compare(best, label), f"against {label} it") for label in shown)
    return Sentence(f"{best} was better than all the others", _join_clauses(each, point))


def _group_by_outcome(comparisons: list[PolicyComparison]) -> list[list[PolicyComparison]]:
    """Group comparisons by outcome, keeping their order except that ties and losses come last."""
    groups: dict[Outcome, list[PolicyComparison]] = {}
    for each in sorted(comparisons, key=lambda c: c.outcome in (Outcome.TIE, Outcome.WORSE)):
        groups.setdefault(each.outcome, []).append(each)
    return list(groups.values())


def _comparison_sentence(alike: list[PolicyComparison], point: SweepPoint) -> Sentence:
    """One sentence for several comparisons that share a rival and an outcome."""
    claim = _CLAIM_TEMPLATES[alike[0].outcome].format(
        were="were" if len(alike) > 1 else "was",
        rival=alike[0].rival,
        partly=" in some respects" * any(len(each.risk_signs) > 1 for each in alike),
    )
    numbers = (_differences_text(each, each.policy if len(alike) > 1 else "it") for each in alike)
    subjects = join_and([each.policy for each in alike])
    return Sentence(f"{subjects} {claim}", _join_clauses(numbers, point))


def _priced_violations_sentence(
    point: SweepPoint, ranked: list[str], rival: str
) -> Iterator[Sentence]:
    """A sentence on each policy's cost against the baseline `rival`, once overload and reserve
    shortfall are priced in. There is none if that changes no difference.
    """
    others = [point.compare(label, rival) for label in ranked if label != rival]
    shifts = [(c.adjusted.amount - c.cost.amount, c.cost.tolerances) for c in others]
    if any(abs(shift) > tolerances[TieReason.NOISE] for shift, tolerances in shifts):
        claim = f"Against {rival}, with overload and missing reserve at their prices"
        clauses = (f"{each.policy} {_cost_phrase(each.adjusted)}" for each in others)
        yield Sentence(claim, _join_clauses(clauses, point))


def _perfect_foresight_sentence(point: SweepPoint, label: str, rival: str) -> Sentence:
    numbers = _differences_text(point.compare(label, rival), f"against {rival} it")
    claim = f"{label} has perfect foresight, so is only a benchmark"
    return Sentence(claim, _join_clauses([numbers], point))


def _total_cost_sentence(points: list[SweepPoint], labels: list[str]) -> Sentence:
    each = [
        f"{label} cost {dollar_range([point.mean('cost_total', label) for point in points])}"
        for label in labels
    ]
    average = " on average" * any(point.member_count > 1 for point in points)
    return Sentence(join_and(each) + average + ", by setting" * (len(points) > 1))


def _join_clauses(clauses: Iterable[str], point: SweepPoint) -> str:
    return "on average, " * (point.member_count > 1) + "; ".join(clauses)


def _differences_text(comparison: PolicyComparison, subject: str) -> str:
    """A clause on the difference in cost and in each notable risk. `subject` names the policy."""
    shown = [item for item in comparison.risks.items() if item[1].tie_reason is not TieReason.NOISE]
    risks = [_risk_phrase(*item) for item in sorted(shown, key=lambda item: item[1].amount < 0)]
    rest = join_and(risks) if risks else "equal shedding, overload and voltage"
    return f"{subject} {_cost_phrase(comparison.cost)}, with {rest}"


def _cost_phrase(cost: PairedDifference) -> str:
    size, way = format_dollars(abs(cost.amount)), _more_or_less(cost)
    if not cost.tie_reason:
        share = f" ({format_number(100 * abs(cost.amount / cost.rival), 2)}%)" if cost.rival else ""
        return f"cost {size}{share} {way}"
    if cost.tie_reason is TieReason.NOISE and abs(cost.amount) < 0.005:
        return "cost the same"
    if cost.tie_reason is TieReason.INTERVAL:
        low, high = sorted(np.sign(cost.amount) * end for end in (cost.low, cost.high))
        ends = f"{format_dollars(low)} to {format_dollars(high)}"
        return f"showed no difference in cost ({size} {way}, with a 95% interval of {ends})"
    gap = format_dollars(cost.tolerances[TieReason.MIP_GAP])
    limit = {
        TieReason.NOISE: f"the solver's ties of {COST_TOLERANCE:.2%}",
        TieReason.MIP_GAP: f"the commitment's gap of {gap}",
    }
    return f"tied in cost ({size} {way}, inside {limit[cost.tie_reason]})"


def _risk_phrase(name: str, risk: PairedDifference) -> str:
    noun, units, _ = RISK_MEASURES[name]
    size = f"{format_number(abs(risk.amount))} {units} {_more_or_less(risk)}"
    return (
        f"no difference shown in {noun} ({size}, but the 95% interval includes 0)"
        if risk.tie_reason
        else f"{size} {noun}"
    )


def _more_or_less(difference: PairedDifference) -> str:
    return "more" if difference.amount > 0 else "less"
