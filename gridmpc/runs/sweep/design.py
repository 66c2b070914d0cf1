"""The design of a sweep: its members, one for each seed, span and combination of varied values."""

import json
import math
import re
import reprlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import islice, product
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd

from gridmpc.runs.checkpoint.fingerprint import (
    HASH_PREFIX,
    Fingerprint,
    data_fingerprint,
    key_fingerprint,
)
from gridmpc.runs.controllers import factory_by_name
from gridmpc.runs.policies import (
    PolicyChoices,
    PolicyEntry,
    choices_by_label,
    code_fingerprint,
    policy_entries,
    share_a_commitment,
)
from gridmpc.runs.sources import Source, load_runnable, origin_of
from gridmpc.runs.sweep.spans import SPAN_KEYS, SpanSample
from scenarios.keys.overrides import copy_overrides, flatten, to_plain
from scenarios.keys.resolved import has_random_draws
from scenarios.load import load_from
from scenarios.loading.file_cache import FileCache
from scenarios.reading.limits import MAX_SWEEP_MEMBERS
from scenarios.reading.problems import dotted
from simulator.data.clock import Clock
from simulator.errors import InputError, warn
from simulator.scenario.definition import Origin, Overrides, Scenario
from simulator.trace.provenance import digest

Member = tuple[int, ...]
"""One run of a sweep, as its index among the seeds, any spans, and each varied key's values."""


@dataclass(frozen=True)
class SweepAxis:
    key: str
    values: tuple[Any, ...]
    reference: int = 0
    """The index of the value that was given first."""

    @classmethod
    def from_input(cls, key: str, values: Iterable[Any]) -> Self:
        """Check one varied key's values. Numbers are sorted, as NetCDF coordinates should be."""
        if isinstance(values, str | Mapping | pd.DataFrame) or not isinstance(values, Iterable):
            given = reprlib.repr(values)
            raise InputError(f"{key}: the values to vary should be a list, not {given}")
        found = [to_plain(value) for value in islice(values, MAX_SWEEP_MEMBERS + 1)]
        axis = cls(key, tuple(sorted(found) if _are_numbers(found) else found))
        if not found or len(set(axis.labels)) < len(found):
            raise InputError(f"{key}: {'a value is given twice' if found else 'no value is given'}")
        return replace(axis, reference=axis.values.index(found[0]))

    @property
    def dim(self) -> str:
        """The key as a NetCDF dimension name, which may hold no slash or control character."""
        return re.sub(r"[/\x00-\x1f\x7f]", "_", self.key)

    @property
    def labels(self) -> list[Any]:
        if self.key == "span":
            return [np.datetime64(start, "ns") for start in self.values]
        return list(self.values if _are_numbers(self.values) else map(_as_text, self.values))


@dataclass(frozen=True)
class SweepVariant:
    """One combination of the varied values, as loaded with the first seed."""

    clock: Clock
    """That of a run with its warm-up; for a span, its warm-up is added."""
    stated_warm_up_hours: float | None
    inputs: str
    """A hash of the keys and of the files' sizes and times, to detect changes during a sweep."""
    data: Fingerprint
    draws: bool
    policies: list[PolicyEntry]
    has_one_commitment: bool


