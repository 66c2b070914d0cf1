"""The trust region: how far each control may move from the last linear program's answer."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from simulator.grid import Array
from simulator.protocol import Steps

FIRST, LEAST = 0.5, 1e-7
SHRINK, GROW = 0.5, 1.6


@dataclass(frozen=True, eq=False)
class MoveLimits(Steps):
    """Arrays are control by step. A control that reverses is near its best value, so its limit
    is halved; one that keeps running into its limit is given more room."""

    centre: Array
    extent: Array
    """Each control's whole range."""
    share: Array
    """Of the extent."""
    heading: Array
    """The sign of the last move."""

    @classmethod
    def around(cls, centre: Array, extent: Array) -> Self:
        extent = np.broadcast_to(extent[:, None], centre.shape)
        return cls(centre, extent, np.full(centre.shape, FIRST), np.zeros(centre.shape))

    def bounds(self) -> tuple[Array, Array]:
        return self.centre - self.share * self.extent, self.centre + self.share * self.extent

    def after(self, controls: Array, quality: float) -> Self:
        """`quality` is the gain that the step made, over the gain that it promised."""
        move = (controls - self.centre) / np.where(self.extent > 0, self.extent, 1)
        heading = np.sign(move) * (np.abs(move) > 1e-3 * np.minimum(self.share, 1e-3))
        is_held = np.abs(move) >= 0.99 * self.share
        turn = heading * self.heading
        share = np.where(turn < 0, SHRINK * np.minimum(self.share, 4 * np.abs(move)), self.share)
        if quality > 0.25:
            share = np.where(is_held & (turn > 0), GROW * share, share)
        if quality < 0:
            share = np.minimum(share, SHRINK * np.abs(move).max(initial=0))
            share = np.where(is_held & (turn >= 0), 0.7 * share, share)
        heading = np.where(heading == 0, self.heading, heading)
        return replace(self, centre=controls, share=np.clip(share, LEAST, 1), heading=heading)

    def scaled(self, factor: float) -> Self:
        return replace(self, share=np.clip(self.share * factor, LEAST, 1))
