"""Random forecast errors, as shares of capacity or, for demand, of the forecast.

Each site has its own random stream, known by the seed, the kind and the site's name, and each
stream is used in order of time. So neither a longer run nor another site changes a draw.
Results are by site and step, from `before` steps before the run. That history has streams of its
own, which go back in time, so its length changes no draw either. Nor does a warm-up, which is drawn
as the end of the history.
"""

import hashlib
from dataclasses import replace

import numpy as np

from scenarios.grids.case import FolderReader
from scenarios.grids.rts_gmlc import installed_folder
from scenarios.keys.schema import ErrorKeys
from scenarios.loading.sites import SeriesRows, step_means
from scenarios.loading.span import RunSpan
from scenarios.series.records import DAY, SeriesRecords
from simulator.data.arrays import Array
from simulator.errors import InputError, warn
from simulator.scenario.past import REMEMBERED_DAYS

FEW_DAYS_WARNING = 14
HISTORY_LABEL = " before the run"


def draw_ar1(
    model: ErrorKeys, seed: int, kind: str, names: Array, span: RunSpan, before: int
) -> Array:
    """Draw errors from a stationary Gaussian process: x[t] = a x[t-1] + sqrt(1 - a^2) e[t].

    With a = autocorrelation^step_hours, errors an hour apart correlate alike at any step. Each
    shock is e = sqrt(c) common + sqrt(1 - c) own, so that any two sites correlate by c. The
    process has the same law backwards in time.
    """
    a, c = model.autocorrelation**span.clock.step_hours, model.spatial_correlation

    def shocks(label: str, steps: int) -> Array:
        common = random_stream(seed, label).standard_normal(steps)
        own = np.array([random_stream(seed, label, name).standard_normal(steps) for name in names])
        return np.asarray(np.sqrt(c) * common + np.sqrt(1 - c) * own)

    warm_up = span.clock.warm_up_steps
    ahead = shocks(kind, span.data_steps - warm_up + 1)
    back = np.column_stack([ahead[:, 0], shocks(kind + HISTORY_LABEL, before + warm_up - 1)])
    for x in (ahead, back):
        x[:, 1:] *= np.sqrt(1 - a**2)
        for step in range(1, x.shape[1]):
            x[:, step] += a * x[:, step - 1]
    return np.asarray(model.sigma * np.hstack([back[:, :0:-1], ahead]))


def draw_bootstrap(
    model: ErrorKeys,
    seed: int,
    history: SeriesRows,
    sites: SeriesRows,
    rows: Array,
    span: RunSpan,
    before: int,
    place: str,
) -> Array:
    """Draw errors by resampling whole days of recorded ones, aligned by time of day.

    Sites that `history` has by name take their own errors, all from the same day. Any other site
    takes a common site and day with probability sqrt(c), or else an independent draw, so that two
    of them correlate by about c. Days drawn for the start of the run are NaN before the run.
    """
    kind = str(sites.kind[rows[0]])
    donors, midnights = _sites_and_days(history, kind, span if history is sites else None, place)
    step = np.timedelta64(60 * span.clock.step_minutes, "s")
    per_day = int(DAY // step)
    warm_up = span.clock.warm_up_steps
    before, steps = before + warm_up, span.data_steps - warm_up
    local_start = span.local_time(span.clock.time_at(warm_up))
    since_midnight = local_start - local_start.astype("datetime64[D]")
    skipped = per_day + int(since_midnight // step) - 1  # from the midnight a day before
    days = -(-(skipped + steps + 1) // per_day)
    earlier_days = -(-(before - 1) // per_day)

    def draws(*name: str) -> Array:
        earlier = random_stream(seed, kind + HISTORY_LABEL, *name).random((earlier_days, 3))
        return np.vstack([earlier[::-1], random_stream(seed, kind, *name).random((days, 3))])

    common, own = draws(), np.array([draws(name) for name in sites.name[rows]])
    donor_of = {name: donor for donor, name in enumerate(history.name[donors])}
    known = np.array([donor_of.get(name, -1) for name in sites.name[rows]])[:, None]
    follows = (known >= 0) | (own[..., 0] < np.sqrt(model.spatial_correlation))
    picks = np.where(follows[..., None], common, own)
    day = (picks[..., 1] * len(midnights)).astype(int)
    donor = donors[np.where(known >= 0, known, (picks[..., 2] * len(donors)).astype(int))]

    shares = np.empty((*day.shape, per_day))
    for chosen in np.unique(day):
        edges = midnights[chosen] + step * np.arange(per_day + 1)
        errors = _relative_errors(history, donors, edges)
        shares[day == chosen] = errors[donor[day == chosen]]
    start = earlier_days * per_day + skipped + 1
    coming = day[:, start // per_day :][:, :REMEMBERED_DAYS]
    is_foretold = np.isin(day, coming).repeat(per_day, axis=1)
    is_foretold[:, start - warm_up - 1 :] = False
    shares = np.where(is_foretold, np.nan, shares.reshape(len(rows), -1))
    return shares[:, start - before : start + steps]


def random_stream(seed: int, *labels: str) -> np.random.Generator:
    digest = hashlib.sha256("\0".join([str(seed), *labels]).encode(errors="replace")).digest()
    return np.random.default_rng(int.from_bytes(digest))


def rts_gmlc_sites(quantity: str, read_folder: FolderReader) -> SeriesRows:
    case = read_folder(installed_folder())
    return SeriesRows.for_grid(quantity, case.grid, case.records(quantity))


def _sites_and_days(
    history: SeriesRows, kind: str, span: RunSpan | None, place: str
) -> tuple[Array, Array]:
    """The sites of this kind with both forecasts and actuals, and the start of each full day."""
    sides = history.records
    has_both = history.covered_by(sides.forecast) & history.covered_by(sides.actual)
    donors = np.flatnonzero(has_both & (history.kind == kind))
    if not donors.size:
        raise InputError(f"{place}: no {kind} series has both a forecast and actuals to draw from")
    records = _records_for(sides, donors).all_records
    first, last = max(r.edges[0] for r in records), min(r.edges[-1] for r in records)
    midnights = np.arange(first - DAY, last + DAY, dtype="datetime64[D]").astype("datetime64[s]")
    if span and span.local:
        midnights -= span.local.offset_at(midnights - span.local.offset_at(midnights))
    midnights = midnights[(midnights >= first) & (midnights + DAY <= last)]
    for record in records:
        gaps = record.gaps.intervals if record.gaps else np.empty(0, int)
        begun = np.searchsorted(record.edges[gaps], midnights + DAY)
        midnights = midnights[begun == np.searchsorted(record.edges[gaps + 1], midnights, "right")]
    if not midnights.size:
        raise InputError(f"{place}: the {kind} series hold no whole day to draw from")
    if midnights.size < FEW_DAYS_WARNING:
        warn(f"{place}: only {midnights.size} whole days to draw from, so draws repeat often")
    return donors, midnights


def _records_for(records: SeriesRecords, rows: Array) -> SeriesRecords:
    forecast, actual = (
        tuple(record for record in side if np.isin(record.rows, rows).any())
        for side in (records.forecast, records.actual)
    )
    return SeriesRecords(forecast, actual)


def _relative_errors(history: SeriesRows, donors: Array, edges: Array) -> Array:
    sides = step_means(replace(history, records=_records_for(history.records, donors)), edges)
    size = sides.forecast if history.quantity == "demand" else history.capacity_mw[:, None]
    error = sides.actual - sides.forecast
    return np.asarray(np.divide(error, size, out=np.zeros_like(error), where=size != 0))
