"""Storage siting: the placement of a budget of storage capacity that minimises cost."""

import json
import math
import time
from collections.abc import Callable, Iterable
from dataclasses import fields, replace
from numbers import Real
from typing import Any

import numpy as np
import tomli_w
import xarray as xr

from controllers.planning.siting import (
    Siting,
    SitingModel,
    Technology,
    UnservableLoad,
    allocate_budget,
    least_budget,
)
from controllers.planning.siting.model import siting_model
from controllers.problem import DispatchResult
from gridmpc.results.files import SITED_SCENARIO_HEADER
from gridmpc.runs.optimal_flow import (
    opf_variables,
    snapshot_as_1h,
    whole_span_problem,
    with_cyclic_soc,
)
from gridmpc.runs.sources import Source, load_runnable
from scenarios.keys.overrides import assign, to_plain
from scenarios.keys.schema import MAX_VALUE, ScenarioFile
from scenarios.loading.what_ifs import SCALED_COLUMNS
from scenarios.reading.problems import suggestion
from simulator.data.arrays import Array
from simulator.data.operating_point import OperatingPoint, Status
from simulator.data.series import SERIES_BY_NAME, Series
from simulator.devices.storage import Storage
from simulator.errors import InputError, warn
from simulator.network.grid import INVERTER_MVAR_PER_MW
from simulator.scenario.definition import Scenario
from simulator.settings import reject_enforced_security
from simulator.trace.parameters import with_methods
from simulator.trace.results import finish_trace, trace_over_time
from simulator.trace.variables import attributes, trace_variable

CONTROLLER_LABEL = "site"
NEGLIGIBLE_MWH = 1e-6
BATTERY_KEYS = (
    *("energy_mwh", "charge_mw", "discharge_mw"),
    *("charge_efficiency", "discharge_efficiency", "initial_mwh"),
)


def site(
    scenario: Source,
    budget_mwh: float,
    *,
    candidates: Iterable[int | str] | None = None,
    charge_efficiency: float = 1.0,
    discharge_efficiency: float = 1.0,
    mw_per_mwh: float | None = None,
    free_start: bool = False,
    on_step: Callable[[], None] = lambda: None,
) -> xr.Dataset:
    """Spread a budget of storage over buses, by default all, so that generation costs least.

    Flows are lossless DC, and no unit is committed. The trace's `sited_mwh` has the sizes.

        print(gridmpc.site("ieee14", 200)["sited_mwh"].to_series())

    Args:
        scenario: A loaded scenario, or what `gridmpc.load` takes.
        budget_mwh: The energy capacity to place. One that cannot serve the load is an
            `InputError` that names the smallest that can.
        candidates: Bus numbers or names.
        charge_efficiency: Efficiency of the new batteries, as is `discharge_efficiency`.
        mw_per_mwh: Their power-to-energy ratio; by default power is unlimited.
        free_start: Optimise each battery's initial level, not start empty. It ends at that level.
        on_step: Called after each stage of the search, to show progress.
    """
    _check_in_range("the budget in MWh", budget_mwh, 0, MAX_VALUE)
    _check_in_range("the charge efficiency", charge_efficiency, 0.01, 1)
    _check_in_range("the discharge efficiency", discharge_efficiency, 0.01, 1)
    if mw_per_mwh is not None:
        _check_in_range("the MW per MWh", mw_per_mwh, 1e-4, 1e3)
    technology = Technology(charge_efficiency, discharge_efficiency, mw_per_mwh, bool(free_start))
    scenario = snapshot_as_1h(load_runnable(scenario, holds_reserve=False))
    scenario = with_cyclic_soc(_without_commitment_limits(scenario))
    reject_enforced_security(scenario.settings, "site")
    buses, began = _candidate_bus_indices(scenario, candidates), time.perf_counter()
    if scenario.clock.steps == 1:
        warn(f"{scenario.name} has one step, so storage can shift nothing; give it a demand series")
    unbuilt = technology.table(buses, np.zeros(len(buses)), scenario.clock.step_hours)
    problem = whole_span_problem(_with_added_storage(scenario, unbuilt))
    try:
        least = least_budget(SitingModel.from_problem(problem, technology, len(buses)))
    except UnservableLoad as error:
        raise InputError(_why_unservable(scenario, error.point)) from None
    smallest = siting_model(least).budget_mwh
    if budget_mwh < smallest * (1 - 1e-7):
        raise InputError(
            f"{scenario.name}: a budget of {budget_mwh:.10g} MWh is too small: the problem is "
            f"infeasible. The smallest feasible budget is {round_up_budget(smallest):.10g} MWh"
        )
    on_step()
    siting = allocate_budget(least, float(budget_mwh), on_step)
    if siting.answer.status != Status.OPTIMAL:
        warn(
            "lossy stores would gain by charging and discharging at once. The placement forbids "
            f"it, and is proven within {100 * siting.answer.gap:.2g}% of the best that does so"
        )
    trace = _siting_trace(scenario, technology, buses, siting, time.perf_counter() - began)
    return trace.assign(_budget_results(siting, budget_mwh, smallest))


