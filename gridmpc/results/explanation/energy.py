"""The findings on shed load and on curtailment, step by step."""

from collections.abc import Iterator

import numpy as np

from gridmpc.results.explanation.findings import Finding, mw_text
from gridmpc.results.explanation.imbalance import Imbalance
from gridmpc.results.explanation.limits import BindingLimits
from gridmpc.results.explanation.operation import DOWN, UP, Operation
from gridmpc.results.policies import is_opf
from simulator.data.arrays import Array

ROUNDING_MW = 1e-9


def shed_findings(limits: BindingLimits, steps: range) -> Iterator[Finding]:
    """Why load was shed, or a store's draw was not met. Both are valued at `costs.lost_load`."""
    run, storage, price = limits.run, limits.run.grid.storage, limits.run.settings.costs.lost_load
    unmet = run.get("unmet_draw", 0 * run["charge"])
    is_flat_out = run["charge"] >= storage.power_limits_mw(run.window)[0] - run.tolerance_mw
    for offset, row in np.argwhere((unmet * is_flat_out)[:, steps].T > 0):
        at, bus = (row, steps[offset]), run.grid.buses.name[storage.bus[[row]]]
        taken = mw_text(run["charge"][at])
        detail = f"{storage.name[row]} was at its least level, and could take only {taken}"
        mw = np.array([unmet[at]])
        yield Finding("shed", "storage", storage.name[row], at[1], bus, mw, mw[0] * price, detail)
    shed = run["load_shed"] + run.grid.at_buses(storage.bus, unmet * ~is_flat_out)
    if not shed.any():
        return
    room, buses = run.room(UP), run.grid.buses
    for step, rows in _by_interconnection(run, shed, np.arange(len(buses)), steps):
        sites = rows, shed[rows, step], np.full(len(rows), price)
        yield from Imbalance(limits, room, step, *sites, price).findings()


def curtailment_findings(limits: BindingLimits, steps: range, price: float) -> Iterator[Finding]:
    """Why renewables were curtailed, which is valued at `price` less their own running cost.

    Power above a plant's cap was given up by the dispatch, so it is judged from the setpoints.
    Power under the cap was curtailed by the plant, which does so only once no unit can fall.
    """
    run, plants, curtailed = limits.run, limits.run.grid.renewables, limits.run["curtailment"]
    if not curtailed.any():
        return
    actual, dispatched = run.room(DOWN), run.room(DOWN, as_dispatched=True)
    value = (price - plants.cost_linear).clip(0)
    capped = np.clip(run["renewable_available"] - run.renewable_cap, 0, curtailed)
    capped = np.where((capped > 0) & (curtailed - capped < run.tolerance_mw), curtailed, capped)
    footroom = run.island_total(run.grid.at_buses(run.grid.generators.bus, actual.units))
    can_fall = footroom[plants.bus] > run.tolerance_mw
    if "renewable_cap" not in run.trace and not is_opf(run.trace):
        capped *= can_fall
    unforeseen = curtailed - capped
    is_precaution = run.renewable_cap >= run.expected_renewable - run.tolerance_mw
    is_precaution &= can_fall
    is_precaution &= not is_opf(run.trace) and run.settings.risk.overload is not None
    for step, at in _by_interconnection(run, curtailed, plants.bus, steps):
        for plant in at[is_precaution[at, step] & (capped[at, step] > 0)]:
            yield _margin_cap(limits, plant, step, capped[plant, step], value[plant])
        if len(own := at[~is_precaution[at, step] & (capped[at, step] > 0)]):
            sites = own, capped[own, step], value[own]
            bid = plants.cost_linear[own].min()
            yield from Imbalance(limits, dispatched, step, *sites, bid).findings()
        if len(own := at[unforeseen[at, step] > 0]):
            sites = own, unforeseen[own, step], value[own]
            yield from Imbalance(limits, actual, step, *sites, np.inf).unforeseen_surplus()


def _margin_cap(limits: BindingLimits, plant: int, step: int, mw: float, price: float) -> Finding:
    """The finding on a plant that `risk.overload` held at or above its forecast."""
    run, plants = limits.run, limits.run.grid.renewables
    cap, expected = run.renewable_cap[plant, step], run.expected_renewable[plant, step]
    detail = f"risk.overload capped it at {mw_text(cap)}, on a forecast of {mw_text(expected)}"
    network, demand = limits.network(step), run["demand"][:, step].clip(0) + 1e-9
    demand = demand * (network.island == network.island[plants.bus[plant]])
    injection = (np.arange(len(demand)) == plants.bus[plant]) - demand / demand.sum()
    push = network.flow_changes(injection[:, None])[:, 0] * np.sign(run.dispatched_flow[:, step])
    rating = run.rating_mva[:, step]
    room = np.maximum(rating - run.flows.size_mva(run.dispatched_flow)[:, step], 0.01 * rating)
    if (fill := push / room).max(initial=0) > 0:
        detail += f"; more would first have filled {limits.describe(int(fill.argmax()))}"
    name = plants.name[[plant]]
    return Finding("curtailment", "margin", name[0], step, name, np.array([mw]), mw * price, detail)


def _by_interconnection(
    run: Operation, mw: Array, bus: Array, steps: range
) -> Iterator[tuple[int, Array]]:
    """Each step that has some of `mw`, with the rows that have it in one interconnection."""
    for step in steps:
        rows = np.flatnonzero(mw[:, step] > ROUNDING_MW)
        place = run.interconnection[bus[rows], step]
        yield from ((step, rows[place == own]) for own in np.unique(place))
