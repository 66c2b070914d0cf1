"""The power flow's Jacobian, factorised. An island's slack replaces its reference's angle."""

from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from simulator.data.arrays import Array
from simulator.errors import SolveError
from simulator.network.ac import AcNetwork

# A grid's Jacobian is too sparse to gain from SuperLU's panels and supernodes.
SUPERLU_OPTIONS = {"diag_pivot_thresh": 0.01, "relax": 1, "panel_size": 1}


class Jacobian:
    """The LU-factorised derivatives of the P and Q mismatches by voltage angle and magnitude.

    A magnitude that is not `free`, or a node that is not `live`, has a row of the identity.
    """

    def __init__(
        self, network: AcNetwork, voltage: Array, free: Array, live: Array, slack_share: Array
    ) -> None:
        i, k = network.rows, network.columns
        by_angle, by_magnitude = network.injection_derivatives(voltage)
        turns = np.ones(network.size, dtype=bool)
        turns[network.reference] = False
        blocks = [
            by_angle.real * (live[i] & turns[k]),
            by_magnitude.real * free[k],
            by_angle.imag * (free[i] & turns[k]),
            by_magnitude.imag * (free[i] & free[k]),
            -slack_share * live,
            ~live,
            ~free,
        ]
        self._rank, entry, rows, starts = _sparsity_pattern(network)
        values = np.bincount(entry, np.concatenate(blocks), len(rows))
        matrix = sparse.csc_array((values, rows.copy(), starts.copy()), (len(starts) - 1,) * 2)
        matrix.eliminate_zeros()
        try:
            self._factors = splu(matrix, "NATURAL", **SUPERLU_OPTIONS)
        except RuntimeError as error:
            raise SolveError("the AC power flow's Jacobian is singular") from error

    def step(self, mismatch: Array) -> Array:
        """The Newton step for this mismatch: a row of angles and a row of magnitudes."""
        rank, ordered = self._rank, np.empty(len(mismatch))
        ordered[rank] = -mismatch
        step = self._factors.solve(ordered)[rank]
        if not np.isfinite(step).all():
            raise SolveError("the AC power flow diverges")
        return np.asarray(step.reshape(2, -1))

    def magnitude_by_injection(self, node: int) -> Array:
        """The sensitivity of one node's voltage magnitude to the real injection at each node."""
        rank, nodes = self._rank, len(self._rank) // 2
        row = self._factors.solve(1.0 * (np.arange(len(rank)) == rank[nodes + node]), trans="T")
        return np.asarray(row[rank[:nodes]])


@lru_cache(maxsize=8)
def _sparsity_pattern(network: AcNetwork) -> tuple[Array, Array, Array, Array]:
    """The Jacobian's structure in a fill-reducing order: the position of each unknown in that
    order, the CSC entry that each value of the blocks adds to, and CSC's `indices` and `indptr`."""
    n, i, k, nodes = network.size, network.rows, network.columns, np.arange(network.size)
    graph = sparse.csc_array((np.where(i == k, n, -1.0), (i, k)), shape=(n, n))
    order = np.argsort(splu(graph, "MMD_AT_PLUS_A", **SUPERLU_OPTIONS).perm_c)
    # The slacks' columns are full, so they come last.
    order = order[np.argsort(np.isin(order, network.reference), kind="stable")]
    rank = np.argsort(np.column_stack([order + n, order]).ravel())
    rows = np.concatenate([i, i, i + n, i + n, nodes, nodes, nodes + n])
    slack = network.reference[network.island]
    columns = np.concatenate([k, k + n, k, k + n, slack, nodes, nodes + n])
    entries, entry = np.unique(rank[columns] * 2 * n + rank[rows], return_inverse=True)
    starts = np.searchsorted(entries, 2 * n * np.arange(2 * n + 1))
    return rank, entry, (entries % (2 * n)).astype(np.int32), starts.astype(np.int32)
