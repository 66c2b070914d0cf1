"""Which members a sweep has, and each one's scenario."""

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

from gridmpc.runs.checkpoint.fingerprint import CONTENT, Fingerprint, data_of, keys_of
from gridmpc.runs.controllers import named
from gridmpc.runs.policies import (
    Choices,
    PolicyEntry,
    code_of,
    labelled,
    policy_entries,
    share_a_commitment,
)
from gridmpc.runs.sources import Source, origin_of, runnable
from scenarios.grids.case import ReadFolder
from scenarios.grids.rts_gmlc import read_rts_gmlc
from scenarios.keys.overrides import as_layer, flatten, plain
from scenarios.keys.resolved import draws_errors
from scenarios.load import load_from
from scenarios.reading.limits import MAX_SWEEP_MEMBERS
from simulator.errors import InputError, warn
from simulator.scenario.definition import Origin, Overrides, Scenario
from simulator.trace.provenance import digest

Member = tuple[int, ...]
"""A position along `seed`, and along each varied key."""


@dataclass(frozen=True)
class Axis:
    key: str
    values: tuple[Any, ...]

    @classmethod
    def of(cls, key: str, values: Iterable[Any]) -> Self:
        """Numbers are sorted, as CF wants a coordinate to be."""
        if isinstance(values, str | Mapping | pd.DataFrame) or not isinstance(values, Iterable):
            given = reprlib.repr(values)
            raise InputError(f"{key}: the values to vary should be a list, not {given}")
        found = [plain(value) for value in islice(values, MAX_SWEEP_MEMBERS + 1)]
        axis = cls(key, tuple(sorted(found) if _are_numbers(found) else found))
        if not found or len(set(axis.labels)) < len(found):
            raise InputError(f"{key}: {'a value is given twice' if found else 'no value is given'}")
        return axis

    @property
    def dim(self) -> str:
        """NetCDF allows no slash or control character in a name."""
        return re.sub(r"[/\x00-\x1f\x7f]", "_", self.key)

    @property
    def labels(self) -> list[Any]:
        return list(self.values if _are_numbers(self.values) else map(_as_text, self.values))


@dataclass(frozen=True)
class Variant:
    """What is known of a combination of values from loading it with the first seed."""

    steps: int
    inputs: str
    """A digest of the keys, and of the files' sizes and times."""
    data: Fingerprint
    draws: bool
    policies: list[PolicyEntry]
    has_one_commitment: bool


