"""Chooses the switched shunts and tap changers that regulate voltage in the simulated grid."""

from dataclasses import replace

import numpy as np

from scenarios.grids.case import concat
from scenarios.reading.problems import Problems
from simulator.network.grid import Grid, Regulators
from simulator.plant.switching import BAND_PU
from simulator.settings import PlantSettings


def with_regulators(grid: Grid, keys: PlantSettings, problems: Problems) -> Grid:
    """The grid with its active regulators: the case's, and shunts switched by `shunt_steps`."""
    own, key = grid.regulators, ("plant", "shunt_steps")
    if not keys.regulators or keys.network == "dc":
        if keys.shunt_steps and not keys.regulators:
            problems.warn(key, "no shunt switches while plant.regulators is false")
        return replace(grid, regulators=Regulators.build())
    own = own.take(own.is_shunt | np.isin(own.branch, grid.branches.name))
    if keys.shunt_steps:
        if not len(banks := _switched_shunts(grid, keys.shunt_steps)):
            problems.warn(key, "the case has no fixed shunt to switch")
        own = concat(own, banks)
    return replace(grid, regulators=own)


def _switched_shunts(grid: Grid, steps: int) -> Regulators:
    own, buses = grid.regulators, grid.buses
    fixed = buses.shunt_mvar - grid.at_buses(own.bus, own.stored * own.is_shunt)
    fixed -= grid.branch_shunts_mva(np.ones(len(grid.branches))).imag
    bus = np.flatnonzero(np.abs(fixed) > 1e-9)
    return Regulators.build(
        buses.name[bus],
        bus=bus,
        controlled_bus=bus,
        min_pu=buses.setpoint_pu[bus] - BAND_PU,
        max_pu=buses.setpoint_pu[bus] + BAND_PU,
        stored=fixed[bus],
        settings=np.sort(np.outer(fixed[bus], np.linspace(0, 1, steps + 1))),
    )