@dataclass
class SweepDesign:
    origin: Origin
    file_cache: FileCache
    varied: list[SweepAxis]
    seeds: tuple[int, ...] = ()
    spans: SpanSample | None = None
    name: str = ""
    keys: Fingerprint = field(default_factory=dict)
    """The fingerprint of the first variant's scenario keys."""
    variants: dict[Member, SweepVariant] = field(default_factory=dict)
    refused: dict[Member, InputError] = field(default_factory=dict)

    @classmethod
    def from_input(
        cls,
        source: Source,
        overrides: Mapping[str, Any],
        seeds: int | Iterable[int],
        vary: Mapping[str, Iterable[Any]],
        choices: PolicyChoices | None = None,
        spans: int | None = None,
        between: Sequence[Any] | None = None,
    ) -> Self:
        """Build the design. Each variant is loaded once, so that bad input shows early."""
        file_cache = FileCache()
        origin = Origin(origin_of(source, file_cache), copy_overrides(overrides))
        if not isinstance(vary, Mapping):
            raise InputError("vary should be a mapping such as {'errors.wind.sigma': [0.1, 0.2]}")
        varied = [SweepAxis.from_input(str(key).strip(), values) for key, values in vary.items()]
        if "seed" in (axis.key for axis in varied):
            raise InputError("seed cannot be varied as a key; give the number of seeds")
        if spans is None and between is not None:
            raise InputError("between: it bounds a sample of spans; say how many with spans")
        stated = None if isinstance(seeds, Integral) else _seed_list(seeds)
        count = len(stated) if stated else int(seeds)  # type: ignore[arg-type]
        _check_size(count, varied)
        design = cls(origin, file_cache, varied, stated or ())
        scenario = design._load_variants(choices_by_label(choices), has_spans=spans is not None)
        if spans is not None:
            design.spans = SpanSample.of(scenario, spans, between)
            _check_size(count * spans, varied)
        first = int(design.keys["seed"])
        design.seeds = stated or tuple(range(first, first + count))
        if count > 1 and not any(variant.draws for variant in design.variants.values()):
            warn(
                "the scenario draws no errors or outages, so all seeds give the same run and the "
                "intervals say nothing; choose a model, such as errors.wind.model=bootstrap"
            )
        return design

    @property
    def axes(self) -> list[SweepAxis]:
        spans = [SweepAxis("span", self.spans.starts)] if self.spans else []
        return [SweepAxis("seed", self.seeds), *spans, *self.varied]

    @property
    def reference(self) -> dict[str, Any]:
        return {axis.dim: axis.labels[axis.reference] for axis in self.varied}

    def members(self) -> list[Member]:
        """All members: span by span in the order of sampling, and then seed by seed, so that
        parallel ones seldom wait for the same commitment."""
        every = product(*(range(len(axis.values)) for axis in self.axes))
        if self.spans is None:
            return list(every)
        turn = np.argsort(self.spans.order)
        return sorted(every, key=lambda member: turn[member[1]])

    def setting_of(self, member: Member) -> Member:
        """A member's index among each varied key's values."""
        return member[len(member) - len(self.varied) :]

    def part_name(self, member: Member) -> str:
        """The name of a member's saved trace. It stays the same if the sample is cut short."""
        span = [f"{self.spans.starts[member[1]]:%Y%m%d%H%M}"] if self.spans else []
        return "-".join(["member", *map(str, (member[0], *span, *self.setting_of(member)))])

    def steps(self, member: Member) -> int:
        """The steps that a member simulates, summed over its policies; 0 if it cannot be loaded."""
        variant = self.variants.get(self.setting_of(member))
        return (
            (variant.clock.steps + self._warm_up_steps(member)) * len(variant.policies)
            if variant
            else 0
        )

    @property
    def policies(self) -> list[PolicyEntry]:
        """The policy entries of all variants, since varied keys may change them."""
        return [entry for variant in self.variants.values() for entry in variant.policies]

    def scenario(self, member: Member) -> Scenario:
        setting, seed = self.setting_of(member), self.seeds[member[0]]
        variant, keys = self.variants[setting], {"seed": seed}
        if self.spans:
            hours = self._warm_up_steps(member) * variant.clock.step_hours
            keys |= self.spans.keys(member[1], hours, seed if variant.draws else None)
        scenario = self._load(setting, keys)
        if _input_hash(scenario) != variant.inputs:
            raise OSError(f"{self.origin.root}: the scenario or its files changed during the sweep")
        return scenario

    def describe(self, member: Member) -> str:
        return _describe_values(self.axes, member)

    def fingerprint(self) -> Fingerprint:
        each = [variant.data for variant in self.variants.values()]
        data = {name: digest(tuple(own[name] for own in each)) for name in each[0]}
        axes = {f"the list for {a.key}": ", ".join(map(str, a.labels)) for a in self.varied}
        first, last, count = self.seeds[0], self.seeds[-1], len(self.seeds)
        return {
            "the command": "sweep",
            "the list of seeds": f"{count} from {first} to {last}",
            "the list of varied keys": ", ".join(axis.key for axis in self.varied) or "empty",
            **({"the spans": ", ".join(map(str, self.spans.starts))} if self.spans else {}),
            **axes,
            **self.keys,
            **data,
            **code_fingerprint(self.policies),
        }

    def _warm_up_steps(self, member: Member) -> int:
        """The steps of a span's warm-up."""
        if self.spans is None:
            return 0
        own = self.variants[self.setting_of(member)]
        return self.spans.warm_up_steps(member[1], own.clock.step_minutes, own.stated_warm_up_hours)

    def _load(self, values: Member, keys: Mapping[str, Any]) -> Scenario:
        own: dict[str, Any] = {}
        for axis, at in zip(self.varied, values, strict=True):
            if axis.values[at] is None:  # Among tables, it means "without that table".
                tables = [value for value in axis.values if isinstance(value, dict)]
                own |= {f"{axis.key}.{name}": x for table in tables for name, x in table.items()}
            own[axis.key] = axis.values[at]
        origin = Origin(self.origin, Overrides(own, self.origin.overrides.folder))
        origin = Origin(origin, Overrides(keys, self.origin.overrides.folder))
        return load_runnable(load_from(origin, self.file_cache))

    def _load_variants(self, choices: PolicyChoices | None, *, has_spans: bool) -> Scenario:
        """Load each combination of values, and return the first that can run."""
        find, first, starts = cache(factory_by_name), None, set()
        stated = {key for x in self.varied for key, _ in flatten({x.key: x.values[0]})}
        if has_spans and (clash := stated & set(SPAN_KEYS)):
            raise InputError(
                f"{dotted(min(clash))}: it cannot be varied, as all settings share the spans"
            )
        for values in product(*(range(len(axis.values)) for axis in self.varied)):
            try:
                scenario = self._load(values, {"seed": self.seeds[0]} if self.seeds else {})
                policies = policy_entries(scenario, choices, find)
            except InputError as error:
                self.refused[values] = error
                continue
            starts.add(scenario.clock.start)
            keys = key_fingerprint(scenario)
            self.name, self.keys = self.name or scenario.name, self.keys or keys
            data = data_fingerprint(scenario)
            data[f"{HASH_PREFIX}the members' keys"] = digest(tuple(keys.items()))
            first, clock = (
                first or scenario,
                (scenario if has_spans else scenario.from_warm_up()).clock,
            )
            self.variants[values] = SweepVariant(
                clock,
                scenario.stated_warm_up_hours,
                _input_hash(scenario),
                data,
                has_random_draws(scenario.resolved),
                policies,
                share_a_commitment(scenario, policies),
            )
        if first is None:
            raise next(iter(self.refused.values()))
        if len(starts) > 1 and not has_spans and ("time", "start") not in stated:
            warn(
                "the settings start at different times, so their changes compare different hours; "
                "state time.start"
            )
        for values, refusal in self.refused.items():
            warn(f"the members with {_describe_values(self.varied, values)} cannot run: {refusal}")
        return first


