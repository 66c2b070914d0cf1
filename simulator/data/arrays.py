"""Read-only arrays, and the records that hold them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def frozen(values: Any, dtype: Any = None) -> Array:
    """A read-only copy that shares no memory with its source."""
    copy = np.array(values, dtype=dtype)
    copy.setflags(write=False)
    return copy


def summed(group: Array, values: Array | float, groups: int) -> Array:
    """Sum rows of `values` into the groups that are named for them, by row or by entry."""
    if np.ndim(values) < 2:
        return np.bincount(group, values + np.zeros(len(group)), groups).astype(float, copy=False)
    values = np.asarray(values)
    width = math.prod(values.shape[1:])
    places = (group if group.ndim > 1 else group[:, None]) * width + np.arange(width)
    total = np.bincount(places.ravel(), values.ravel(), groups * width)
    return total.astype(float, copy=False).reshape(groups, *values.shape[1:])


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
class ByStep(ReadOnly):
    """A record whose arrays all have steps along their last axis."""

    def cut(self, steps: int | slice | Array) -> Self:
        own = vars(self).items()
        return type(self)(**{k: v[..., steps] if isinstance(v, np.ndarray) else v for k, v in own})

    @classmethod
    def stack(cls, records: Sequence[Self]) -> Self:
        """Join records of one step each, whose fields are all arrays or None."""
        names = [name for name, values in vars(records[0]).items() if values is not None]
        return cls(**{n: np.stack([getattr(r, n) for r in records], axis=-1) for n in names})


def summed_by(group: Array, values: Array) -> Array:
    """Sum values by bus and step into islands or the like, whose numbers are by bus, or by bus
    and step; group by step."""
    return summed(group, values, group.max() + 1)
