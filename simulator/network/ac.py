"""The AC network equations and their derivatives, in per unit of `Grid.working_mva`.

Several steps are laid side by side as one network of separate islands, so that one sparse
factorisation serves them all. Node `bus * steps + step` is the flattened bus-by-step array's.
"""

import numpy as np
from scipy import sparse

from simulator.data.arrays import Array
from simulator.network.dc import find_islands
from simulator.network.grid import Grid, cache_by_network


def branch_admittances(grid: Grid) -> tuple[Array, Array]:
    """Self and mutual admittances, each by end (from, to) and branch: I = own V + mutual V_far.

    With series admittance y, charging b and complex ratio t (MATPOWER manual, section 3.2):

        own = [(y + jb/2) / |t|^2,  y + jb/2],    mutual = [-y / conj(t),  -y / t]
    """
    branches, series = grid.branches, 1 / grid.impedance_pu
    ratio = branches.tap * np.exp(1j * np.radians(branches.shift_degrees))
    own = series + 0.5j * branches.charging_pu * (grid.base_mva / grid.working_mva)
    return np.array([own / branches.tap**2, own]), -series / np.array([ratio.conj(), ratio])


class AcNetwork:
    """The admittance matrix and AC equations of a grid over one or more steps. Voltages are complex
    and by node; branch arrays are by end, branch and step."""

    def __init__(self, grid: Grid, in_service: Array) -> None:
        steps = in_service.shape[1]
        self.shape = (len(grid.buses), steps)
        self.size = len(grid.buses) * steps
        nodes = np.arange(self.size).reshape(self.shape)
        self.near = nodes[np.array([grid.branches.from_bus, grid.branches.to_bus])]
        self.far = self.near[::-1]
        self.own, self.mutual = (y[..., None] * in_service for y in branch_admittances(grid))
        self.angle_limits = (
            np.where(in_service, grid.branches.min_angle_degrees[:, None], -np.inf),
            np.where(in_service, grid.branches.max_angle_degrees[:, None], np.inf),
        )
        shunt_mva = grid.buses.shunt_mw + grid.buses.ac_shunt_mw + 1j * grid.buses.shunt_mvar
        self.shunt_mva = shunt_mva[:, None] - grid.branch_shunts_mva(~in_service)
        ends, is_reference = self.near[:, in_service], grid.buses.is_reference.repeat(steps)
        self.island, self.reference = find_islands(ends[0], ends[1], is_reference)
        shunt_pu = self.shunt_mva / grid.working_mva
        values = np.concatenate([self.own, self.mutual, shunt_pu], axis=None)
        rows = np.concatenate([self.near, self.near, nodes], axis=None)
        columns = np.concatenate([self.near, self.far, nodes], axis=None)
        self.admittance = sparse.csr_array((values, (rows, columns)), shape=(self.size,) * 2)
        self.rows = np.repeat(np.arange(self.size), np.diff(self.admittance.indptr))
        self.columns = self.admittance.indices
        self.diagonal = np.flatnonzero(self.rows == self.columns)

    def injections(self, voltage: Array) -> Array:
        """S = V conj(Y V): power into the network at each node."""
        return np.asarray(voltage * np.conj(self.admittance @ voltage))

    def injection_derivatives(self, voltage: Array) -> tuple[Array, Array]:
        """dS/d(angle) and dS/d|V| at the entries (`rows`, `columns`).

        With T_ik = V_i conj(Y_ik V_k), so that S_i is the sum of row i:

            dS_i/d(angle_k) = j (S_i [i = k] - T_ik),    dS_i/d|V_k| = (S_i [i = k] + T_ik) / |V_k|
        """
        terms = voltage[self.rows] * np.conj(self.admittance.data * voltage[self.columns])
        own = np.zeros_like(terms)
        own[self.diagonal] = self.injections(voltage)
        return 1j * (own - terms), (own + terms) / np.abs(voltage)[self.columns]

    def flows(self, voltage: Array) -> Array:
        """The complex power into each branch at each end."""
        near, far = voltage[self.near], voltage[self.far]
        return np.asarray(near * np.conj(self.own * near + self.mutual * far))

    def angle_differences(self, voltage: Array) -> Array:
        """The voltage angle at each branch's from end minus its to end, in degrees by step."""
        return np.asarray(np.angle(voltage[self.near[0]] * voltage[self.far[0]].conj(), deg=True))

    def angle_excess(self, voltage: Array) -> Array:
        """Degrees by which each branch in service is outside its angle limits."""
        across = self.angle_differences(voltage)
        return np.asarray(np.abs(across - np.clip(across, *self.angle_limits)))

    def flow_derivatives(self, voltage: Array) -> tuple[Array, Array, Array]:
        """Derivatives of `flows` by (near angle - far angle), near |V| and far |V|."""
        near, far = voltage[self.near], voltage[self.far]
        across = near * np.conj(self.mutual * far)
        by_near = 2 * np.abs(near) * np.conj(self.own) + across / np.abs(near)
        return 1j * across, by_near, across / np.abs(far)


@cache_by_network
def ac_network(grid: Grid, in_service: Array) -> AcNetwork:
    return AcNetwork(grid, np.asarray(in_service, bool))
