"""The matrix W = V V^H as variables, semidefinite on cliques instead of having rank one.

Across a short line, W_ii, W_jj and W_ij agree in their first several digits and the flow lies in
the rest. So the variables and the cones are in voltage differences, each scaled to about 1.
"""

from collections import defaultdict

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from controllers.blocks.cliques import CliqueFinder
from controllers.solvers.expression import Expr
from controllers.solvers.model import Model, Solution
from simulator.data.arrays import Array
from simulator.network.dc import topologies
from simulator.operation.window import Window


class VoltageProducts:
    """Adds the variables and cones of W to a model. Indices are nodes, as in `AcNetwork`.

    With k a pair's scale:  Re W_ij = (W_ii + W_jj - drop / k^2) / 2,  Im W_ij = turn / k
    """

    def __init__(
        self, model: Model, window: Window, cover: CliqueFinder, range_pu: tuple[Array, Array]
    ):
        low, high = (np.broadcast_to(pu, window.demand_mw.shape).ravel() for pu in range_pu)
        self.cliques = _node_cliques(window, cover)
        keys = [_pair_keys(x[:, :, None], x[:, None, :], len(low)) for x in self.cliques]
        self.pairs = np.unique(np.concatenate([[0], *keys], axis=None))
        i, j = np.divmod(self.pairs, len(low))
        self.scale = _pair_scales(window, i // window.steps, j // window.steps)
        # The cones imply the bounds on `drop` and `turn`, yet the solver stalls without them.
        most = high[i] * high[j] * (i != j) * self.scale
        self.square = model.variable("square", low**2, high**2)  # |V|^2 by node
        self.drop = model.variable("drop", 0, ((high[i] + high[j]) * self.scale) ** 2 * (i != j))
        self.turn = model.variable("turn", -most, most)
        for nodes in self.cliques:
            _keep_semidefinite(model, *self.differences(nodes))

    def between(self, i: Array, j: Array) -> tuple[Expr, Expr]:
        """The real and imaginary parts of V_i conj(V_j), for nodes that share a clique."""
        pair = self._pair_index(i, j)
        real = (self.square[i] + self.square[j] - self.drop[pair] * self.scale[pair] ** -2) * 0.5
        return real, self.turn[pair] * (np.sign(j - i) / self.scale[pair])

    def rank_ratio(self, solution: Solution) -> Array:
        """By node, the largest ratio of second to first eigenvalue among its cliques."""
        worst = np.zeros(self.square.shape)
        for nodes in self.cliques:
            real, imaginary = self.between(nodes[:, :, None], nodes[:, None, :])
            values = np.linalg.eigvalsh(solution[real] + 1j * solution[imaginary])
            np.maximum.at(worst, nodes, (values[:, -2] / values[:, -1].clip(1e-12))[:, None])
        return worst

    def differences(self, nodes: Array) -> tuple[Expr, Expr]:
        """Real and imaginary parts of T W T' on cliques: W in terms of scaled voltage differences,
        where T subtracts from each voltage that of the nearest earlier node of its clique."""
        count, size = nodes.shape
        i, j = nodes[:, :, None], nodes[:, None, :]
        nearness = np.tril(self.scale[self._pair_index(i, j)], -1)
        parent, scale = nearness.argmax(axis=2), nearness.max(axis=2)
        scale[:, 0] = 1
        scales: Array = scale[:, :, None] * scale[:, None]
        clique, has_parent = np.arange(count)[:, None], np.arange(size) > 0

        def transformed(part: Expr) -> Expr:
            part = part - part[clique, parent] * has_parent[:, None]
            across = part[clique[..., None], np.arange(size)[:, None], parent[:, None]]
            return (part - across * has_parent) * scales

        real, imaginary = self.between(i, j)
        return transformed(real), transformed(imaginary)

    def _pair_index(self, i: Array, j: Array) -> Array:
        return np.asarray(np.searchsorted(self.pairs, _pair_keys(i, j, self.square.shape[0])))


def _keep_semidefinite(model: Model, real: Expr, imaginary: Expr) -> None:
    """Keep X + jY semidefinite, by [[X, -Y], [Y, X]] or, for two buses, by a second-order cone."""
    size = real.shape[-1]
    if size == 2:
        first, second = real[:, 0, 0], real[:, 1, 1]
        parts = [real[:, 0, 1] * 2, imaginary[:, 0, 1] * 2, first - second]
        model.limit_norm(parts, first + second)
        return
    half, member = np.divmod(np.arange(2 * size), size)
    sign, entries = half[:, None] - half, (slice(None), member[:, None], member)
    model.keep_semidefinite(real[entries] * (sign == 0) + imaginary[entries] * sign)


def _pair_keys(i: Array, j: Array, nodes: int) -> Array:
    return np.asarray((np.minimum(i, j).astype(np.int64) * nodes + np.maximum(i, j)) * (i != j))


def _node_cliques(window: Window, cover: CliqueFinder) -> list[Array]:
    branches, by_size = window.grid.branches, defaultdict(list)
    for _, steps in topologies(window.grid, window.in_service):
        on = window.in_service[:, steps[0]]
        for clique in cover(branches.from_bus[on], branches.to_bus[on]):
            by_size[len(clique)].append(np.array(clique) * window.steps + steps[:, None])
    return [np.vstack(nodes) for nodes in by_size.values()]


def _pair_scales(window: Window, first_bus: Array, second_bus: Array) -> Array:
    """Each bus pair's scale: 1 / sqrt(impedance of the shortest path between them)."""
    branches, buses = window.grid.branches, len(window.grid.buses)
    impedance = np.abs(window.grid.impedance_pu)
    graph = sparse.csr_array((1 / impedance, (branches.from_bus, branches.to_bus)), (buses, buses))
    graph.data = 1 / graph.data
    sources, row = np.unique(first_bus, return_inverse=True)
    distance = dijkstra(graph, directed=False, indices=sources)[row, second_bus]
    return np.asarray(np.clip(distance, 1e-6, 1) ** -0.5)
