"""The AC network, linearised about a set of voltages.

The Jacobian's rows stay in the model instead of being solved into loss and flow sensitivities.
That is the same linearisation, and it stays sparse.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from controllers.blocks.devices import DeviceVariables, reactive_demand
from controllers.blocks.limits import add_limits
from controllers.blocks.security import SecurityLimits
from controllers.solvers.expression import Expr
from controllers.solvers.model import Model, Solution
from simulator.data.arrays import Array
from simulator.network.ac import AcNetwork, ac_network
from simulator.network.branch_flows import BranchFlows
from simulator.operation.supply import has_source
from simulator.operation.window import Window

SCALE = 1e-3
"""The unit of the variables for angle and voltage, which keeps the Jacobian's entries near 1."""
MW_PER_DEGREE = 10
"""A degree beyond an angle limit is penalised like this many MW of overload."""
MAX_MW_PER_MVAR = 3
"""Cap on the MW of real-power capacity that a branch gains per MVAr less of reactive flow."""
MVAR_PRICE_SHARE = 0.4
"""The price of a MVAr that no device can give, as a share of the price of overload."""


@dataclass(frozen=True, eq=False)
class LinearisedAc:
    """The AC network linearised at V0, with `turn` and `rise` the changes of angle and magnitude.

    At each bus:  injection = S(V0) + dS/d(angle) turn + dS/d|V| rise    [MW, MVAr]

    At each monitored branch end:  Re(conj(tangent) (F0 + dF)) <= rating, softly    [MVA]

    Voltage limits are bounds, softened by a penalised reactive slack at each bus.
    """

    window: Window
    overload_price: float
    voltage: Array
    """V0, the complex voltages by node (bus and step)."""
    magnitude_range: tuple[Array, Array]
    supply_range: tuple[Array, Array]
    monitored: Array
    """Whether each rating is in the model; end by branch by step."""
    monitored_angles: Array
    """Whether each angle-difference limit is in the model; branch by step."""
    fan: tuple[float, ...]
    """Angles of the tangents that approximate a rating's circle, in radians from the flow."""
    security: SecurityLimits

    @cached_property
    def network(self) -> AcNetwork:
        return ac_network(self.window.grid, self.window.in_service)

    @cached_property
    def is_live(self) -> Array:
        """Whether each bus is energised, by step. The others shed all their load."""
        return has_source(self.window).reshape(self.network.shape)

    @cached_property
    def flow_limit_directions(self) -> Array:
        """Unit phasors in the P-Q plane, along which each branch end's flow is limited.

        They fan out around the present flow; direction by end by branch by step.
        """
        heading = np.angle(self.network.flows(self.voltage))
        return np.asarray(np.exp(1j * (heading + np.reshape(self.fan, (-1, 1, 1, 1)))))

    def add(self, model: Model, devices: DeviceVariables, loss_price: float) -> Expr:
        """Add the equations and limits. Returns each bus's reactive supply, slack included."""
        network, prices = self.network, self.window.settings.costs
        is_reference = np.isin(np.arange(network.size), network.reference).reshape(network.shape)
        swing = np.where(is_reference | ~self.is_live, 0, np.inf)
        turn = model.variable("turn", -swing, swing) * SCALE
        magnitude = np.abs(self.voltage).reshape(network.shape)
        low, high = ((limit - magnitude) * self.is_live / SCALE for limit in self.magnitude_range)
        rise = model.variable("rise", low, high) * SCALE
        real, reactive = self._injections(turn, rise)
        model.minimise(real * loss_price)

        # An island's only source, such as an empty battery, may not cover its no-load losses.
        unmet = model.slack("unmet", is_reference, 2 * max(prices.lost_load, self.overload_price))
        model.constrain("balance", devices.injection + unmet - real, 0, 0, self.is_live)
        mvar_price = MVAR_PRICE_SHARE * self.overload_price
        bought = model.slack("bought", np.ones_like(is_reference), mvar_price)
        supply = model.variable("supply", *self.supply_range) + bought
        demand = reactive_demand(self.window, devices.shed)
        model.constrain("reactive", supply - demand - reactive, 0, 0, self.is_live)
        self._limit_flows(model, turn.reshape(-1), rise.reshape(-1))
        self._limit_angles(model, turn.reshape(-1))
        self._add_security(model, devices, turn.reshape(-1), rise.reshape(-1))

        def sent_at(where: Array) -> Expr:
            from_ends = np.array([where, np.zeros_like(where)])
            return self._flows_along(turn.reshape(-1), rise.reshape(-1), from_ends, np.ones(1))

        add_limits(model, self.window, devices.powers, sent_at, self.overload_price)
        return supply

    def branch_prices(self, solution: Solution) -> Array:
        """What one more MVA of each rating would save, in $/MWh; branch by step."""
        after_outage = self.security.branch_prices(self.window, solution)
        return np.asarray(after_outage - solution.dual("flow").sum(axis=(0, 1)))

    def voltages(self, solution: Solution) -> Array:
        magnitude = np.abs(self.voltage).reshape(self.network.shape)
        magnitude = np.clip(magnitude + solution.values("rise") * SCALE, *self.magnitude_range)
        angle = np.angle(self.voltage) + solution.values("turn").ravel() * SCALE
        return np.asarray(magnitude.ravel() * np.exp(1j * angle))

    def _injections(self, turn: Expr, rise: Expr) -> tuple[Expr, Expr]:
        network, base = self.network, self.window.grid.working_mva
        at = base * network.injections(self.voltage).reshape(network.shape)
        by_angle, by_magnitude = network.injection_derivatives(self.voltage)
        turns, rises = (step.reshape(-1)[network.columns] for step in (turn, rise))

        def linear(part: Callable[[Array], Array]) -> Expr:
            terms = turns * part(base * by_angle) + rises * part(base * by_magnitude)
            return terms.scatter_sum(network.rows, network.shape) + part(at)

        return linear(np.real), linear(np.imag)

    def _flows_along(self, turn: Expr, rise: Expr, ends: Array, direction: Array) -> Expr:
        """Linearised flows along `direction` in the P-Q plane, at the masked branch ends."""
        network, scaled = self.network, self.window.grid.working_mva * direction.conj()
        at, by_angle, by_near, by_far = (
            (term[ends] * scaled).real
            for term in (network.flows(self.voltage), *network.flow_derivatives(self.voltage))
        )
        near, far = network.near[ends], network.far[ends]
        return (turn[near] - turn[far]) * by_angle + rise[near] * by_near + rise[far] * by_far + at

    def _add_security(self, model: Model, devices: DeviceVariables, turn: Expr, rise: Expr) -> None:
        """Add post-contingency limits, with losses fixed at V0 and reactive flows linearised."""

        def flows_at(where: Array) -> Expr:
            ends = self._flows_along(turn, rise, np.array([where, where]), np.ones(1))
            return (ends.reshape(2, -1)[0] - ends.reshape(2, -1)[1]) * 0.5

        def room_at(where: Array) -> Expr:
            grid, mvar = self.window.grid, self.network.flows(self.voltage).imag
            fuller, room = (
                np.abs(mvar).argmax(axis=0),
                flows_and_outage_limits(self.window, self.voltage)[1],
            )
            sign = np.sign(mvar[:, where]) * (fuller[where] == [[0], [1]])
            ends = self._flows_along(turn, rise, np.array([where, where]), 1j * sign.ravel())
            size = ends.reshape(2, -1).sum(axis=0)
            now = grid.working_mva * np.abs(mvar).max(axis=0)[where]
            slope: Array = now / np.maximum(room[where], now / MAX_MW_PER_MVAR + 1e-9)
            return Expr.of(room[where] + now * slope) - size * slope

        self.security.add(model, self.window, flows_at, devices.corrective_resources, room_at)

    def _limit_flows(self, model: Model, turn: Expr, rise: Expr) -> None:
        monitored = self.monitored
        size = self._flows_along(turn, rise, monitored, self.flow_limit_directions[:, monitored])
        overload = model.variable("overload", 0, np.where(monitored.any(axis=0), np.inf, 0))
        model.minimise(overload * self.overload_price)
        where = np.broadcast_to(monitored, self.flow_limit_directions.shape)
        body = size - overload[np.nonzero(monitored)[1:]]
        model.constrain("flow", body, high=self.window.rating_mva, where=where)

    def _limit_angles(self, model: Model, turn: Expr) -> None:
        monitored = self.monitored_angles
        near, far = self.network.near[:, monitored]
        across = self.network.angle_differences(self.voltage)[monitored]
        excess = model.slack("angle", monitored, self.overload_price * MW_PER_DEGREE)
        body = (turn[near] - turn[far]) * np.degrees(1) + across + excess[monitored]
        low, high = self.network.angle_limits
        model.constrain("angle", body, low, high, monitored)


def flows_and_outage_limits(window: Window, voltage: Array) -> tuple[Array, Array]:
    """Each branch's real flow at these voltages, and its post-contingency limit, in MW."""
    grid = window.grid
    flows = BranchFlows.of(*grid.working_mva * ac_network(grid, window.in_service).flows(voltage))
    return flows.real_mw, flows.room_mw(window.after_outage_mva)
