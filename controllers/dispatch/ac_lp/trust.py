"""The trust region: how far each control may move from the last linear program's answer."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from simulator.data.arrays import Array, StepArrays
from simulator.network.grid import Grid

SHRINK, GROW = 0.5, 1.6
INITIAL_SHARE, MAX_SHARE = 0.5, 10

Controls = dict[str, Array]
"""Arrays by device and step, named as in an `OperatingPoint`."""
Bounds = dict[str, tuple[Array, Array]]


@dataclass(frozen=True, eq=False)
class MoveLimit(StepArrays):
    """How far one kind of control may move from `centre`; arrays are device by step."""

    centre: Array
    extent: Array
    """The control's range, or a typical size."""
    share: Array
    """The largest move, as a share of `extent`."""
    heading: Array
    """The sign of the last move."""

    def relative_move(self, values: Array) -> Array:
        return np.asarray((values - self.centre) / np.where(self.extent > 0, self.extent, 1))

    def updated_from(self, values: Array, quality: float, longest: float) -> Self:
        """The move limit, recentred on the controls' new `values` and resized.

        `quality` is the iteration's actual cost saving over the LP's predicted one. `longest` is
        the largest move of any control, as a share of its range. The limit shrinks for a control
        that reverses, and grows for one that keeps reaching it if `quality` is good. If the cost
        rose, every limit falls to a fraction of `longest`.
        """
        move = self.relative_move(values)
        heading = np.sign(move) * (np.abs(move) > 1e-3 * np.minimum(self.share, 1e-3))
        is_held, turn = np.abs(move) >= 0.99 * self.share, heading * self.heading
        share = np.where(turn < 0, SHRINK * np.minimum(self.share, 4 * np.abs(move)), self.share)
        if quality > 0.25:
            share = np.where(is_held & (turn > 0), GROW * share, share)
        if quality < 0:
            share = np.minimum(share, SHRINK * longest) * np.where(is_held & (turn >= 0), 0.7, 1)
        heading = np.where(heading == 0, self.heading, heading)
        return replace(self, centre=values, share=share, heading=heading)


@dataclass(frozen=True, eq=False)
class TrustRegion:
    limits: dict[str, MoveLimit]
    least_share: float

    @classmethod
    def around(cls, grid: Grid, controls: Controls, least_share: float) -> Self:
        buses = grid.buses
        extents = {name: mw for kind in grid.devices for name, mw in kind.typical_mw().items()} | {
            "voltage_pu": np.maximum(buses.max_pu - buses.min_pu, 0.01),
            "supply_mvar": np.full(len(buses), 2 * grid.working_mva),
        }
        limits = {}
        for name, centre in controls.items():
            ones = np.ones(centre.shape)
            extent = extents[name][:, None] * ones
            limits[name] = MoveLimit(centre, extent, INITIAL_SHARE * ones, 0 * ones)
        return cls(limits, least_share)

    def bounds(self, free: tuple[str, ...]) -> Bounds:
        bounds = {}
        for name, limit in self.limits.items():
            reach = np.inf if name in free else limit.share * limit.extent
            bounds[name] = limit.centre - reach, limit.centre + reach
        return bounds

    def updated_from(self, controls: Controls, quality: float) -> Self:
        """The trust region, recentred on the new `controls` and resized for the next iteration.

        `quality` is this iteration's actual cost saving over the saving that the LP predicted.
        """
        moves = (x.relative_move(controls[name]) for name, x in self.limits.items())
        longest = max(np.abs(move).max(initial=0) for move in moves)
        limits = {k: x.updated_from(controls[k], quality, longest) for k, x in self.limits.items()}
        return replace(self, limits=limits).scaled(1)

    def scaled(self, factor: Array | float) -> Self:
        """The region with each move limit multiplied by `factor`, which may vary by step."""
        limits = {
            name: replace(limit, share=np.clip(limit.share * factor, self.least_share, MAX_SHARE))
            for name, limit in self.limits.items()
        }
        return replace(self, limits=limits)

    def for_next_window(self, steps: Array) -> Self:
        """The trust region for the next window, whose steps take the limits of this one's `steps`.

        Move limits on MW are reset, and those on voltage and MVAr are kept narrow.
        """
        ranges = {"voltage_pu": (0.05, 0.1), "supply_mvar": (0.015, 0.04)}
        limits = {}
        for name, limit in self.limits.items():
            share = np.clip(limit.share, *ranges.get(name, (0.25, 0.25)))
            limits[name] = replace(limit, share=share).cut(steps)
        return replace(self, limits=limits)
