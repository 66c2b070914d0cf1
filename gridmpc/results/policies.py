"""What a trace says about its policies: their settings, their commitments and the baseline."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from simulator.errors import InputError
from simulator.trace.parameters import member_dims

USUAL_BASELINE = "uc-gsf"


def labels_of(trace: xr.Dataset) -> list[str]:
    if "controller" not in trace.dims:
        raise InputError("the trace has no controller dimension; select with a list of names")
    return [str(label) for label in trace["controller"].values]


def is_opf(trace: xr.Dataset) -> bool:
    """Whether `opf`, `site` or `commit` wrote it: one optimisation, and no plant."""
    return "price_planned" not in trace


def baseline_of(trace: xr.Dataset, asked: str | None = None) -> str | None:
    """The policy that savings are measured against, or None if the trace has no savings.

    It is the one asked for, else the one that the trace names, else `uc-gsf`, else the first.
    """
    labels = labels_of(trace)
    if asked is not None and asked not in labels:
        raise InputError(f"the baseline {asked!r} did not run; choose from {', '.join(labels)}")
    if len(labels) == 1 and labels != [USUAL_BASELINE]:
        return None
    for label in (asked, trace.attrs.get("baseline")):
        if label in labels:
            return label
    return None if is_opf(trace) else usual_baseline(labels)


def usual_baseline(labels: list[str]) -> str:
    return USUAL_BASELINE if USUAL_BASELINE in labels else labels[0]


def recorded(trace: xr.Dataset, name: str) -> xr.Variable:
    """The JSON text in an attribute, which a sweep has for each member. It may be empty."""
    return trace.variables.get(name, xr.Variable((), trace.attrs.get(name, "")))


def settings_by_policy(policies: str, labels: list[str]) -> dict[str, dict[str, Any]]:
    """Each policy's settings by dotted key, from the text that is `recorded` as "policies"."""
    known = json.loads(policies or "{}")
    return {label: dict(_dotted(known.get(label, {}))) for label in labels}


def _dotted(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _dotted(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def yardsticks(policies: str, labels: list[str]) -> list[str]:
    """The policies that see the future, unless all do."""
    settings = settings_by_policy(policies, labels)
    seeing = [
        label
        for label, own in settings.items()
        if "perfect" in (own.get("forecast.day_ahead"), own.get("forecast.update"))
    ]
    return seeing if len(seeing) < len(settings) else []


def first_alike(trace: xr.Dataset, *names: str) -> xr.DataArray:
    """For each policy, the position of the first policy that has its values of these variables.

    A sweep has that for each member, and is read one member and policy at a time.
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
    """A number for each policy, equal for those that check the same contingencies and allow the
    same corrections after them."""
    texts, labels = recorded(trace, "policies"), labels_of(trace)
    modes = [
        own.get("security.mode")
        for text in texts.values.flat
        for own in settings_by_policy(text, labels).values()
    ]
    is_corrective = np.reshape([mode == "corrective" for mode in modes], (*texts.shape, -1))
    corrects = xr.DataArray(is_corrective, dims=(*texts.dims, "controller"))
    return 2 * first_alike(trace, "is_contingency") + corrects
