"""Charts of where the energy came from: dispatch, renewables and storage."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from gridmpc.results.report import style
from gridmpc.results.report.chart import (
    Chart,
    RunView,
    extend_y_axis_to_zero,
    ranking_figure,
    short_label,
    top_score_indices,
)
from gridmpc.results.report.series import TimeAxis, reduce_by_step, system_total, time_blocks
from simulator.data.arrays import Array
from simulator.trace.parameters import step_hours_of

MAX_BATTERY_PANELS = 3
NEGLIGIBLE_MW = 1e-6

# From Paul Tol's colour-blind-safe schemes, so that no source has a built-in policy's colour.
_FUEL_COLOURS = ("#BBBBBB", "#CC6677", "#332288", "#999933", "#663333")
_COLOURS = {
    "hydro": "#88CCEE",
    "wind": "#44AA99",
    "solar": "#DDCC77",
    "storage": "#AA4499",
    "load shed": "#EE3377",
    "surplus": "#FFAABB",
}


def dispatch_chart(run: RunView) -> Iterator[Chart]:
    count = len(run.by_policy)
    figure, every = run.panels(*["Power (MW)"] * count, height=max(3.4, 1.4 + 1.45 * count))
    demand, fuels = run.time.mean(system_total(run.trace["demand"])), _fuel_groups(run.trace)
    colours = dict(zip(_fuels_by_capacity(run.trace, fuels), _FUEL_COLOURS, strict=False))
    for axes, (name, own) in zip(every, run.by_policy.items(), strict=True):
        _draw_stack(axes, run.time, power_by_source(own, fuels), colours | _COLOURS)
        axes.plot(*run.time.curve(demand), color=style.BLACK, linewidth=1.2, label="demand")
        axes.set_title(style.escape_label(name, 30), loc="left", size=10, weight="bold", y=1, pad=3)
        if axes is not every[0]:
            axes.sharey(every[0])
    every[0].autoscale(axis="y")
    caption = (
        "Charging and surplus lie below zero. "
        "The stack exceeds demand by those and by the network's losses."
    )
    yield Chart("dispatch", "Dispatch by fuel", caption + run.time.binning_note("mean"), figure, 4)


def power_by_source(own: xr.Dataset, fuels: Array) -> dict[str, Array]:
    """Power by fuel or other source, in MW. Each array is step by (injected, withdrawn <= 0)."""
    found: dict[str, Array] = {}

    def add(values: xr.DataArray, groups: Array) -> None:
        names = list(dict.fromkeys(groups))
        member = (groups[:, None] == np.array(names)).astype(float)
        both = reduce_by_step(lambda mw: np.stack([mw.clip(0), mw.clip(max=0)], 1) @ member, values)
        for column, name in enumerate(names):
            found[str(name)] = found.get(name, 0) + both[..., column]

    if len(fuels):
        add(own["generation"], fuels)
    if own.sizes["renewable"]:
        add(own["renewable_output"], own["renewable_kind"].values)
    none = np.zeros(own.sizes["time"])
    for name, given, taken in (
        ("storage", system_total(own["discharge"]), system_total(own["charge"])),
        ("load shed", system_total(own["load_shed"]), none),
        ("surplus", none, system_total(own["surplus"])),
    ):
        found[name] = found.get(name, 0) + np.column_stack([given, -taken])
    return found


def _fuel_groups(trace: xr.Dataset) -> Array:
    """Each unit's fuel. If there are more fuels than colours, the smallest become "other"."""
    fuels = trace["generator_fuel"].values.astype(object)
    ranked = _fuels_by_capacity(trace, fuels)
    if ranked == ["other"]:
        fuels[fuels == "other"] = "generators"
    elif len(ranked) > len(_FUEL_COLOURS):
        fuels[np.isin(fuels, ranked[len(_FUEL_COLOURS) - 1 :])] = "other"
    return fuels


def _fuels_by_capacity(trace: xr.Dataset, fuels: Array) -> list[str]:
    """The fuels that have no fixed colour, in order of falling installed capacity."""
    capacity = trace["generator_max_mw"].values
    return sorted(set(fuels) - set(_COLOURS), key=lambda f: (-capacity[fuels == f].sum(), f))


def _draw_stack(
    axes: Axes, time: TimeAxis, power: dict[str, Array], colours: dict[str, str]
) -> None:
    """Draw power by source as stacked areas, with the steadiest fuel (base load) at the bottom."""

    def order(name: str) -> float:
        given = power[name][:, 0]
        if name in _COLOURS:
            return np.inf
        return float(given.std() / max(given.mean(), NEGLIGIBLE_MW))

    level = np.zeros((len(time.edges) - 1, 2))
    for name in sorted(power, key=order):
        after = level + time.mean(power[name])
        for side in np.flatnonzero(np.abs(power[name]).max(axis=0) > NEGLIGIBLE_MW):
            (x, low), (_, high) = time.curve(level[:, side]), time.curve(after[:, side])
            axes.fill_between(x, low, high, color=colours[name], lw=0, label=short_label(name))
        level = after


