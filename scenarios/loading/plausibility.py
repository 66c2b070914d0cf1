"""Checks for scenarios that are well formed, but are probably not what was meant."""

import numpy as np

from scenarios.loading.sites import SeriesRows
from scenarios.reading.problems import Problems, listing
from scenarios.series.records import SeriesRecords
from simulator.data.series import stated_or
from simulator.scenario.definition import Scenario

SUSPECT_RATIO = 20
"""The ratio between two quantities above which a wrong unit, such as kW, is suspected."""


def warn_of_mixed_sources(
    sites: SeriesRows, case: SeriesRecords, own: SeriesRecords, problems: Problems
) -> None:
    """Warn where the user's files replace only some of the case's series."""
    in_case, is_own = sites.covered_by(case.all_records), sites.covered_by(own.all_records)
    key = sites.quantity if own.actual else f"{sites.quantity}_forecast"
    left = in_case & ~is_own & np.isin(sites.kind, sites.kind[in_case & is_own])
    if left.any():
        names = listing(sites.name[left])
        problems.warn(("series", key), f"no column is for {names}, so the case's series stay")
    if own.all_records and (unserved := ~in_case & ~is_own & (sites.constant_mw != 0)).any():
        names, mw = listing(sites.name[unserved]), sites.constant_mw[unserved].sum()
        cause = f"no column is for bus {names}, which keeps the case's load of {mw:,.6g} MW"
        problems.warn(("series", key), cause)
    for side in ("forecast", "actual"):
        in_force, stated = (sites.covered_by(getattr(x, side)) for x in (sites.records, own))
        if (mixed := in_force & ~stated & is_own).any():
            names = listing(sites.name[mixed])
            problems.warn(("series", key), f"the {side} series of {names} is still the case's own")


def check_draws(scenario: Scenario, problems: Problems) -> None:
    """Refuse a draw that a store could not meet even if it charged throughout the run.

    What a store holds at the start counts only if it need not end as full, or if the draw varies.
    """
    stores, series = scenario.grid.storage, scenario.time_series.get("inflow")
    varying = series.actual[:, : scenario.clock.steps] if series else None
    draw, most = -stated_or(varying, stores.inflow_mw), stores.charge_mw * stores.charge_efficiency
    end = np.where(
        np.ptp(draw, axis=1) > 0, stores.min_mwh, np.fmax(stores.terminal_mwh, stores.min_mwh)
    )
    stock = (stores.initial_mwh - end).clip(0) / (scenario.clock.steps * scenario.clock.step_hours)
    for row in np.flatnonzero(draw.mean(axis=1) > most + stock + 1e-9):
        problems.add(
            ("storage", str(stores.name[row])),
            f"its draw of {draw[row].mean():g} MW on average (inflow_mw or series.inflow) can "
            f"never be met, as charge_mw puts at most {most[row]:g} MW into it",
        )
    if problems.found:
        raise problems.error()


def check_demand(scenario: Scenario, problems: Problems) -> None:
    grid, steps = scenario.grid, scenario.clock.steps
    demand = scenario.demand.actual[:, :steps].sum(axis=0)
    firm = np.maximum(grid.generators.max_mw, 0).sum() + grid.storage.discharge_mw.sum()
    supply = firm + scenario.renewable.actual[:, :steps].sum(axis=0)
    worst = int(np.argmax(demand - supply))
    if demand[worst] > supply[worst] + 1e-6:
        is_far_off = demand[worst] > SUSPECT_RATIO * supply[worst]
        remedy = "is it in kW?" if is_far_off else "load will be shed"
        key = ("series", "demand")
        problems.warn(
            key if key in problems.origins else ("system", "case"),
            f"demand of {demand[worst]:,.6g} MW at {scenario.clock.time_at(worst)} is above all "
            f"capacity, {supply[worst]:,.6g} MW; {remedy}",
        )
    elif 0 < SUSPECT_RATIO * demand.max() < (in_case := grid.buses.demand_mw.sum()):
        problems.warn(
            ("series", "demand"),
            f"demand peaks at {demand.max():.6g} MW, against {in_case:,.6g} MW in the case; "
            "series are in MW, not GW or per unit",
        )


def check_magnitudes(scenario: Scenario, problems: Problems) -> None:
    grid, steps = scenario.grid, scenario.clock.steps
    for quantity, series in (("demand", scenario.demand), ("renewable", scenario.renewable)):
        low, high = sorted(np.abs(x[:, :steps]).sum() for x in (series.forecast, series.actual))
        if 0 < SUSPECT_RATIO**2 * low < high:
            cause = f"forecast and actuals differ {high / low:,.0f}-fold; are both in MW?"
            problems.warn(("series", f"{quantity}_forecast"), cause)
    size = max(scenario.demand.actual.sum(axis=0).max(), grid.generators.max_mw.sum())
    for section, table, power in (
        ("storage", grid.storage, np.maximum(grid.storage.charge_mw, grid.storage.discharge_mw)),
        ("renewable", grid.renewables, grid.renewables.capacity_mw),
    ):
        for name in table.name[(power > SUSPECT_RATIO * size) & (size > 0)]:
            cause = f"it dwarfs the grid's {size:,.6g} MW; is it in kW?"
            problems.warn((section, str(name)), cause)
