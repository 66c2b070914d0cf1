"""Groups of buses (cliques) on which an AC relaxation keeps the voltage matrix semidefinite."""

import heapq
from collections import defaultdict
from collections.abc import Callable
from itertools import combinations

from simulator.data.arrays import Array

Clique = tuple[int, ...]
CliqueFinder = Callable[[Array, Array], list[Clique]]


def branch_pairs(from_bus: Array, to_bus: Array) -> list[Clique]:
    """The pair of buses at each branch's ends, as cliques: the second-order-cone relaxation."""
    ends = zip(from_bus.tolist(), to_bus.tolist(), strict=True)
    return sorted({(min(pair), max(pair)) for pair in ends if pair[0] != pair[1]})


def chordal_cliques(from_bus: Array, to_bus: Array) -> list[Clique]:
    """The maximal cliques of a chordal graph that contains the network.

    A matrix that is semidefinite on each of them can be completed to a semidefinite whole, so
    they give the same relaxation as one dense matrix. The bus whose elimination adds the fewest
    edges goes first.
    """
    neighbours: dict[int, set[int]] = defaultdict(set)
    for a, b in branch_pairs(from_bus, to_bus):
        neighbours[a].add(b)
        neighbours[b].add(a)

    def priority(bus: int) -> tuple[int, int, int]:
        fill = sum(b not in neighbours[a] for a, b in combinations(neighbours[bus], 2))
        return fill, len(neighbours[bus]), bus

    queue = sorted(map(priority, neighbours))
    cliques: list[Clique] = []
    containing: dict[int, list[set[int]]] = defaultdict(list)
    while queue:
        bus = (queued := heapq.heappop(queue))[-1]
        if bus not in neighbours:
            continue
        if (current := priority(bus)) != queued:
            heapq.heappush(queue, current)
            continue
        others = neighbours.pop(bus)
        clique = others | {bus}
        if not any(clique <= earlier for earlier in containing[bus]):
            cliques.append(tuple(sorted(clique)))
        for other in others:
            containing[other].append(clique)
            neighbours[other] = (neighbours[other] | others) - {bus, other}
        for other in others:
            heapq.heappush(queue, priority(other))
    return cliques
