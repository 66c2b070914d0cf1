"""The design of a sweep: its members, one for each seed and combination of varied values."""

import json
import math
import re
import reprlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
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
from scenarios.grids.case import FolderReader
from scenarios.grids.rts_gmlc import read_rts_gmlc
from scenarios.keys.overrides import copy_overrides, flatten, to_plain
from scenarios.keys.resolved import draws_errors
from scenarios.load import load_from
from scenarios.reading.limits import MAX_SWEEP_MEMBERS
from simulator.errors import InputError, warn
from simulator.scenario.definition import Origin, Overrides, Scenario
from simulator.trace.provenance import digest

Member = tuple[int, ...]
"""One run of a sweep, as its index among the seeds and among each varied key's values."""


@dataclass(frozen=True)
class SweepAxis:
    key: str
    values: tuple[Any, ...]

    @classmethod
    def of(cls, key: str, values: Iterable[Any]) -> Self:
        """Check one varied key's values. Numbers are sorted, as NetCDF coordinates should be."""
        if isinstance(values, str | Mapping | pd.DataFrame) or not isinstance(values, Iterable):
            given = reprlib.repr(values)
            raise InputError(f"{key}: the values to vary should be a list, not {given}")
        found = [to_plain(value) for value in islice(values, MAX_SWEEP_MEMBERS + 1)]
        axis = cls(key, tuple(sorted(found) if _are_numbers(found) else found))
        if not found or len(set(axis.labels)) < len(found):
            raise InputError(f"{key}: {'a value is given twice' if found else 'no value is given'}")
        return axis

    @property
    def dim(self) -> str:
        """The key as a NetCDF dimension name, which may hold no slash or control character."""
        return re.sub(r"[/\x00-\x1f\x7f]", "_", self.key)

    @property
    def labels(self) -> list[Any]:
        return list(self.values if _are_numbers(self.values) else map(_as_text, self.values))


@dataclass(frozen=True)
class SweepVariant:
    """One combination of the varied values, as loaded with the first seed."""

    steps: int
    inputs: str
    """A hash of the keys and of the files' sizes and times, to detect changes during a sweep."""
    data: Fingerprint
    draws: bool
    policies: list[PolicyEntry]
    has_one_commitment: bool


@dataclass
class SweepDesign:
    origin: Origin
    read_folder: FolderReader
    varied: list[SweepAxis]
    seeds: tuple[int, ...] = ()
    name: str = ""
    keys: Fingerprint = field(default_factory=dict)
    """The fingerprint of the first variant's scenario keys."""
    variants: dict[Member, SweepVariant] = field(default_factory=dict)
    refused: dict[Member, InputError] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        source: Source,
        overrides: Mapping[str, Any],
        seeds: int | Iterable[int],
        vary: Mapping[str, Iterable[Any]],
        choices: PolicyChoices | None = None,
    ) -> Self:
        """Build the design. Each variant is loaded once, so that bad input shows early."""
        read_folder = cache(read_rts_gmlc)
        origin = Origin(origin_of(source, read_folder), copy_overrides(overrides))
        if not isinstance(vary, Mapping):
            raise InputError("vary should be a mapping such as {'errors.wind.sigma': [0.1, 0.2]}")
        varied = [SweepAxis.of(str(key).strip(), values) for key, values in vary.items()]
        if "seed" in (axis.key for axis in varied):
            raise InputError("seed cannot be varied as a key; give the number of seeds")
        stated = None if isinstance(seeds, Integral) else _seed_list(seeds)
        count = len(stated) if stated else int(seeds)  # type: ignore[arg-type]
        _check_size(count, varied)
        design = cls(origin, read_folder, varied, stated or ())
        design._load_variants(choices_by_label(choices))
        first = int(design.keys["seed"])
        design.seeds = stated or tuple(range(first, first + count))
        if count > 1 and not any(variant.draws for variant in design.variants.values()):
            warn(
                "the scenario draws no forecast errors, so all seeds give the same run and the "
                "intervals say nothing; choose a model, such as errors.wind.model=bootstrap"
            )
        return design

    @property
    def axes(self) -> list[SweepAxis]:
        return [SweepAxis("seed", self.seeds), *self.varied]

    def members(self) -> list[Member]:
        """All members, seed by seed, so that parallel ones seldom wait for the same commitment."""
        return list(product(*(range(len(axis.values)) for axis in self.axes)))

    def steps(self, member: Member) -> int:
        """The steps that a member simulates, summed over its policies; 0 if it cannot be loaded."""
        variant = self.variants.get(member[1:])
        return variant.steps * len(variant.policies) if variant else 0

    @property
    def policies(self) -> list[PolicyEntry]:
        """The policy entries of all variants, since varied keys may change them."""
        return [entry for variant in self.variants.values() for entry in variant.policies]

    def scenario(self, member: Member) -> Scenario:
        scenario = self._load(member[1:], self.seeds[member[0] :][:1])
        if _input_hash(scenario) != self.variants[member[1:]].inputs:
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
            **axes,
            **self.keys,
            **data,
            **code_fingerprint(self.policies),
        }

    def _load(self, values: Member, seed: tuple[int, ...]) -> Scenario:
        own: dict[str, Any] = {}
        for axis, at in zip(self.varied, values, strict=True):
            if axis.values[at] is None:  # Among tables, it means "without that table".
                tables = [value for value in axis.values if isinstance(value, dict)]
                own |= {f"{axis.key}.{name}": x for table in tables for name, x in table.items()}
            own[axis.key] = axis.values[at]
        own |= {"seed": seed[0]} if seed else {}
        origin = Origin(self.origin, Overrides(own, self.origin.overrides.folder))
        return load_runnable(load_from(origin, self.read_folder))

    def _load_variants(self, choices: PolicyChoices | None) -> None:
        find = cache(factory_by_name)
        for values in product(*(range(len(axis.values)) for axis in self.varied)):
            try:
                scenario = self._load(values, self.seeds[:1])
                policies = policy_entries(scenario, choices, find)
            except InputError as error:
                self.refused[values] = error
                continue
            keys = key_fingerprint(scenario)
            self.name, self.keys = self.name or scenario.name, self.keys or keys
            data = data_fingerprint(scenario)
            data[f"{HASH_PREFIX}the members' keys"] = digest(tuple(keys.items()))
            steps, draws = scenario.from_warm_up().clock.steps, draws_errors(scenario)
            stamp, is_shared = _input_hash(scenario), share_a_commitment(scenario, policies)
            self.variants[values] = SweepVariant(steps, stamp, data, draws, policies, is_shared)
        if not self.variants:
            raise next(iter(self.refused.values()))
        for values, refusal in self.refused.items():
            warn(f"the members with {_describe_values(self.varied, values)} cannot run: {refusal}")


def _input_hash(scenario: Scenario) -> str:
    files = [path.stat() for path in scenario.files.values() if path.is_file()]
    stamps = [(file.st_size, file.st_mtime_ns) for file in files]
    return digest((*(key_fingerprint(scenario) | {"seed": ""}).items(), *stamps))


def _seed_list(seeds: Any) -> tuple[int, ...]:
    values = SweepAxis.of("seeds", seeds).values if isinstance(seeds, Iterable) else (None,)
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
