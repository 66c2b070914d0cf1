"""Many small least-squares fits at once."""

import numpy as np

from simulator.data.arrays import Array

DESCENT_SWEEPS = 200


def normal_equations(features: Array, target: Array) -> tuple[Array, Array]:
    """X'X and X'y of each site, over its cases with a target. X is feature by site by case."""
    x = np.moveaxis(np.nan_to_num(features) * ~np.isnan(target), 0, 1)
    return x @ x.swapaxes(1, 2), (x @ np.nan_to_num(target)[..., None])[..., 0]


def bounded_fit(gram: Array, moment: Array, highest: Array | float, start: Array) -> Array:
    """Minimise w' gram w / 2 - moment' w over 0 <= w <= highest, by coordinate descent. The last
    axis is by feature. A feature that is always zero keeps its weight from `start`."""
    weights, curvature = start + np.zeros(moment.shape), np.diagonal(gram, axis1=-2, axis2=-1)
    curvature = np.where(curvature > 0, curvature, np.inf)
    highest = highest + np.zeros(moment.shape)
    for k in np.tile(np.arange(moment.shape[-1]), DESCENT_SWEEPS):
        slope = moment[..., k] - np.einsum("...j,...j", gram[..., k, :], weights)
        weights[..., k] = np.clip(weights[..., k] + slope / curvature[..., k], 0, highest[..., k])
    return weights
