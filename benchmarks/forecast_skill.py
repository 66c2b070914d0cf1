"""The error of each forecast of total wind, sun and demand by lead, in four weeks of RTS-GMLC.

python -m benchmarks.forecast_skill [START ...]

A forecast is made before every step, on the past alone. The band is learned's, from 5 to 95%.
"""

import sys
import warnings
from collections import defaultdict

import numpy as np
import pandas as pd

import gridmpc
from controllers.forecast import RollingForecaster
from simulator.operation.spread import ForecastSites, upper_quantile
from simulator.scenario.knowledge import Knowledge

WEEKS = ("2020-01-24", "2020-04-22", "2020-07-06", "2020-10-25")
HOURS = np.array([0.25, 1, 2, 3, 4, 5, 6, 7, 8])
LEADS = (4 * HOURS).astype(int)
KINDS = np.array(["wind", "solar", "demand"])
ROUNDING_MW = 0.01


def outcomes(start):
    """For each step, errors by name, kind and lead; and whether the band held, where it is one."""
    loaded = gridmpc.load("rts-gmlc", {"time.start": start, "time.hours": 168})
    summing = ForecastSites.from_grid(loaded.grid).kind == KINDS[:, None]
    before = Knowledge(loaded, 0).past.actual[:, -1]
    actual = summing @ np.column_stack(
        [before, np.vstack([loaded.demand.actual, loaded.renewable.actual])]
    )
    each = {
        name: loaded.under({"forecast": {"update": name}}) for name in ("persistence", "learned")
    }
    forecasters = {name: RollingForecaster(own.settings.forecast) for name, own in each.items()}
    pasts = {}
    for step in range(loaded.clock.steps):
        errors = {"last value held": actual[:, step + LEADS] - actual[:, [step]]}
        for name, forecaster in forecasters.items():
            known = Knowledge(each[name], step, pasts.get(name))
            pasts[name] = known.past
            expected = forecaster.update(known, step + LEADS - 1)
            errors[name] = actual[:, step + LEADS] - summing @ expected
        spread = forecaster.spread(known, step + LEADS - 1)
        paths = (spread.errors_mw(*each) for each in zip(LEADS, LEADS - 1, expected.T, strict=True))
        totals = (summing[:, spread.sites.rows].astype(np.float32) @ mw for mw in paths)
        low, high = np.stack([upper_quantile(np.array([0.95, 0.05]), mw) for mw in totals], axis=-1)
        is_held = np.abs(errors["learned"] - errors["learned"].clip(low, high)) < ROUNDING_MW
        yield errors, np.where(high - low > 1, is_held, np.nan)


def main(*starts):
    warnings.simplefilter("ignore")
    errors, held = defaultdict(list), []
    for start in starts or WEEKS:
        for own, is_held in outcomes(start):
            held.append(is_held)
            for name, mw in own.items():
                errors[f"RMSE of {name}, MW"].append(mw)
    rows = {name: np.sqrt(np.mean(np.square(mw), axis=0)) for name, mw in errors.items()}
    rows["Held by the band, %"] = 100 * np.nanmean(held, axis=0)
    table = {(kind, name): row[k] for k, kind in enumerate(KINDS) for name, row in rows.items()}
    print(pd.DataFrame(table, pd.Index(HOURS, name="Lead, h")).T.round(1).to_string())


if __name__ == "__main__":
    main(*sys.argv[1:])
