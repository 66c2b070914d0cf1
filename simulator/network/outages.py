"""Flows after a contingency, by generalised line outage distribution factors.

Let t(l, k) be the flow on branch l per MW that is sent between the ends of branch k. Losing the
shares S (a diagonal matrix) of the branches K acts as sending y = S (f(K) + t(K, K) y) between
their ends in the whole grid. Hence, with taps and phase shifters too,

    flow on l afterwards = f(l) + L(l, K) f(K),    L(l, K) = t(l, K) (I - S t(K, K))^-1 S    [MW]

For one whole branch k this is the usual L(l, k) = t(l, k) / (1 - t(k, k)). For a branch that loses
one of several circuits, it gives the flow of a remaining circuit times the number of circuits, so
that it compares with the whole branch's rating.

Factors come from the sparse factorisation, a few rows at a time, and none is kept.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from simulator.data.arrays import Array, sum_by_group
from simulator.network.dc import DcNetwork, dc_network
from simulator.network.equipment import (
    OutageBranches,
    OutageNames,
    buses_with_devices,
    lost_units,
    tripped_branch_shares,
)
from simulator.network.grid import Grid

BATCH_SIZE = 256
"""The number of branches whose distribution factors are in memory at once."""
SCREENING_MARGIN = 1.3
"""Flows are inflated by this factor in the screening bound, so that it is seldom recomputed."""


class Corrections(NamedTuple):
    """Corrective changes of injection after outages. Each case is one outage in one step."""

    outage: Array
    step: Array
    change_mw: Array
    """The change of injection; bus by case."""

    def plus(self, other: "Corrections | None") -> "Corrections":
        """These changes and the other's, added up in the cases that both have."""
        if other is None:
            return self
        outage, step, change = map(np.hstack, zip(self, other, strict=True))
        cases, at = np.unique([outage, step], axis=1, return_inverse=True)
        return Corrections(cases[0], cases[1], sum_by_group(at.ravel(), change.T, cases.shape[1]).T)


class WorstFlows(NamedTuple):
    """Each branch's largest post-contingency flow, and the outage that causes it; by step."""

    flow_mw: Array
    outage: Array


