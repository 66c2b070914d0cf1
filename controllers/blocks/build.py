"""Assembles the optimisation model for commitment, dispatch, siting and lower bounds."""

from typing import NamedTuple, Protocol

import numpy as np

from controllers.blocks import complementarity, storage
from controllers.blocks.devices import DeviceVariables
from controllers.blocks.headroom import add_headroom
from controllers.blocks.reserves import add_reserves
from controllers.blocks.security import add_cover_for_lost_units
from controllers.problem import DispatchProblem
from controllers.solvers.expression import Expr
from controllers.solvers.model import Model
from simulator.data.arrays import Array
from simulator.devices.links import RETURN_FLOW
from simulator.operation.reserves import needs_reserve_variables

TWO_WAY_PRICE = 1e-3
"""A token $/MWh on a link's return flow, so that it sends nothing both ways for no gain."""


class Network(Protocol):
    """A formulation of the network. It knows the devices only by their injections."""

    def add(self, model: Model, devices: DeviceVariables) -> Expr | None:
        """Add the power balances and limits. Returns the branch flows, if all are modelled."""


class BuiltModel(NamedTuple):
    """A model, with the expressions by which its solution is read."""

    model: Model
    devices: DeviceVariables
    flow: Expr | None


def build_model(
    model: Model,
    problem: DispatchProblem,
    generation: Expr,
    network: Network | None,
    *,
    on: Expr | None = None,
    rested: Expr | None = None,
    batteries: storage.Batteries | None = None,
    direction: Array | None = None,
    is_chosen: Array | None = None,
) -> BuiltModel:
    """Complete a model that has the units' `generation`, with all other devices and the network.

    Args:
        network: None if the caller adds one to the injections itself, as the AC models do.
        on: The commitment variables, if the model decides the commitment.
        rested: With those, whether each unit is off and past its minimum down time.
        batteries: Battery variables, if the caller sets the initial and final levels itself.
        direction: By battery and step: 1 to charge only, -1 to discharge only, 0 for either.
        is_chosen: By battery and step: where a binary chooses that direction.
    """
    window, grid, prices = problem.window, problem.window.grid, problem.window.settings.costs
    breaks_ties = batteries is None
    if batteries is None:
        batteries = storage.add_batteries(model, window, problem.state.storage_mwh)
        storage.add_terminal_target(model, batteries, problem.terminal, window.step_hours)
        is_exempt = storage.is_lossless(grid.storage) & problem.is_exact
        storage.add_cycling_tie_break(model, batteries, ~is_exempt)
        storage.add_fullness_tie_break(model, window, batteries)
    if problem.limits_simultaneous_use:
        complementarity.add_charge_discharge_cuts(model, batteries, window)
    mw = {"generation_mw": generation, **batteries.powers}
    for kind in grid.devices_besides(grid.generators, grid.storage):
        mw |= kind.add_to(model, window)
    if breaks_ties and RETURN_FLOW in mw:
        model.minimise(mw[RETURN_FLOW] * TWO_WAY_PRICE)

    most_shed, most_surplus = _slack_limits(problem)
    shed, surplus = model.variable("shed", 0, most_shed), model.variable("surplus", 0, most_surplus)
    model.minimise(shed * prices.lost_load + surplus * prices.surplus)
    injection = shed - surplus - window.demand_mw
    for bus, power in (terminal for kind in grid.devices for terminal in kind.injections(mw)):
        injection += power.sum_by_group(bus, len(grid.buses))
    devices = DeviceVariables(mw | {"shed_mw": shed, "surplus_mw": surplus}, batteries, injection)

    running = window.committed * 1.0 if on is None else on
    if headroom := problem.headroom:
        add_headroom(model, window, headroom, running, mw, batteries)
    if needs_reserve_variables(window) and not problem.is_exact:
        add_reserves(model, window, problem.reserve_mw, running, mw, batteries, rested)
    add_cover_for_lost_units(model, window, running, mw)

    flow = network.add(model, devices) if network else None
    if direction is not None:
        complementarity.fix_storage_direction(model, direction)
    if is_chosen is not None:
        complementarity.add_direction_binaries(model, batteries, is_chosen)
    return BuiltModel(model, devices, flow)


def _slack_limits(problem: DispatchProblem) -> tuple[Array, Array]:
    """Upper bounds on shed load and on surplus, by bus and step: enough for any bus to balance."""
    window = problem.window
    if problem.slack_steps == 0:
        return np.zeros(window.demand_mw.shape), np.zeros(window.demand_mw.shape)
    grid, units, forced = window.grid, window.grid.generators, np.zeros(window.demand_mw.shape)
    for bus, low, high in (x for kind in grid.scheduled for x in kind.injection_ranges(window)):
        forced += grid.at_buses(bus, np.abs(np.clip(0, low, high)))
    load = window.demand_mw + grid.buses.shunt_mw[:, None]
    has_pumps = (units.min_mw < 0).any()
    highest = window.output_range(problem.state)[1] if has_pumps else 0 * window.ceiling_mw
    pumped = grid.at_buses(units.bus, (-highest).clip(0))
    given = grid.at_buses(units.bus, units.max_mw[:, None].clip(0) * window.committed)
    given += grid.at_buses(grid.renewables.bus, window.renewable_floor_mw)
    limits = np.array([load.clip(0) + pumped + forced, (-load).clip(0) + given + forced])
    if problem.slack_steps is not None:
        limits[..., problem.slack_steps :] = 0
    return limits[0], limits[1]
