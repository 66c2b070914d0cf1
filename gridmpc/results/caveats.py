"""What a run or a sample cannot show, so that no verdict claims more than it has."""

import json
import shlex
from collections.abc import Iterator

import numpy as np
import xarray as xr

from gridmpc.results.comparison import SweepPoint, TieReason
from gridmpc.results.intervals import unseen_share
from gridmpc.results.policies import default_baseline
from gridmpc.results.words import Sentence, join_and
from scenarios.builtin import BUILTINS
from scenarios.keys.resolved import has_random_draws
from simulator.data.arrays import Array

SCATTER = 0.01
"""The share by which a trifling change of input can move a run's cost, besides its shed load."""
SAME_KEYS = ", with --set for any keys that this run overrode"
"""Ends the suggested command, since a trace does not record which keys were overridden."""
FEW_SPANS = 12
ALIKE_CAVEAT = (
    "all the spans cost the same, so they are one run repeated, and no interval allows for what "
    "one run scatters"
)


def scatter_caveat(trace: xr.Dataset, run: SweepPoint, baseline: str | None) -> Iterator[Sentence]:
    """A sentence on the differences that one run cannot settle, and on the command that can.

    Runs scatter because a trifling change picks another of many nearly equal commitments.
    """
    keys, ranked = json.loads(trace.attrs["scenario"]), run.ranked_policies
    rival = baseline if baseline in ranked else default_baseline(ranked)
    unsettled = []
    for label in [label for label in ranked if label != rival]:
        cost = run.compare(label, rival).cost
        shedding = run.mean("cost_shed", label) - run.mean("cost_shed", rival)
        if cost.tie_reason is not TieReason.NOISE and abs(cost.amount) <= SCATTER * abs(
            cost.rival
        ) + abs(shedding):
            unsettled.append(label)
    if not unsettled or keys["commitment"]["mode"] != "uc":
        return
    title, draws = trace.attrs["title"], has_random_draws(trace.attrs["scenario"])
    policies = [word for label in (rival, *unsettled) for word in ("-c", label)]
    command = ["gridmpc", "sweep", title if title in BUILTINS else "SCENARIO", *policies]
    yield Sentence(
        f"The difference in cost between {rival} and {join_and(unsettled)} is within what one run "
        f"scatters, which is about {SCATTER:.0%} and any shed load",
        f"to settle it, run `{shlex.join(command)} {'--seeds' if draws else '--spans'} 24`"
        + SAME_KEYS,
    )


def are_alike(costs: Array) -> bool:
    """Whether there are several members, along the first axis, and all cost the same."""
    return len(costs) > 1 and np.allclose(costs, costs[0], rtol=1e-9)


def sample_caveats(settings: list[SweepPoint]) -> list[Sentence]:
    """Sentences on what a sample of spans may have missed."""
    count, said = min(int(x.is_finished.any(axis=1).sum()) for x in settings), []
    if len(settings[0].is_finished) == 1:
        return []
    if all(are_alike(x.measures["cost_total"]) for x in settings):
        said.append(Sentence(ALIKE_CAVEAT[0].upper() + ALIKE_CAVEAT[1:]))
    elif count < FEW_SPANS:
        said.append(Sentence(f"An interval from fewer than {FEW_SPANS} spans is often too narrow"))
    if not any(
        np.any(x.measures["load_shed_mwh"] > x.negligible_risk("load_shed_mwh")) for x in settings
    ):
        said.append(
            Sentence(
                f"None of these {count} spans shed load, which does not show that none would",
                f"a rare shortage on up to {unseen_share(count):.0%} of spans cannot be ruled out, "
                "and its cost is in no interval",
            )
        )
    return said