def round_up_budget(mwh: float) -> float:
    """Round MWh up to six significant figures, so that a feasible budget stays feasible."""
    if not mwh:
        return 0.0
    places = 5 - math.floor(math.log10(mwh))
    return math.ceil(mwh * (1 - 1e-8) * 10.0**places) / 10.0**places


def _check_in_range(what: str, value: float, low: float, high: float) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= value <= high:
        raise InputError(f"{what} should be a number from {low:g} to {high:,.0f}, not {value!r}")


def _candidate_bus_indices(scenario: Scenario, candidates: Iterable[int | str] | None) -> Array:
    names = scenario.grid.buses.name.astype(str)
    if candidates is None:
        return np.arange(len(names))
    if isinstance(candidates, str) or not isinstance(candidates, Iterable):
        raise InputError(f"candidates should be a list of bus numbers or names, not {candidates!r}")
    wanted = [str(to_plain(bus)) for bus in candidates]
    if unknown := [bus for bus in wanted if bus not in names]:
        raise InputError(
            f"{scenario.name}: the case has no bus {unknown[0]} in service to be a candidate"
            f"{suggestion(unknown[0], names)}"
        )
    if not wanted:
        raise InputError("the list of candidates is empty; leave it out to try every bus")
    return np.flatnonzero(np.isin(names, wanted))


def _without_commitment_limits(scenario: Scenario) -> Scenario:
    """The scenario with no start or stop costs, and no minimum output but of must-run units."""
    units = scenario.grid.generators
    low = np.where(units.must_run, units.min_mw, np.minimum(units.min_mw, 0))
    units = replace(
        units, min_mw=low, start_cost=np.zeros(len(units)), stop_cost=np.zeros(len(units))
    )
    return replace(scenario, grid=replace(scenario.grid, generators=units))


def _with_added_storage(scenario: Scenario, new: Storage) -> Scenario:
    tables = scenario.grid.storage, new
    columns = {
        f.name: np.concatenate([getattr(table, f.name) for table in tables]) for f in fields(new)
    }
    series = dict(scenario.time_series)
    for name in [name for name in series if SERIES_BY_NAME[name].table == "storage"]:
        added = np.full((len(new), series[name].actual.shape[1]), np.nan)
        series[name] = Series.certain(np.vstack([series[name].actual, added]))
    grid = replace(scenario.grid, storage=Storage(**columns))
    return replace(scenario, grid=grid, time_series=series)


def _why_unservable(scenario: Scenario, point: OperatingPoint) -> str:
    opening = f"{scenario.name}: the problem is infeasible with any budget at these candidates: "
    for mw, fate in ((point.shed_mw, "load goes unserved"), (point.surplus_mw, "power has no use")):
        if mw.any():
            bus, step = np.unravel_index(mw.argmax(), mw.shape)
            return opening + (
                f"at best {mw.sum() * scenario.clock.step_hours:,.6g} MWh of {fate}, as at bus "
                f"{scenario.grid.buses.name[bus]} at {scenario.clock.time_at(int(step))}"
            )
    storage = scenario.grid.storage
    if point.unmet_draw_mw.any():
        return (
            opening
            + f"the draw on {storage.name[point.unmet_draw_mw.max(axis=1).argmax()]} is not met"
        )
    misses = np.abs(point.storage_mwh[: len(storage), -1] - storage.terminal_mwh) > NEGLIGIBLE_MWH
    if misses.any():
        return opening + f"{storage.name[misses][0]} cannot reach its terminal_mwh"
    return opening + "no dispatch keeps every flow within its limits"


def _sited_batteries(
    scenario: Scenario, technology: Technology, buses: Array, size_mwh: Array, start_mwh: Array
) -> Storage:
    """The table of new batteries, named after their buses, with default reactive power limits."""
    table = technology.table(buses, size_mwh, scenario.clock.step_hours)
    if technology.mw_per_mwh:
        power = technology.mw_per_mwh * size_mwh
        table = replace(table, charge_mw=power, discharge_mw=power)
    names = []
    for number in scenario.grid.buses.name[buses]:
        name = f"sited_{number}"
        while name in scenario.grid.storage.name:
            name += "_more"
        names.append(name)
    mvar = INVERTER_MVAR_PER_MW * table.charge_mw
    levels = {"initial_mwh": start_mwh, "terminal_mwh": start_mwh}
    return replace(table, name=np.array(names, str), min_mvar=-mvar, max_mvar=mvar, **levels)