@dataclass
class Design:
    origin: Origin
    read_folder: ReadFolder
    varied: list[Axis]
    seeds: tuple[int, ...] = ()
    name: str = ""
    keys: Fingerprint = field(default_factory=dict)
    """Those of the first variant."""
    variants: dict[Member, Variant] = field(default_factory=dict)
    refused: dict[Member, InputError] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        source: Source,
        overrides: Mapping[str, Any],
        seeds: int | Iterable[int],
        vary: Mapping[str, Iterable[Any]],
        choices: Choices | None = None,
    ) -> Self:
        """Loads each combination of values once, so that bad input shows before any solve."""
        read_folder = cache(read_rts_gmlc)
        origin = Origin(origin_of(source, read_folder), as_layer(overrides))
        if not isinstance(vary, Mapping):
            raise InputError("vary should be a mapping such as {'errors.wind.sigma': [0.1, 0.2]}")
        varied = [Axis.of(str(key).strip(), values) for key, values in vary.items()]
        if "seed" in (axis.key for axis in varied):
            raise InputError("seed cannot be varied as a key; give the number of seeds")
        stated = None if isinstance(seeds, Integral) else _listed(seeds)
        count = len(stated) if stated else int(seeds)  # type: ignore[arg-type]
        _check_size(count, varied)
        design = cls(origin, read_folder, varied, stated or ())
        design._survey(labelled(choices))
        first = int(design.keys["seed"])
        design.seeds = stated or tuple(range(first, first + count))
        if count > 1 and not any(variant.draws for variant in design.variants.values()):
            warn(
                "the scenario draws no forecast errors, so all seeds give the same run and the "
                "intervals say nothing; choose a model, such as errors.wind.model=bootstrap"
            )
        return design

    @property
    def axes(self) -> list[Axis]:
        return [Axis("seed", self.seeds), *self.varied]

    def members(self) -> list[Member]:
        """Seed by seed, so that neighbours seldom wait for the same commitment."""
        return list(product(*(range(len(axis.values)) for axis in self.axes)))

    def steps(self, member: Member) -> int:
        """Of all its policies together; none if it is refused."""
        variant = self.variants.get(member[1:])
        return variant.steps * len(variant.policies) if variant else 0

    @property
    def policies(self) -> list[PolicyEntry]:
        """Of every variant, in which they may have other keys and controllers."""
        return [entry for variant in self.variants.values() for entry in variant.policies]

    def scenario(self, member: Member) -> Scenario:
        scenario = self._load(member[1:], self.seeds[member[0] :][:1])
        if _inputs(scenario) != self.variants[member[1:]].inputs:
            raise OSError(f"{self.origin.root}: the scenario or its files changed during the sweep")
        return scenario

    def describe(self, member: Member) -> str:
        return _describe(self.axes, member)

    def facts(self) -> Fingerprint:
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
            **code_of(self.policies),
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
        return runnable(load_from(origin, self.read_folder))

    def _survey(self, choices: Choices | None) -> None:
        find = cache(named)
        for values in product(*(range(len(axis.values)) for axis in self.varied)):
            try:
                scenario = self._load(values, self.seeds[:1])
                policies = policy_entries(scenario, choices, find)
            except InputError as error:
                self.refused[values] = error
                continue
            keys = keys_of(scenario)
            self.name, self.keys = self.name or scenario.name, self.keys or keys
            data = data_of(scenario) | {f"{CONTENT}the members' keys": digest(tuple(keys.items()))}
            steps, draws = scenario.clock.steps, draws_errors(scenario)
            stamp, is_shared = _inputs(scenario), share_a_commitment(scenario, policies)
            self.variants[values] = Variant(steps, stamp, data, draws, policies, is_shared)
        if not self.variants:
            raise next(iter(self.refused.values()))
        for values, refusal in self.refused.items():
            warn(f"the members with {_describe(self.varied, values)} cannot run: {refusal}")


def _inputs(scenario: Scenario) -> str:
    files = [path.stat() for path in scenario.files.values() if path.is_file()]
    stamps = [(file.st_size, file.st_mtime_ns) for file in files]
    return digest((*(keys_of(scenario) | {"seed": ""}).items(), *stamps))


def _listed(seeds: Any) -> tuple[int, ...]:
    values = Axis.of("seeds", seeds).values if isinstance(seeds, Iterable) else (None,)
    if not all(type(seed) is int and 0 <= seed < 2**63 for seed in values):
        raise InputError("seeds: should be a count, or a list of whole numbers from 0 up")
    return values


def _check_size(seeds: int, varied: list[Axis]) -> None:
    if seeds < 1:
        raise InputError(f"seeds: {seeds} is too few; a sweep needs at least one")
    if (members := seeds * math.prod(len(axis.values) for axis in varied)) > MAX_SWEEP_MEMBERS:
        raise InputError(
            f"a sweep of {members:,} members is over the limit of {MAX_SWEEP_MEMBERS:,}"
        )
    stated = [{key for key, _ in flatten({axis.key: axis.values[0]})} for axis in varied]
    if len(set().union(*stated)) < sum(map(len, stated)):
        raise InputError(f"{', '.join(axis.key for axis in varied)}: a key is varied twice")


def _describe(axes: list[Axis], position: Member) -> str:
    values = [axis.values[at] for axis, at in zip(axes, position, strict=True)]
    return ", ".join(f"{a.key}={_as_text(value)}" for a, value in zip(axes, values, strict=True))


def _are_numbers(values: Iterable[Any]) -> bool:
    return all(type(v) in (int, float) and abs(v) < 2**63 and np.isfinite(v) for v in values)


def _as_text(value: Any) -> str:
    if isinstance(value, bool | dict | list) or value is None:
        return json.dumps(value, default=str, ensure_ascii=False)
    return str(value)