class Contingencies:
    """N-1 analysis of one topology. `listed` numbers the contingencies that are studied, and
    `splitting` those skipped for splitting an island. `trips` has the listed ones' branches.

    `has_load` marks the buses that have load in a series, whatever they have in the case.
    """

    def __init__(
        self,
        grid: Grid,
        in_service: Array,
        names: OutageNames | None,
        has_load: Array | bool = False,
    ) -> None:
        self._branches, self.network = grid.branches, dc_network(grid, in_service)
        asked = OutageBranches.from_names(grid, names)
        asked = self._with_unit_outages(
            grid, in_service, asked.take(in_service[asked.branch]), names
        )
        removed = self._tripped_shares(grid, in_service, asked, buses_with_devices(grid) | has_load)
        splits = np.isnan(removed)
        self.trips, self.splitting = asked.take(~splits), np.unique(asked.outage[splits])
        self.listed, self._first, self._sizes = np.unique(
            self.trips.outage, return_index=True, return_counts=True
        )
        self._transfers = self._transfers_per_flow(removed[~splits])
        self._lost = np.where(self.trips.share == 1, self.trips.branch, -1)
        self._bound: tuple[Array, Array] = np.zeros(len(self._lost)), np.zeros(len(in_service))

    @property
    def is_monitored(self) -> Array:
        """Whether each branch stays in service, at least in part, in some listed contingency."""
        times_lost = np.bincount(self._lost[self._lost >= 0], minlength=len(self._branches))
        return np.asarray(times_lost < len(self.listed))

    def islands(self, outage: Array) -> Array:
        """The island in which each contingency happens; -1 where it is not listed here."""
        island = self.network.island[self._branches.from_bus[self.trips.branch[self._first]]]
        place = np.where(np.isin(outage, self.listed), np.searchsorted(self.listed, outage), -1)
        return np.asarray(np.append(island, -1)[place])

    def factors(self, branches: Array) -> Array:
        """The line outage distribution factors: MW gained by each of `branches` per MW that a
        tripped branch carried before. There is a column for each entry of `trips`.
        """
        shift, lines, rows = self.network.shift_factors(branches), self._branches, self.trips.branch
        sent = shift[:, lines.from_bus[rows]] - shift[:, lines.to_bus[rows]]
        factors, is_own = sent @ self._transfers, branches[:, None] == self._lost
        factors[np.repeat(self._sum_by_outage(is_own), self._sizes, axis=1)] = 0
        factors[is_own] = -1
        return np.asarray(factors)

    def flow_matrix(self, branch: Array, outage: Array) -> sparse.coo_array:
        """The flow on each branch after its outage, per MW on each branch before; pair by branch.
        A pair's row is empty where its outage is not listed here."""
        first, end = (np.searchsorted(self.trips.outage, outage, x) for x in ("left", "right"))
        pair, offset = np.nonzero(np.arange(self._sizes.max(initial=0)) < (end - first)[:, None])
        entry, factor, own = first[pair] + offset, np.zeros(len(pair)), np.unique(pair)
        for rows in _batches(np.unique(branch[pair])):
            here = np.isin(branch[pair], rows)
            factor[here] = self.factors(rows)[rows.searchsorted(branch[pair[here]]), entry[here]]
        places = np.append(own, pair), np.append(branch[own], self.trips.branch[entry])
        shape = len(branch), len(self._branches)
        return sparse.coo_array((np.append(np.ones(len(own)), factor), places), shape)

    def shift_factors(self, branch: Array, outage: Array) -> Array:
        """MW on each branch after its outage, per MW injected at each bus; pair by bus."""
        matrix = self.flow_matrix(branch, outage)
        rows = np.unique(matrix.col)
        return np.asarray(matrix.tocsc()[:, rows] @ self.network.shift_factors(rows))

    def worst(
        self, flows_mw: Array, room_mw: Array | None = None, corrections: Corrections | None = None
    ) -> WorstFlows:
        """Each branch's largest flow after any contingency. Branches that provably stay within
        `room_mw`, if it is given, are skipped and get zeros."""
        worst = WorstFlows(np.zeros(flows_mw.shape), np.zeros(flows_mw.shape, int))
        if not self.listed.size:
            return worst
        no_rows, buses = np.empty(0, int), len(self.network.island)
        cases = corrections or Corrections(no_rows, no_rows, np.empty((buses, 0)))
        corrected = self._corrected_flows(flows_mw, cases)
        place = np.searchsorted(self.listed, cases.outage)
        may_pass: Any = np.ones(len(flows_mw), bool)
        if room_mw is not None:
            upper_bound = np.abs(flows_mw) + self._added_flow_bound(flows_mw)[:, None]
            may_pass = (upper_bound > room_mw).any(axis=1)
            may_pass |= (np.abs(corrected) > room_mw[:, cases.step]).any(axis=1)
        for rows in _batches(np.flatnonzero(may_pass)):
            factors = self.factors(rows)
            for step, flow in enumerate(flows_mw.T):
                after = flow[rows, None] + self._sum_by_outage(factors * flow[self.trips.branch])
                here = cases.step == step
                after[:, place[here]] = corrected[np.ix_(rows, here)]
                at = np.abs(after).argmax(axis=1)
                worst.flow_mw[rows, step] = after[np.arange(len(rows)), at]
                worst.outage[rows, step] = self.listed[at]
        return worst

    def _corrected_flows(self, flows_mw: Array, cases: Corrections) -> Array:
        """The flows after each case's outage and correction; branch by case."""
        if not cases.step.size:
            return flows_mw[:, :0]
        flows = flows_mw[:, cases.step] + self.network.flow_changes(cases.change_mw)
        rows, is_own = self.trips.branch, self.trips.outage[:, None] == cases.outage
        sent = self._transfers @ (flows[rows] * is_own)
        ends = (self._branches.from_bus[rows], self._branches.to_bus[rows])
        start, end = (sum_by_group(bus, sent, len(self.network.island)) for bus in ends)
        flows += self.network.flow_changes(start - end)
        entry, case = np.nonzero(is_own & (self._lost >= 0)[:, None])
        flows[rows[entry], case] = 0
        return np.asarray(flows)

    def _added_flow_bound(self, flows_mw: Array) -> Array:
        """An upper bound on the flow that any contingency adds to each surviving branch."""
        size, (known, added) = np.abs(flows_mw[self.trips.branch]).max(axis=1), self._bound
        if (size > known).any():
            known = np.maximum(known, SCREENING_MARGIN * (size + 0.1 * size.mean()))
            pieces = _batches(np.arange(len(flows_mw)))
            moves = (np.abs(self.factors(x)) * known * (x[:, None] != self._lost) for x in pieces)
            added = np.concatenate([self._sum_by_outage(mw).max(axis=1) for mw in moves])
            self._bound = known, added
        return added

    def _sum_by_outage(self, values: Array) -> Array:
        """Sum columns by entry of `trips` into columns by listed contingency."""
        if len(self.listed) == len(self.trips.outage):
            return values
        return np.asarray(np.add.reduceat(values, self._first, axis=1, dtype=values.dtype))

    def _with_unit_outages(
        self, grid: Grid, in_service: Array, trips: OutageBranches, names: OutageNames | None
    ) -> OutageBranches:
        """The trips, with an entry for each contingency that takes out units and no branch. That
        entry trips none of some branch in the units' island."""
        island, parts = self.network.island, [trips]
        for number, rows in lost_units(grid, names).items():
            is_near = np.isin(island[grid.branches.from_bus], island[grid.generators.bus[rows]])
            if number not in trips.outage and len(near := np.flatnonzero(is_near & in_service)):
                parts.append(OutageBranches(np.array([number]), near[:1], np.zeros(1)))
        whole = OutageBranches(*map(np.concatenate, zip(*parts, strict=True)))
        return whole.take(whole.outage.argsort(kind="stable"))

    def _tripped_shares(
        self, grid: Grid, in_service: Array, trips: OutageBranches, has_devices: Array
    ) -> Array:
        """The share to remove of each branch in `trips`; NaN if that splits an island."""
        ones, removed = np.ones(len(in_service)), trips.share.copy()
        alike = replace(grid, branches=replace(grid.branches, reactance_pu=ones, tap=ones))
        # With equal reactances, any parallel path carries at least 1 / buses of a transfer.
        direct = self._self_ptdf(DcNetwork(alike, in_service), trips.branch)
        round_about = 1 - trips.share * direct
        removed[(round_about < 0.5 / len(grid.buses)) & (trips.share == 1)] = np.nan
        for own in _multi_branch_outages(trips):
            shares = tripped_branch_shares(grid.branches, in_service, trips.take(own), has_devices)
            removed[own] = np.nan if shares is None else shares
        return removed

    def _transfers_per_flow(self, share: Array) -> sparse.csr_array:
        """The matrix from tripped branches' flows to the transfers that mimic their outage.

        Each contingency has a diagonal block (I - S t(K, K))^-1 S. K are its branches, t their
        transfer factors (PTDF), and S holds the `share` of each that trips.
        """
        rows, alone = self.trips.branch, self._first[self._sizes == 1]
        scale = share[alone] / (1 - share[alone] * self._self_ptdf(self.network, rows[alone]))
        blocks = [(scale, alone, alone)]
        for own in _multi_branch_outages(self.trips):
            lost, sent = np.diag(share[own]), self._ptdf(self.network, rows[own])[rows[own]]
            block = np.linalg.solve(np.eye(len(own)) - lost @ sent, lost)
            blocks.append((block.ravel(), own.repeat(len(own)), np.tile(own, len(own))))
        values, row, column = map(np.concatenate, zip(*blocks, strict=True))
        return sparse.csr_array((values, (row, column)), (len(rows), len(rows)))

    def _ptdf(self, network: DcNetwork, along: Array) -> Array:
        """The transfer factors t(l, k), for every branch l and each branch k in `along`."""
        buses, lines = np.arange(len(network.island))[:, None], self._branches
        sent = (buses == lines.from_bus[along]) * 1.0 - (buses == lines.to_bus[along])
        return network.flow_changes(sent)

    def _self_ptdf(self, network: DcNetwork, branches: Array) -> Array:
        """The share t(k, k) of a transfer between a branch's ends that flows on the branch."""
        direct = (self._ptdf(network, x)[x, np.arange(len(x))] for x in _batches(branches))
        return np.concatenate([np.empty(0), *direct])


def _multi_branch_outages(trips: OutageBranches) -> list[Array]:
    """The indices into `trips` of each contingency that trips more than one branch."""
    _, first, sizes = np.unique(trips.outage, return_index=True, return_counts=True)
    return [np.arange(first[n], first[n] + sizes[n]) for n in np.flatnonzero(sizes > 1)]


def _batches(rows: Array) -> list[Array]:
    return [rows[first : first + BATCH_SIZE] for first in range(0, len(rows), BATCH_SIZE)]
