"""Applies the [errors.*] tables: recorded errors are scaled, or replaced by drawn ones."""

from dataclasses import replace

import numpy as np

from scenarios.grids.case import FolderReader, LoadShape
from scenarios.keys.schema import ErrorKeys, ScenarioFile
from scenarios.loading.sites import ForecastAndActual, SeriesRows, load_shape_factor, step_means
from scenarios.loading.span import RunSpan
from scenarios.reading.problems import Problems, listing
from scenarios.uncertainty.draws import draw_ar1, draw_bootstrap, rts_gmlc_sites
from scenarios.uncertainty.history import read_history
from simulator.data.arrays import Array
from simulator.data.series import Series
from simulator.errors import warn

LOWEST_DEMAND_RATIO = 0.1
"""The lower bound on actual over forecast demand, which keeps a drawn forecast finite."""


def series_with_errors(
    sites: SeriesRows,
    shape: LoadShape | None,
    keys: ScenarioFile,
    span: RunSpan,
    before: int,
    problems: Problems,
    read_folder: FolderReader,
) -> Series:
    """Build the demand or renewable series with its errors, and `before` steps of history."""
    edges = span.step_edges()
    sides = step_means(sites, edges, load_shape_factor(shape, span, edges))
    _clip_to_capacity(sites, sides)
    was_measured = ~np.isnan(sides.forecast[:, 0] + sides.actual[:, 0])
    sides = sides.preceded_by(read_history(sites, shape, span, before))
    _apply_errors(sites, sides, keys, span, problems, read_folder)
    run = sides.cut(slice(before - 1, None)).series()
    history = Series(*sides.cut(slice(before)), np.zeros(len(sites.name))) if before > 1 else None
    return replace(run, error_before=np.where(was_measured, run.error_before, 0), history=history)


def _apply_errors(
    sites: SeriesRows,
    sides: ForecastAndActual,
    keys: ScenarioFile,
    span: RunSpan,
    problems: Problems,
    read_folder: FolderReader,
) -> None:
    has_forecast = sites.covered_by(sites.records.forecast)
    has_actual = sites.covered_by(sites.records.actual)
    exact, before = has_forecast != has_actual, sides.actual.shape[1] - span.data_steps
    for kind in ("demand",) if sites.quantity == "demand" else ("wind", "solar"):
        model: ErrorKeys = getattr(keys.errors, kind)
        is_used = has_forecast | has_actual | (sites.constant_mw != 0)
        rows = np.flatnonzero((sites.kind == kind) & is_used)
        _warn_if_unused(kind, model, (has_forecast & has_actual)[rows], problems)
        if model.model != "none" and rows.size:
            if model.model == "ar1":
                shares = draw_ar1(model, keys.seed, kind, sites.name[rows], span, before)
            else:
                place = problems.place(("errors", kind, "history"))
                is_own = model.history == "series"
                history = sites if is_own else rts_gmlc_sites(sites.quantity, read_folder)
                shares = draw_bootstrap(model, keys.seed, history, sites, rows, span, before, place)
            holds_actual = (has_actual & ~has_forecast)[rows] | (model.holds == "actual")
            _add_drawn_errors(sites, sides, rows, model.scale * shares, holds_actual[:, None], span)
            exact[rows] = False
        elif model.scale != 1:
            _scale_errors(sites, sides, rows, model)
    if exact.any():
        which = "" if (exact == (has_forecast | has_actual)).all() else listing(sites.name[exact])
        problems.warn(
            ("series", sites.quantity),
            f"one series stands for both forecast and actuals{which and f' of {which}'}, so there "
            "is no forecast error; an [errors.*] table can draw some",
        )


def _scale_errors(
    sites: SeriesRows, sides: ForecastAndActual, rows: Array, model: ErrorKeys
) -> None:
    """Scale recorded errors in place, moving the other series towards or from the fixed one."""
    held, capacity = getattr(sides, model.holds)[rows], sites.capacity_mw[rows, None]
    for values in (sides.forecast if model.holds == "actual" else sides.actual, sides.curve):
        lowest = np.minimum(0, np.minimum(held, values[rows]))
        values[rows] = np.clip(held + model.scale * (values[rows] - held), lowest, capacity)


def _add_drawn_errors(
    sites: SeriesRows,
    sides: ForecastAndActual,
    rows: Array,
    shares: Array,
    holds_actual: Array,
    span: RunSpan,
) -> None:
    """Apply drawn errors in place: to the actuals, or to the forecast where `holds_actual`.

    Where nothing is recorded before the run, the first day's forecast is repeated backwards.
    Actuals are not used for that, since they would reveal the future.
    """
    capacity = sites.capacity_mw[rows, None]

    def forecast_and_actual(given: Array) -> tuple[Array, Array]:
        if sites.quantity == "demand":
            ratio = np.maximum(1 + shares, 0)
            drawn = given * np.where(holds_actual, 1 / ratio.clip(LOWEST_DEMAND_RATIO), ratio)
        else:
            drawn = np.clip(given + np.where(holds_actual, -shares, shares) * capacity, 0, capacity)
            drawn[(sites.kind[rows, None] == "solar") & (given == 0)] = 0
        return np.where(holds_actual, drawn, given), np.where(holds_actual, given, drawn)

    given = np.where(holds_actual, sides.actual[rows], sides.forecast[rows])
    before = given.shape[1] - span.data_steps
    into_day = np.arange(-before, span.data_steps) % min(span.clock.day_steps, span.data_steps)
    stand_in = forecast_and_actual(given)[0][:, before + into_day]
    forecast, sides.actual[rows] = forecast_and_actual(np.where(np.isnan(given), stand_in, given))
    sides.forecast[rows] = sides.curve[rows] = forecast


def _warn_if_unused(kind: str, model: ErrorKeys, is_recorded: Array, problems: Problems) -> None:
    key, stated = ("errors", kind), model.model_fields_set
    if stated and not is_recorded.size:
        problems.warn(key, f"the scenario has no {kind}, so this table changes nothing")
    elif model.model == "none" and model.scale not in (0, 1) and not is_recorded.any():
        problems.warn((*key, "scale"), "there are no recorded errors to scale; choose a model")
    elif model.model == "none" and "model" in stated and model.scale == 1 and is_recorded.any():
        problems.warn((*key, "model"), "none keeps the recorded errors; scale = 0 removes them")
    elif model.model == "bootstrap" and stated & {"sigma", "autocorrelation"}:
        problems.warn(key, "bootstrap ignores sigma and autocorrelation; scale sizes its errors")


def _clip_to_capacity(sites: SeriesRows, sides: ForecastAndActual) -> None:
    """Clip the case's own series where the scenario has lowered a capacity."""
    capacity = sites.capacity_mw[:, None]
    if (over := (np.fmax(sides.forecast, sides.actual) > capacity + 1e-6).any(axis=1)).any():
        warn(f"the series of {listing(sites.name[over])} exceed capacity_mw, and are clipped to it")
    for values in sides:
        np.minimum(values, capacity, out=values)