def renewable_charts(run: RunView) -> Iterator[Chart]:
    for kind in ("wind", "solar"):
        chosen = (run.trace["renewable_kind"].values == kind).astype(float)
        if not chosen.any():
            continue
        figure, (supply, lost) = run.panels("Available (MW)", "Curtailed (MW)", height=4.2)
        actual = run.time.mean(system_total(run.trace["renewable_available"], chosen))
        forecast = run.time.mean(system_total(run.trace["renewable_forecast"], chosen))
        supply.fill_between(*run.time.curve(actual), color=_COLOURS[kind], lw=0, label="actual")
        supply.plot(*run.time.curve(forecast), color=style.BLACK, linewidth=1.2, label="forecast")
        for name, own in run.by_policy.items():
            run.draw(lost, name, run.time.mean(system_total(own["curtailment"], chosen)))
        extend_y_axis_to_zero(lost)
        caption = (
            f"All {kind} plants together: the day-ahead forecast, the power that was there, "
            f"and what each policy left unused.{run.time.binning_note('mean')}"
        )
        yield Chart(kind, kind.capitalize(), caption, figure)


def storage_chart(run: RunView) -> Iterator[Chart]:
    trace, time = run.trace, run.time
    names = [style.escape_label(name, 30) for name in trace["storage"].values]
    if not names:
        return
    groups = np.eye(len(names))
    if len(names) > MAX_BATTERY_PANELS:
        names, groups = [f"All {len(names)} stores"], np.ones((len(names), 1))
    figure, every = run.panels(*["Stored (MWh)"] * len(names), height=1.8 + 1.3 * len(names))
    x = time.x_at([0, *time.mean(np.arange(time.steps) + 1.0)])
    for name, own in run.by_policy.items():
        initial = own["storage_initial_mwh"].values @ groups
        levels = np.vstack([initial, time.mean(system_total(own["state_of_charge"], groups))])
        for axes, level in zip(every, levels.T, strict=True):
            axes.plot(x, level, label=short_label(name), **run.styles[name].line)
    capacity = trace["storage_energy_mwh"].values @ groups
    least = trace.get("storage_min_mwh", 0 * trace["storage_energy_mwh"]).values @ groups
    for axes, name, *ends in zip(every, names, capacity, least, strict=True):
        for level in filter(None, ends):
            axes.axhline(level, color=style.BLACK, linewidth=0.6)
        axes.set_title(name, loc="left", size=10, weight="bold", y=1, pad=3)
        extend_y_axis_to_zero(axes)
    lines = "lines are the capacity and the least level" if least.any() else "line is the capacity"
    caption = f"The thin {lines}.{time.binning_note('mean')}"
    yield Chart("storage", "State of charge", caption, figure)


def unit_energy_chart(run: RunView) -> Iterator[Chart]:
    if not run.trace.sizes["generator"]:
        return
    hours = step_hours_of(run.trace)
    energy = {
        name: np.asarray(sum(mw.sum(axis=0) for (mw,) in time_blocks(own["generation"]))) * hours
        for name, own in run.by_policy.items()
    }
    label, caption = "Energy (MWh)", "The units that gave the most energy."
    if run.reference and np.ptp(list(energy.values()), axis=0).max() > 1e-3:
        base = energy.pop(run.reference)
        energy = {name: own - base for name, own in energy.items()}
        label = "Difference in energy (MWh)"
        caption = f"The units whose energy differs most from what they gave under {run.reference}."
    rows = top_score_indices(np.abs(list(energy.values())).max(axis=0))
    names = [short_label(name) for name in run.trace["generator"].values[rows]]
    shown = {name: own[rows] for name, own in energy.items()}
    figure, _ = ranking_figure(run, names, shown, label)
    yield Chart("units", "Energy by unit", caption, figure)


def siting_chart(run: RunView) -> Iterator[Chart]:
    if "sited_mwh" not in run.trace:
        return
    placed = {name: own["sited_mwh"].values for name, own in run.by_policy.items()}
    most = np.max(list(placed.values()), axis=0)
    used = most > 1e-6 * most.max()
    if rows := [row for row in top_score_indices(most) if used[row]]:
        names = [f"bus {bus}" for bus in run.trace["bus"].values[rows]]
        shown = {name: own[rows] for name, own in placed.items()}
        figure, _ = ranking_figure(run, names, shown, "Storage placed (MWh)")
        caption = f"Buses that get storage, largest first: {len(rows)} shown of {used.sum()}."
        yield Chart("sites", "Where the storage goes", caption, figure)
