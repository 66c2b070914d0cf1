"""What a trace says about its policies: their settings, their commitments and the baseline."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from simulator.errors import InputError
from simulator.trace.parameters import member_dims

DEFAULT_BASELINE = "uc-gsf"


def policy_labels(trace: xr.Dataset) -> list[str]:
    if "controller" not in trace.dims:
        raise InputError("the trace has no controller dimension; select with a list of names")
    return [str(label) for label in trace["controller"].values]


def is_opf(trace: xr.Dataset) -> bool:
    """Whether the trace is of a single solve, such as `opf` or `commit`, not of a simulation."""
    return "price_planned" not in trace


def baseline_of(trace: xr.Dataset, asked: str | None = None) -> str | None:
    """The policy that savings are measured against, or None if the trace has no savings.

    It is the one asked for, else the one that the trace names, else `uc-gsf`, else the first.
    """
    labels = policy_labels(trace)
    if asked is not None and asked not in labels:
        raise InputError(f"the baseline {asked!r} did not run; choose from {', '.join(labels)}")
    if len(labels) == 1 and labels != [DEFAULT_BASELINE]:
        return None
    for label in (asked, trace.attrs.get("baseline")):
        if label in labels:
            return label
    return None if is_opf(trace) else default_baseline(labels)


def default_baseline(labels: list[str]) -> str:
    return DEFAULT_BASELINE if DEFAULT_BASELINE in labels else labels[0]


def recorded_json(trace: xr.Dataset, name: str) -> xr.Variable:
    """The JSON text stored as `name`: an attribute of a run, or one text per member of a sweep."""
    return trace.variables.get(name, xr.Variable((), trace.attrs.get(name, "")))


def settings_by_policy(policies: str, labels: list[str]) -> dict[str, dict[str, Any]]:
    """Each policy's settings by dotted key, parsed from the trace's "policies" JSON text."""
    known = json.loads(policies or "{}")
    return {label: dict(_flatten_keys(known.get(label, {}))) for label in labels}


def _flatten_keys(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _flatten_keys(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def perfect_foresight_policies(policies: str, labels: list[str]) -> list[str]:
    """Labels of the policies that use perfect forecasts. Empty if all of them do."""
    settings = settings_by_policy(policies, labels)
    seeing = [
        label
        for label, own in settings.items()
        if "perfect" in (own.get("forecast.day_ahead"), own.get("forecast.update"))
    ]
    return seeing if len(seeing) < len(settings) else []


def first_identical_policy(trace: xr.Dataset, *names: str) -> xr.DataArray:
    """For each policy, the index of the first policy with identical values of the named variables.

    A sweep gets one such index for each member and policy.
    """
    own = [trace[name].variable for name in names if name in trace]
    own = [values for values in own if "controller" in values.dims]
    dims = [*member_dims(trace), "controller"]
    first = np.zeros([trace.sizes[dim] for dim in dims], dtype=int)
    seen: dict[object, int] = {}
    for place in np.ndindex(first.shape) if own else ():
        at = dict(zip(dims, place, strict=True))
        arrays = (values.isel(at, missing_dims="ignore").values for values in own)
        digests = (hashlib.sha256(array.tobytes()).digest() for array in arrays)
        first[place] = seen.setdefault((place[:-1], *digests), place[-1])
    return xr.DataArray(first, dims=dims)


def security_criteria(trace: xr.Dataset) -> xr.DataArray:
    """An ID of each policy's N-1 criterion: its contingencies, and whether it is corrective."""
    texts, labels = recorded_json(trace, "policies"), policy_labels(trace)
    modes = [
        own.get("security.mode")
        for text in texts.values.flat
        for own in settings_by_policy(text, labels).values()
    ]
    is_corrective = np.reshape([mode == "corrective" for mode in modes], (*texts.shape, -1))
    corrects = xr.DataArray(is_corrective, dims=(*texts.dims, "controller"))
    return 2 * first_identical_policy(trace, "is_contingency") + corrects
