"""Checking that a RAW file's node-breaker data agree with its bus-branch model."""

from collections import defaultdict

import numpy as np

from simulator.network.dc import find_islands

NumberedLines = list[tuple[int, list[str]]]
"""Lines of a RAW file, each as its line number and its fields."""


def split_substation_lines(lines: NumberedLines) -> list[int]:
    """The line numbers of substations in which open switches split a bus or disconnect equipment.

    A substation has three lists, each ended by a 0: its own record and its nodes, its switching
    devices, and the terminals of its equipment.
    """
    lists: list[NumberedLines] = [[]]
    for number, cells in lines:
        if cells[0] == "0":
            lists.append([])
        else:
            lists[-1].append((number, cells + [""] * 6))
    stations = zip(lists[::3], lists[1::3], lists[2::3], strict=False)
    return [nodes[0][0] for nodes, *rest in stations if nodes and _is_split(nodes[1:], *rest)]


def _is_split(nodes: NumberedLines, switches: NumberedLines, terminals: NumberedLines) -> bool:
    live = (cells[0] for _, cells in nodes if cells[3] != "0")
    index = {node: n for n, node in enumerate(dict.fromkeys(live))}
    if any(cells[1] not in index for _, cells in terminals):
        return True
    closed = [x[:2] for _, x in switches if x[5] != "0" and x[0] in index and x[1] in index]
    start, end = np.array([[index[node] for node in x] for x in closed], int).reshape(-1, 2).T
    section, _ = find_islands(start, end, np.zeros(len(index), bool))
    sections_of_bus = defaultdict(set)
    for _, (bus, node, *_) in terminals:
        sections_of_bus[bus].add(section[index[node]])
    return any(len(own) > 1 for own in sections_of_bus.values())
