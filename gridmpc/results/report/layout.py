"""Coordinates of the buses on the report's map of the grid."""

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import shortest_path

from simulator.data.arrays import Array

PIVOT_BUSES = 50
MAX_BUSES_TO_REFINE = 320
REFINEMENT_ITERATIONS = 60


def geographic_xy(longitude: Array, latitude: Array) -> Array | None:
    """Bus positions in km east and north of the centre; None if any is missing or all coincide."""
    if not np.isfinite([longitude, latitude]).all() or not np.ptp([longitude, latitude], 1).any():
        return None
    east = (longitude - longitude[0] + 180) % 360 - 180
    places = 111.2 * np.column_stack([east * np.cos(np.radians(latitude.mean())), latitude])
    return np.asarray(places - places.mean(axis=0))


def topological_xy(buses: int, start: Array, end: Array) -> Array:
    """Bus positions whose distances approximate the number of branches between the buses.

    Pivot scaling (Brandes and Pich) needs the distances from a few buses only. A small grid
    is then relaxed by stress majorisation (Gansner, Koren and North), which parts close buses.
    """
    graph = coo_matrix((np.ones(len(start)), (start, end)), shape=(buses, buses)).tocsr()
    is_small = buses <= MAX_BUSES_TO_REFINE
    pivots = np.linspace(0, buses - 1, buses if is_small else PIVOT_BUSES).astype(int)
    hops = shortest_path(graph, directed=False, unweighted=True, indices=pivots).T
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1  # islands lie just out of reach
    squared = hops**2 - (hops**2).mean(axis=0)
    vectors, sizes, _ = np.linalg.svd(squared.mean(axis=1)[:, None] - squared, full_matrices=False)
    places = np.zeros((buses, 2))
    places[:, : min(buses, 2)] = vectors[:, :2] * np.sqrt(sizes[:2] / 2)
    return _reduce_stress(places, hops) if is_small and buses > 2 else places


def _reduce_stress(places: Array, hops: Array) -> Array:
    """Refine bus positions to reduce the sum over pairs of (distance - hops)^2 / hops^2."""
    weight = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    inverse = np.linalg.inv(np.diag(weight.sum(axis=1)) - weight + 1)
    z = places @ [1, 1j] + 0.01 * np.exp(1j * np.arange(len(places)))
    for _ in range(REFINEMENT_ITERATIONS):
        pull = weight * hops / np.maximum(np.abs(z[:, None] - z), 1e-9)
        z = inverse @ (pull.sum(axis=1) * z - pull @ z)
    return np.column_stack([z.real, z.imag])
