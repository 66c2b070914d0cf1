from itertools import combinations

import numpy as np
import pytest

from controllers.blocks.cliques import branch_pairs, chordal_cliques


def test_parallel_branches_are_one_pair():
    assert branch_pairs(np.array([0, 1, 2]), np.array([1, 0, 1])) == [(0, 1), (1, 2)]


def test_a_tree_needs_no_fill_and_a_ring_becomes_triangles():
    tree = chordal_cliques(np.array([0, 0, 1, 1]), np.array([1, 2, 3, 4]))
    assert sorted(tree) == [(0, 1), (0, 2), (1, 3), (1, 4)]
    ring = chordal_cliques(np.arange(7), (np.arange(7) + 1) % 7)
    assert [len(clique) for clique in ring] == [3] * 5


@pytest.mark.parametrize("seed", range(10))
def test_the_cliques_are_those_of_a_chordal_graph_that_holds_every_branch(seed):
    """A graph is chordal if and only if it can be taken apart at buses with joined neighbours."""
    ends = np.random.default_rng(seed).integers(20, size=(2, 35))
    cliques = [set(clique) for clique in chordal_cliques(*ends)]
    edges = {frozenset(pair) for clique in cliques for pair in combinations(clique, 2)}
    assert {frozenset(pair) for pair in ends.T if pair[0] != pair[1]} <= edges
    assert not any(a <= b or b <= a for a, b in combinations(cliques, 2))
    left = set().union(*cliques)
    while left:
        groups = {bus: {x for x in left if {x, bus} in edges} | {bus} for bus in left}
        left.remove(next(bus for bus in left if any(groups[bus] <= c for c in cliques)))
