"""The AC network, relaxed: its equations are linear in W = V V^H, whose rank is left free.

Gayme and Topcu, equations 9 and 10, in complex form and with branch limits.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from controllers.blocks.cliques import CliqueFinder
from controllers.blocks.voltage_products import VoltageProducts
from controllers.solvers.expression import Expr
from controllers.solvers.model import Model, Solution
from simulator.data.arrays import Array
from simulator.network.ac import AcNetwork, ac_network
from simulator.operation.supply import reactive_supply_range
from simulator.operation.window import Window

NEGLIGIBLE_PRICE = 1e-3
"""An interior point leaves duals of up to this many $/MWh on limits that do not bind."""


@dataclass(frozen=True, eq=False)
class AcLimits:
    """Limits of the AC network, mostly (low, high); by bus or branch, and optionally by step."""

    magnitude_pu: tuple[Array, Array]
    supply_mvar: tuple[Array, Array]
    angle_degrees: tuple[Array, Array]
    rating_mva: Array

    @classmethod
    def from_window(cls, window: Window) -> Self:
        buses, branches = window.grid.buses, window.grid.branches
        return cls(
            (buses.min_pu[:, None], buses.max_pu[:, None]),
            reactive_supply_range(window),
            (branches.min_angle_degrees[:, None], branches.max_angle_degrees[:, None]),
            window.rating_mva,
        )


@dataclass(frozen=True, eq=False)
class RelaxedAc:
    network: AcNetwork
    products: VoltageProducts
    sent_mw: Expr
    """The real power into each branch at its from end."""
    series_loss_mva: Expr
    """Apparent series loss, |impedance| |current|^2, by branch and step. Inexactness raises it."""
    rating_mva: Array
    """The ratings, by branch and step; infinite where there is no limit."""
    rating_cones: list[int]
    """The indices of the cones that hold them, one for each end."""

    def branch_prices(self, solution: Solution) -> Array:
        """What one more MVA of each rating would save, in $/MWh; branch by step."""
        price, is_rated = np.zeros(self.rating_mva.shape), np.isfinite(self.rating_mva)
        price[is_rated] = sum(solution.norm_duals[cone] for cone in self.rating_cones)
        price /= self.rating_mva
        return np.where(price > NEGLIGIBLE_PRICE, price, 0)

    def rank_ratio(self, solution: Solution) -> Array:
        """How far the voltage product matrix W is from rank one, by step; 0 at rank one.

        It is the largest ratio of second to first eigenvalue among the cliques.
        """
        by_node = self.products.rank_ratio(solution)
        return np.asarray(by_node.reshape(self.network.shape).max(axis=0))

    def voltages(self, solution: Solution) -> Array:
        """Complex voltages by node. Angles are a least-squares fit to W, exact at rank one."""
        network, on = self.network, self.network.mutual[0] != 0
        ends, weight = network.near[:, on], np.abs(network.mutual[0][on])
        real, imaginary = (solution[part] for part in self.products.between(*ends))
        places = np.tile(np.arange(len(weight)), 2), ends.ravel()
        signs = np.repeat([1.0, -1.0], len(weight))
        is_reference = np.isin(np.arange(network.size), network.reference)
        incidence = sparse.csr_array((signs, places), (len(weight), network.size)) * ~is_reference
        weighted = sparse.csr_array(incidence.T * weight)
        laplacian = weighted @ incidence + sparse.diags_array(1.0 * is_reference)
        angle = spsolve(laplacian.tocsc(), weighted @ np.arctan2(imaginary, real))
        return np.asarray(np.sqrt(solution[self.products.square]) * np.exp(1j * angle))


def add_relaxed_ac(
    model: Model,
    window: Window,
    injection_mw: Expr,
    demand_mvar: Expr,
    cover: CliqueFinder,
    limits: AcLimits,
    overload_price: float | None = None,
) -> RelaxedAc:
    """Add the relaxed AC network to a model.

    Into each branch end:  S = conj(own) W_near,near + conj(mutual) W_near,far
    At each bus:  injection + j (supply - demand) = its ends' S + conj(shunt) W    [MW, MVAr]

    Ratings are hard, unless overload has a price.
    """
    grid, network = window.grid, ac_network(window.grid, window.in_service)
    products = VoltageProducts(model, window, cover, limits.magnitude_pu)
    far = np.where(window.in_service, network.far, network.near)
    real, imaginary = products.between(network.near, far)
    own, mutual = grid.working_mva * network.own, grid.working_mva * network.mutual
    near, square = products.square[network.near], products.square.reshape(*network.shape)
    mw = near * own.real + real * mutual.real + imaginary * mutual.imag
    mvar = imaginary * mutual.real - real * mutual.imag - near * own.imag

    taken_mw = mw.scatter_sum(network.near, network.shape) + square * network.shunt_mva.real
    taken_mvar = mvar.scatter_sum(network.near, network.shape) - square * network.shunt_mva.imag
    supply = model.variable("supply", *limits.supply_mvar)
    model.constrain("balance", injection_mw - taken_mw, 0, 0)
    model.constrain("reactive", supply - demand_mvar - taken_mvar, 0, 0)
    rating = np.where(window.in_service, limits.rating_mva, np.inf)
    cones = _limit_flows(model, mw, mvar, rating, overload_price)
    _limit_angles(model, window, real[0], imaginary[0], limits.angle_degrees)

    tap, shift = grid.branches.tap[:, None], np.radians(grid.branches.shift_degrees)[:, None]
    aligned = real[0] * np.cos(shift) + imaginary[0] * np.sin(shift)
    strain = (near[0] * (1 / tap) + near[1] * tap - aligned * 2) * np.abs(mutual[0])
    return RelaxedAc(network, products, mw[0], strain, rating, cones)


def _limit_flows(
    model: Model, mw: Expr, mvar: Expr, rating: Array, price: float | None
) -> list[int]:
    """Add the branch ratings:  |S| <= rating + overload, at both ends    [MVA]

    Overload costs `price`, or is forbidden without one. Returns each end's index among the cones.
    """
    is_rated = np.isfinite(rating)
    overload = model.variable("overload", 0, np.where(is_rated & bool(price), np.inf, 0))
    model.minimise(overload * (price or 0))
    share = 1 / rating[is_rated]
    ends = ([mw[end, is_rated] * share, mvar[end, is_rated] * share] for end in (0, 1))
    return [model.limit_norm(parts, overload[is_rated] * share + 1) for parts in ends]


def _limit_angles(
    model: Model, window: Window, real: Expr, imaginary: Expr, degrees: tuple[Array, Array]
) -> None:
    """Keep the angle of W_from,to within its limits, unless they span over 180° (not convex)."""
    low, high = np.radians(np.clip(degrees, -180, 180))
    where = window.in_service & (high - low <= np.pi)
    above = imaginary * np.cos(low) - real * np.sin(low)
    below = real * np.sin(high) - imaginary * np.cos(high)
    model.constrain("angle above", above, low=0, where=where)
    model.constrain("angle below", below, low=0, where=where)