def _siting_trace(
    scenario: Scenario, technology: Technology, buses: Array, siting: Siting, seconds: float
) -> xr.Dataset:
    given, point = len(scenario.grid.storage), siting.answer.point
    rows = np.flatnonzero(siting.size_mwh > NEGLIGIBLE_MWH)
    new = _sited_batteries(
        scenario, technology, buses[rows - given], siting.size_mwh[rows], siting.start_mwh[rows]
    )
    kept = np.concatenate([np.arange(given), rows])
    point = replace(
        point,
        **{
            n: getattr(point, n)[kept]
            for n in ("charge_mw", "discharge_mw", "storage_mwh", "spill_mw")
        },
    )
    answer: DispatchResult = replace(siting.answer, point=point)
    scenario = with_cyclic_soc(_with_added_storage(scenario, new), point.storage_mwh[:, -1])
    problem = whole_span_problem(scenario)
    results = {CONTROLLER_LABEL: opf_variables(scenario, problem, answer, seconds)}
    trace = finish_trace(
        scenario, trace_over_time(scenario, range(scenario.clock.steps), results), ends_a_plan=True
    )
    sizes = trace_variable("sited_mwh", ("bus",), scenario.grid.at_buses(new.bus, new.energy_mwh))
    toml = sited_scenario_toml(scenario, new)
    trace = with_methods(trace, {CONTROLLER_LABEL: problem.window.method})
    return trace.assign(sited_mwh=sizes).assign_attrs(sited_scenario=toml)


def _budget_results(
    siting: Siting, budget_mwh: float, smallest_mwh: float
) -> dict[str, xr.Variable]:
    budgets, costs = zip(*siting.curve.items(), strict=True)
    facts = {
        "budget_mwh": ((), budget_mwh, "MWh", "storage capacity that may be placed"),
        "min_budget_mwh": ((), smallest_mwh, "MWh", "smallest feasible budget"),
        "saturating_budget_mwh": ((), siting.saturating_mwh, "MWh", "largest budget that helps"),
        "marginal_value": ((), siting.marginal_value, "$/MWh", "saving from a further MWh"),
        "budget": ("budget", budgets, "MWh", "storage budget"),
        "cost_at_budget": ("budget", costs, "$", "least total cost with this budget"),
    }
    return {
        name: xr.Variable(dims, np.array(values, float), attributes(units, meaning))
        for name, (dims, values, units, meaning) in facts.items()
    }


def sited_scenario_toml(scenario: Scenario, new: Storage) -> str:
    """The scenario with its `new` batteries as TOML text, with absolute paths and no defaults."""
    resolved = json.loads(scenario.resolved)
    resolved.pop("checksums", None)
    for key, path in scenario.files.items():
        assign(resolved, key, str(path))
    keys = _without_defaults(resolved, ScenarioFile().model_dump(mode="json", by_alias=True))
    for kind, errors in keys.get("errors", {}).items():
        errors["model"] = resolved["errors"][kind]["model"]  # Its default depends on the rest.
    storage, sited = scenario.grid.storage, set(new.name)
    is_scaled = keys.get("scale", {}).pop("storage", None) is not None
    for row, name in enumerate(storage.name):
        if name in sited or is_scaled:  # [scale] would act on the sited batteries too.
            columns = BATTERY_KEYS if name in sited else SCALED_COLUMNS["storage"]
            sizes = {key: getattr(storage, key)[row].item() for key in columns}
            battery = keys.setdefault("storage", {}).setdefault(str(name), {})
            battery["bus"] = scenario.grid.buses.name[storage.bus[row]].item()
            battery |= {key: size for key, size in sizes.items() if not math.isnan(size)}
    return SITED_SCENARIO_HEADER + tomli_w.dumps(keys)


def _without_defaults(value: Any, default: Any) -> Any:
    if isinstance(value, list):
        return [_without_defaults(entry, None) for entry in value]
    if not isinstance(value, dict):
        return value
    default = default or {}
    differing = (key for key, inner in value.items() if inner not in (None, default.get(key)))
    return {key: _without_defaults(value[key], default.get(key)) for key in differing}
