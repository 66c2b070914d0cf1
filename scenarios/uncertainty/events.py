"""Turns [[event]] tables into the simulator's scalings and outages."""

import numpy as np

from scenarios.keys.schema import EventKeys
from scenarios.loading.span import RunSpan, simulation_time
from scenarios.reading.problems import Key, Problems, suggestion
from simulator.network.grid import Grid
from simulator.scenario.definition import OUTAGE_TABLES, Outage, Scaling

TARGETS_BY_KIND = {"scale": ("wind", "solar", "demand"), "outage": tuple(OUTAGE_TABLES)}
REQUIRED_KEYS = {"scale": ("target", "factor"), "outage": ("target", "name")}
FORBIDDEN_KEYS = {"scale": ("name", "planned"), "outage": ("area", "factor")}


def read_events(
    events: list[EventKeys], grid: Grid, span: RunSpan | None, problems: Problems
) -> tuple[Scaling | Outage, ...]:
    """Build the scenario's scalings and outages. If `span` is None, the events are only checked."""
    built: list[Scaling | Outage] = []
    for number, event in enumerate(events):
        key: Key = ("event", number)
        _check_keys(key, event, problems)
        if key in problems.invalid_keys:
            continue
        with problems.collecting_errors():
            if event.target in OUTAGE_TABLES:
                rows = _outage_rows(key, event, grid, problems)
                if span:
                    times = _start_and_end(key, event, span, problems)
                    built += [
                        Outage(event.target, row, *times, bool(event.planned)) for row in rows
                    ]
            elif event.target and event.factor is not None:
                area = _event_area(key, event, grid, problems)
                if span:
                    times = _start_and_end(key, event, span, problems)
                    built.append(Scaling(event.target, area, event.factor, *times))
    return tuple(built)


def _check_keys(key: Key, event: EventKeys, problems: Problems) -> None:
    if event.kind is None:
        problems.require(key, ["kind"], "an event")
        return
    whose = f"an event of kind {event.kind}"
    missing = [name for name in REQUIRED_KEYS[event.kind] if getattr(event, name) is None]
    problems.require(key, missing, whose)
    for name in FORBIDDEN_KEYS[event.kind]:
        if getattr(event, name) is not None:
            problems.add((*key, name), f"{whose} takes no {name}")
    if event.target and event.target not in TARGETS_BY_KIND[event.kind]:
        choices = " or ".join(TARGETS_BY_KIND[event.kind])
        problems.add((*key, "target"), f"{whose} acts on {choices}, not {event.target}")


def _outage_rows(key: Key, event: EventKeys, grid: Grid, problems: Problems) -> list[int]:
    """The rows of the device that an outage names, or of all the branches of one transformer."""
    columns = [getattr(grid, OUTAGE_TABLES[str(event.target)]).name]
    columns += [grid.branches.device] * (event.target == "branch")
    for names in columns:
        if event.name and event.name in names:
            return [int(row) for row in np.flatnonzero(names == event.name)]
    hint = suggestion(event.name, filter(None, np.concatenate(columns)))
    for kind, table in OUTAGE_TABLES.items():
        if event.name in getattr(grid, table).name.tolist():
            hint = f'; for that device, state target = "{kind}"'
    problems.add((*key, "name"), f"no {event.target} in service is called {event.name!r}{hint}")
    return []


def _event_area(key: Key, event: EventKeys, grid: Grid, problems: Problems) -> int | str | None:
    """The event's area as the case spells it: a number or a name."""
    areas = {str(area): area for area in np.unique(grid.buses.area).tolist()}
    area: int | str | None = None if event.area is None else areas.get(str(event.area))
    if event.area is not None and area is None:
        hint = suggestion(event.area, areas)
        problems.add((*key, "area"), f"the case has no area {event.area}{hint}")
    elif event.target != "demand":
        sites = grid.buses.area[grid.renewables.bus[grid.renewables.kind == event.target]]
        if not (sites.size if area is None else area in sites):
            where = "the grid" if area is None else f"area {area}"
            problems.warn(key, f"{where} has no {event.target}, so the event changes nothing")
    return area


def _start_and_end(
    key: Key, event: EventKeys, span: RunSpan, problems: Problems
) -> tuple[np.datetime64, np.datetime64]:
    clock = span.clock
    start, run_end, end = clock.time_at(np.array([0, clock.steps, span.data_steps]))
    if event.start:
        start = simulation_time(event.start, span.local, problems.place((*key, "start")))
    if event.end:
        end = simulation_time(event.end, span.local, problems.place((*key, "end")))
    if event.start and event.end and end <= start:
        problems.add((*key, "end"), f"{event.end.isoformat()} is not after the event's start")
    elif end <= clock.start or start >= run_end:
        problems.warn(key, f"it lies outside the run, {clock.start} to {run_end}")
    return start, max(start, end)