def _input_hash(scenario: Scenario) -> str:
    files = [path.stat() for path in scenario.files.values() if path.is_file()]
    stamps = [(file.st_size, file.st_mtime_ns) for file in files]
    of_the_member = dict.fromkeys(("seed", "time.start", "time.hours", "time.warm_up_hours"), "")
    return digest((*(key_fingerprint(scenario) | of_the_member).items(), *stamps))


def _seed_list(seeds: Any) -> tuple[int, ...]:
    values = SweepAxis.from_input("seeds", seeds).values if isinstance(seeds, Iterable) else (None,)
    if not all(type(seed) is int and 0 <= seed < 2**63 for seed in values):
        raise InputError("seeds: should be a count, or a list of whole numbers from 0 up")
    return values


def _check_size(seeds: int, varied: list[SweepAxis]) -> None:
    if seeds < 1:
        raise InputError(f"seeds: {seeds} is too few; a sweep needs at least one")
    if (members := seeds * math.prod(len(axis.values) for axis in varied)) > MAX_SWEEP_MEMBERS:
        raise InputError(
            f"a sweep of {members:,} members is over the limit of {MAX_SWEEP_MEMBERS:,}"
        )
    stated = [{key for key, _ in flatten({axis.key: axis.values[0]})} for axis in varied]
    if len(set().union(*stated)) < sum(map(len, stated)):
        raise InputError(f"{', '.join(axis.key for axis in varied)}: a key is varied twice")


def _describe_values(axes: list[SweepAxis], position: Member) -> str:
    values = [axis.values[at] for axis, at in zip(axes, position, strict=True)]
    return ", ".join(f"{a.key}={_as_text(value)}" for a, value in zip(axes, values, strict=True))


def _are_numbers(values: Iterable[Any]) -> bool:
    return all(type(v) in (int, float) and abs(v) < 2**63 and np.isfinite(v) for v in values)


def _as_text(value: Any) -> str:
    if isinstance(value, bool | dict | list) or value is None:
        return json.dumps(value, default=str, ensure_ascii=False)
    return str(value)
