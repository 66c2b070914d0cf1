"""What a sweep shows of its varied keys: each setting's change from the reference, in words."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gridmpc.results.intervals import Interval
from gridmpc.results.words import Sentence, format_dollars, format_number, key_value_text, pluralise

MAX_CHANGES_SHOWN = 2
MEASURE_NOUNS = {
    "cost_total": "total cost",
    "cost_operating": "operating cost",
    "cost_bids": "bids of served load",
    "cost_start": "cost of starts",
    "cost_penalty": "cost of shed load and surplus",
    "cost_storage": "cost of stored energy used",
    "cost_adjusted": "cost with violations",
    "cost_violation": "cost of overload and missing reserve",
    "saving": "saving",
    "saving_percent": "saving as a share",
    "curtailment_mwh": "curtailment",
    "load_shed_mwh": "load shed",
    "loss_of_load_hours": "loss of load",
    "surplus_mwh": "surplus",
    "losses_mwh": "losses",
    "overload_mvah": "overload",
    "max_loading_percent": "highest loading",
    "insecure_steps": "insecure steps",
    "max_contingency_loading_percent": "highest loading after an outage",
    "voltage_excursion_puh": "voltage excursions",
    "max_voltage_excursion_pu": "largest voltage excursion",
    "reserve_shortfall_mwh": "reserve shortfall",
    "storage_throughput_mwh": "storage throughput",
    "terminal_shortfall_mwh": "shortfall on the terminal level",
    "co2_tonnes": "CO2",
    "seconds_per_step": "time per step",
    "fallback_steps": "steps that fell back",
}
"""The columns of the table that each member has, and so can change, as a sentence calls them."""


class Change(NamedTuple):
    """The change of a measure at one setting, under one policy."""

    setting: dict[str, Any]
    policy: str
    whole: Interval
    without_shed: Interval | None


@dataclass(frozen=True, eq=False)
class ChangeTable:
    measure: str
    units: str
    reference: dict[str, Any]
    columns: xr.Dataset
    """The result of `changes`."""
    members: xr.Dataset

    def __iter__(self) -> Iterator[Change]:
        """Each change that is known, but for the reference's own."""
        table = self.columns.to_dataframe([*self.reference, "controller"]).dropna(subset="change")
        for (*values, policy), row in table.iterrows():
            whole, unshed = (
                Interval(row[x], row[f"{x}_low"], row[f"{x}_high"]) if x in row else None
                for x in ("change", "change_without_shed")
            )
            if (
                whole
                and (setting := dict(zip(self.reference, values, strict=True))) != self.reference
            ):
                yield Change(setting, str(policy), whole, unshed)

    @property
    def noun(self) -> str:
        return MEASURE_NOUNS[self.measure]

    def sample(self, change: Change | None = None) -> str:
        """What the means are taken over, such as "24 spans of 24 hours". For one `change`, only the
        spans and seeds that finished in both its settings are counted."""
        own = self.members[self.measure]
        if change:
            own = own.sel(controller=change.policy)
            own = own.sel(change.setting, drop=True) - own.sel(self.reference, drop=True)
            for dim in own.dims:
                own = own.dropna(dim, how="all")
        sizes, hours = own.sizes, float(self.members["hours"].max())
        spans = (
            [f"{pluralise(sizes['span'], 'span')} of {hours:g} hours"] if "span" in sizes else []
        )
        seeds = [pluralise(sizes["seed"], "seed")] * (sizes["seed"] > 1 or not spans)
        return " and ".join(spans + seeds)

    def amount(self, value: float) -> str:
        if self.units == "$":
            return format_dollars(value)
        return f"{format_number(value)} {self.units}".strip()

    def interval_text(self, found: Interval, sign: int = 1) -> str:
        low, high = sorted([sign * found.low, sign * found.high])
        return f"95% interval {self.amount(low)} to {self.amount(high)}"


def change_sentences(table: ChangeTable) -> list[Sentence]:
    """The answer to the sweep's question: a sentence on the whole, and then the largest changes."""
    if not (every := list(table)):
        against = key_value_text(table.reference)
        cause = f"no run finished both with {against} and with another setting"
        return [Sentence(f"No change can be given, as {cause}")]
    if all(np.isnan(x.whole.low) for x in every):
        largest = max(every, key=lambda x: abs(x.whole.mean))
        claim = f"One run of each setting cannot show whether it changes the {table.noun}"
        size = f"{key_value_text(largest.setting)}, {table.amount(largest.whole.mean)}"
        return [Sentence(claim, f"the largest change was with {size}. Add spans for an interval")]
    ranked = sorted(every, key=lambda x: (not x.whole.sign, -abs(x.whole.mean)))
    said = [_change_sentence(table, change) for change in ranked[:MAX_CHANGES_SHOWN]]
    if len(every) > 1:
        said.insert(0, _overall_sentence(table, every))
    return said


def _overall_sentence(table: ChangeTable, every: list[Change]) -> Sentence:
    signs, against = [x.whole.sign for x in every], key_value_text(table.reference)
    if not any(signs):
        return Sentence(
            f"No difference in {table.noun} was shown between {against} and any other setting"
            + " that finished" * bool(table.columns["change"].isnull().any())
        )
    counts = {"lower": signs.count(-1), "higher": signs.count(1)}
    ways = " and ".join(f"{way} in {count}" for way, count in counts.items() if count)
    claim = f"Against {against}, the {table.noun} was {ways} of {len(every)} comparisons"
    return Sentence(claim, f"in the other {signs.count(0)}, no difference was shown" * (0 in signs))


def _change_sentence(table: ChangeTable, change: Change) -> Sentence:
    setting, against = key_value_text(change.setting), key_value_text(table.reference)
    found, each = change.whole, "a span" if "span" in table.members.dims else "a run"
    if np.isnan(found.low):
        claim = f"Under {change.policy}, one run of each cannot show whether the {table.noun}"
        claim += f" differs between {setting} and {against}"
        return Sentence(claim, f"the change was {table.amount(found.mean)}")
    if sign := found.sign:
        way = "raised" if sign > 0 else "lowered"
        claim = f"Under {change.policy}, {setting} {way} the {table.noun} against {against}"
        numbers = f"by {table.amount(abs(found.mean))} {each} ({table.interval_text(found, sign)})"
    else:
        claim = f"Under {change.policy}, no difference in {table.noun} was shown"
        claim += f" between {setting} and {against}"
        numbers = (
            f"the mean change was {table.amount(found.mean)} {each} ({table.interval_text(found)})"
        )
    numbers += f", over {table.sample(change)}"
    if (unshed := change.without_shed) and not np.isclose(unshed.mean, found.mean, rtol=0.01):
        numbers += f". Without shed load the change was {table.amount(unshed.mean)}"
        numbers += f" ({table.interval_text(unshed)})"
    return Sentence(claim, numbers)
