"""Checking what a controller returns, before the plant acts on it."""

from dataclasses import replace
from typing import Any

import numpy as np

from simulator.data.arrays import Array, frozen
from simulator.data.operating_point import Setpoints, Status
from simulator.network.grid import Grid

VOLTAGE_RANGE_PU = (0.7, 1.3)
"""Voltage set points are clipped to this range."""


def validated_setpoints(asked: Any, grid: Grid) -> Setpoints:
    """A copy of a controller's setpoints with defaults filled in. Raises if any is malformed."""
    if not isinstance(asked, Setpoints):
        raise TypeError(f"the decision is a {type(asked).__name__}, not Setpoints")
    buses = len(grid.buses)
    idle = {name: np.zeros(len(kind)) for name, kind in grid.powers.items() if name in vars(asked)}
    defaults = idle | {
        "generation_mw": np.full(len(grid.generators), np.nan),
        "renewable_cap_mw": np.full(len(grid.renewables), np.inf),
        "shed_mw": np.zeros(buses),
        "surplus_mw": np.zeros(buses),
        "voltage_pu": grid.buses.setpoint_pu,
        "price": np.full(buses, np.nan),
        "branch_price": np.full(len(grid.branches), np.nan),
        "limit_price": np.full(len(grid.limits), np.nan),
        "storage_value": np.full(len(grid.storage), np.nan),
    }
    arrays: dict[str, Any] = {
        name: _validated(name, getattr(asked, name), default) for name, default in defaults.items()
    }
    by_product = len(grid.reserves), *[buses] * (np.asarray(asked.reserve_price).ndim > 1)
    reserve_price = _validated("reserve_price", asked.reserve_price, np.full(by_product, np.nan))
    arrays["reserve_price"] = reserve_price.reshape(len(grid.reserves), -1) + np.zeros(buses)
    arrays["voltage_pu"] = np.clip(arrays["voltage_pu"], *VOLTAGE_RANGE_PU)
    scalars: dict[str, Any] = {
        name: float(getattr(asked, name)) for name in ("losses_mw", "gap", "rank_ratio", "exact")
    }
    return replace(asked, **arrays, **scalars, status=Status(asked.status))


def _validated(name: str, given: Any, default: Array) -> Array:
    values = frozen(default if given is None else given, float)
    if values.shape != default.shape:
        raise ValueError(f"{name} has shape {values.shape}, not {default.shape}")
    if not name.endswith(("price", "value")) and np.isnan(values).any():
        raise ValueError(f"{name} holds NaN")
    if name not in ("price", "renewable_cap_mw") and np.isinf(values).any():
        raise ValueError(f"{name} holds an infinite value")
    return values
