"""Read-only arrays, records that hold them, and sums and caches over arrays."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache, wraps
from typing import Any, NamedTuple, Self, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])


def frozen(values: Any, dtype: Any = None) -> Array:
    """A read-only copy that shares no memory with its source."""
    copy = np.array(values, dtype=dtype)
    copy.setflags(write=False)
    return copy


def sum_by_group(group: Array, values: Array | float, groups: int) -> Array:
    """Sum the rows of `values` by group. `group` gives each row's, or each entry's, group."""
    if np.ndim(values) < 2:
        return np.bincount(group, values + np.zeros(len(group)), groups).astype(float, copy=False)
    values = np.asarray(values)
    if not values.size:
        return np.zeros((groups, *values.shape[1:]))
    width = math.prod(values.shape[1:])
    places = (group if group.ndim > 1 else group[:, None]) * width + np.arange(width)
    total = np.bincount(places.ravel(), values.ravel(), groups * width)
    return total.astype(float, copy=False).reshape(groups, *values.shape[1:])


def summed_by(group: Array, values: Array) -> Array:
    """Sum bus-by-step values by island or other group. `group` is by bus, or by bus and step."""
    return sum_by_group(group, values, group.max() + 1)


class _HashableArray(NamedTuple):
    shape: tuple[int, ...]
    dtype: Any
    data: bytes


def cache_by_value(function: Function) -> Function:
    """`lru_cache` for a function whose positional arguments may be arrays."""

    @lru_cache(maxsize=8)
    def call(*keys: Any) -> Any:
        return function(*(np.ndarray(*x) if isinstance(x, _HashableArray) else x for x in keys))

    def key(x: Any) -> Any:
        return _HashableArray(x.shape, x.dtype, x.tobytes()) if isinstance(x, np.ndarray) else x

    return cast(
        Function, wraps(function, updated=())(lambda *arguments: call(*map(key, arguments)))
    )


@dataclass(frozen=True, eq=False)
class ReadOnly:
    """A record that keeps frozen copies of its arrays."""

    def __post_init__(self) -> None:
        for name, values in vars(self).items():
            # A view is copied too, for its base may hold more than its reader is meant to see.
            if isinstance(values, np.ndarray) and (
                values.base is not None or values.flags.writeable
            ):
                vars(self)[name] = frozen(values)


@dataclass(frozen=True, eq=False)
class StepArrays(ReadOnly):
    """A record whose arrays all have steps along their last axis."""

    def cut(self, steps: int | slice | Array) -> Self:
        own = vars(self).items()
        return type(self)(**{k: v[..., steps] if isinstance(v, np.ndarray) else v for k, v in own})

    @classmethod
    def stack(cls, records: Sequence[Self]) -> Self:
        """Join records of one step each, whose fields are all arrays or None."""
        names = [name for name, values in vars(records[0]).items() if values is not None]
        return cls(**{n: np.stack([getattr(r, n) for r in records], axis=-1) for n in names})
