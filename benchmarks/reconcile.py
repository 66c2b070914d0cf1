"""Reconcile whole runs with those of PLEXOS and Prescient. docs/validation.md has the results.

    python -m benchmarks.reconcile DATA [--only NAME] [--default-day OUTPUT]

DATA holds published results, which are not part of this project:

    plexos/             PLEXOS_DA_solution_{commitment,cost,price}.csv, of the case allTX in
                        github.com/GridMod/RTS-GMLC, under
                        RTS_Data/FormattedData/PLEXOS/PLEXOS_Solution
    prescient/input/    deterministic_with_network_scenarios_csv, and
    prescient/output/   deterministic_with_network_simulation_output_baseline, both in
                        github.com/grid-parity-exchange/Prescient, under
                        prescient/simulator/tests/regression_tests_data

OUTPUT is the folder prescient-output that peer_prescient.py writes for the default day.
"""

import argparse
import warnings
from pathlib import Path

import pandas as pd
import xarray as xr

import gridmpc
from tests.physics import check_trace

Keys = dict[str, object]

NO_RESERVE: Keys = {"commitment.reserve_fraction": 0}
NO_INTRADAY_STARTS: Keys = {"commitment.intraday": False}
FORECAST_AS_GIVEN: Keys = {"forecast.bias": "kept"}
KNOWN_ACTUALS: Keys = {"forecast.update": "perfect"}
DC_PLANT: Keys = {"plant.network": "dc"}
NO_SOLAR_THERMAL: Keys = {"renewable.212_CSP_1.in_service": False}
HOURLY: Keys = {"time.step_minutes": 60, "time.horizon_steps": 4}
PLAIN = DC_PLANT | NO_RESERVE | NO_INTRADAY_STARTS | FORECAST_AS_GIVEN | KNOWN_ACTUALS
LONG_HOURS = 1000
"""An initial time on or off that is beyond every minimum time of RTS-GMLC."""


def run(case: str | Path, keys: Keys) -> xr.Dataset:
    """An audited run of `dc`."""
    check_trace(trace := gridmpc.run(gridmpc.load(case, keys), "dc", workers=1))
    return trace.squeeze("controller")


def show(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def begin_table(title: str, their_cost: float) -> None:
    print(f"\n{title}: ${their_cost:,.2f}\n")
    show("Run", "Cost", "Difference", "Starts and stops", "Shed, MWh", "Unit-hours that differ")
    show("---", *["---:"] * 5)


def compare(label: str, trace: xr.Dataset, their_cost: float, their_on: pd.DataFrame) -> None:
    """Print a run's row. Units that make no real power are not counted among those that differ."""
    cost, hours = trace.cost_total.item(), trace.attrs["step_minutes"] / 60
    on = trace.committed.to_pandas().loc[:, trace.generator_max_mw.values > 0]
    show(
        label,
        f"${cost:,.2f}",
        f"{cost / their_cost - 1:+.3%}",
        f"${trace.cost_start.sum().item():,.0f}",
        f"{trace.load_shed.sum().item() * hours:.1f}",
        f"{(on != their_on[on.columns]).sum().sum() * hours:g}",
    )


def no_storage(scenario: gridmpc.Scenario) -> Keys:
    return {f"storage.{name}.in_service": False for name in scenario.table("storage").index}


def by_unit(**columns: pd.Series) -> Keys:
    """Generator keys, from a series of values by unit for each key."""
    return {
        f"generator.{name}.{key}": float(value)
        for key, values in columns.items()
        for name, value in values.items()
    }


def thermal_units(scenario: gridmpc.Scenario) -> pd.DataFrame:
    return scenario.table("generators").query("max_mw > 0")


def plexos(folder: Path) -> None:
    """Two weeks of daily plans on RTS-GMLC, with the day-ahead series as the truth."""
    on, cost, price = (
        pd.read_csv(folder / f"PLEXOS_DA_solution_{name}.csv", index_col=0, parse_dates=True)
        for name in ("commitment", "cost", "price")
    )
    keys = PLAIN | HOURLY | {"time.start": str(on.index[0]), "time.hours": len(on)}
    keys |= {"commitment.horizon_hours": 24, "commitment.gap": 0.001} | NO_SOLAR_THERMAL
    scenario = gridmpc.load("rts-gmlc", keys)
    units, total = thermal_units(scenario), cost.sum().sum()
    keys |= {f"series.{x}": scenario.series(f"{x}_forecast") for x in ("demand", "renewable")}
    keys |= no_storage(scenario) | by_unit(
        start_cost=units.start_cost,  # Stated as one number, it makes every start cold.
        initial_hours=LONG_HOURS * (2 * on.iloc[0][units.index] - 1),
        starting_mw=units.min_mw + 60 * units.ramp_mw_per_min,
    )
    paid_stops = by_unit(stop_cost=units.start_cost)
    begin_table("PLEXOS", total)
    replayed = run("rts-gmlc", keys | paid_stops | {"series.committed": on[units.index]})
    compare("Its commitment", replayed, total, on)
    compare("Our commitment", run("rts-gmlc", keys | paid_stops), total, on)
    doubled = by_unit(start_cost=2 * units.start_cost)
    compare("Ours, with each stop paid at the start", run("rts-gmlc", keys | doubled), total, on)
    error = abs(replayed.price.to_pandas().rename(columns=str) - price)
    print(f"\nUnder its commitment, {(error < 1).mean().mean():.1%} of prices are within $1/MWh.")


def thermal_detail(folder: Path, column: str) -> pd.DataFrame:
    """One of Prescient's results, by time and unit."""
    rows = pd.read_csv(folder / "thermal_detail.csv", parse_dates=["Date"])
    rows["time"] = rows["Date"] + pd.to_timedelta(60 * rows["Hour"] + rows["Minute"], "min")
    return rows.pivot_table(column, "time", "Generator")


def prescient_results(folder: Path) -> tuple[float, pd.DataFrame]:
    """Prescient's total cost, and its commitment by time and unit."""
    total = pd.read_csv(folder / "overall_simulation_output.csv")["Total costs"].item()
    return total, thermal_detail(folder, "Unit State").astype(int)


def switching_at_minimum(scenario: gridmpc.Scenario) -> Keys:
    """Egret's reader of RTS-GMLC folders lets a unit start and stop only at its minimum output."""
    units = thermal_units(scenario)
    return by_unit(starting_mw=units.min_mw, stopping_mw=units.min_mw)


def with_one_days_forecast(case: str | Path, keys: Keys) -> xr.Dataset:
    """A run whose plans know only one day's forecast, as Prescient's do by default. They take the
    next day to be the same, but for the wind, which stays as in the last hour.

    A first run makes those plans, from forecasts that are issued on the day before. A second
    dispatches their commitment under `keys`.
    """
    scenario = gridmpc.load(case, keys)
    day, issued = scenario.clock.day_steps, {"forecast.update": "issued"}
    wind = scenario.table("renewables").query("kind == 'wind'").index
    for name in ("demand", "renewable"):
        forecast, issues = scenario.series(f"{name}_forecast"), []
        for first in range(0, scenario.clock.steps, day):
            today = forecast.iloc[first : first + day]
            tomorrow = today.shift(freq="1D")
            for plant in today.columns.intersection(wind):
                tomorrow[plant] = today[plant].iloc[-1]
            both = pd.concat([today, tomorrow]).rename_axis("time").reset_index()
            issues.append(both.assign(issued=today.index[0] - pd.Timedelta(hours=23)))
        issued[f"series.{name}_updates"] = pd.concat(issues, ignore_index=True)
    on = run(case, keys | issued).committed.to_pandas()
    return run(case, keys | {"series.committed": on})


def prescient(folder: Path) -> None:
    """The week on 24 buses that Prescient's regression tests check."""
    case, (total, on) = folder / "input", prescient_results(folder / "output")
    keys = PLAIN | HOURLY | {"time.start": str(on.index[0]), "time.hours": len(on)}
    keys |= {"commitment.gap": 0.0001}
    alike = keys | switching_at_minimum(gridmpc.load(case, keys))
    begin_table("Prescient's baseline week", total)
    compare("Its commitment", run(case, alike | {"series.committed": on}), total, on)
    compare("Our commitment", with_one_days_forecast(case, alike), total, on)
    compare("Ours, with the next day's own forecast", run(case, alike), total, on)
    compare("That, with our start-up and shut-down limits", run(case, keys), total, on)
    intraday = keys | {"commitment.intraday": True}
    compare("That, with starts within the day", run(case, intraday), total, on)


def default_day(output: Path) -> None:
    """From our lossless default day to Prescient's, one difference of set-up at a time."""
    total, on = prescient_results(output)
    scenario, keys = gridmpc.load("rts-gmlc"), {}
    units = thermal_units(scenario)
    all_on = by_unit(initial_mw=units.min_mw, initial_hours=units.min_up_hours + 1)
    changes = {
        "Our default day, on a DC plant": DC_PLANT,
        "The forecast's bias is kept": FORECAST_AS_GIVEN,
        "Plans to a gap of 0.1%": {"commitment.gap": 0.001},
        "No solar-thermal plant": NO_SOLAR_THERMAL,
        "No batteries": no_storage(scenario),
        "The dispatch knows the actuals": KNOWN_ACTUALS,
        "No starts within the day": NO_INTRADAY_STARTS,
        "RTS-GMLC's reserve products": NO_RESERVE | {"commitment.reserves": "case"},
        "Units begin, start and stop at their minimum": all_on | switching_at_minimum(scenario),
    }
    begin_table("Prescient's default day", total)
    for label, change in changes.items():
        keys |= change
        compare(label, run("rts-gmlc", keys), total, on)
    keys |= {"commitment.horizon_hours": 39}
    planned = with_one_days_forecast("rts-gmlc", keys)
    compare("Plans of 39 hours on one day's forecast", planned, total, on)
    keys |= {"series.committed": on[units.index]}
    compare("Its commitment", run("rts-gmlc", keys), total, on)
    fine = gridmpc.load("rts-gmlc", keys | {"time.step_minutes": 5})
    demand, renewable = (fine.series(name).iloc[::3] for name in ("demand", "renewable"))
    keys |= {"series.demand": demand, "series.renewable": renewable}
    compare("A step's first five minutes stand for it", run("rts-gmlc", keys), total, on)
    free_mw = (thermal_detail(output, "Dispatch") * (1 - on))[units.index]
    free_mw = free_mw.T.groupby(units.bus).sum().T
    keys |= {"series.demand": demand.sub(free_mw, fill_value=0).fillna(demand)}
    label = f"Units that are off give {free_mw.sum().sum() / 4:.1f} MWh for nothing"
    compare(label, run("rts-gmlc", keys), total, on)
    compare("No reserve", run("rts-gmlc", keys | {"commitment.reserves": "none"}), total, on)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data", type=Path, metavar="DATA")
    parser.add_argument("--only", choices=["plexos", "prescient", "default-day"])
    parser.add_argument("--default-day", type=Path, metavar="OUTPUT")
    args = parser.parse_args()
    if args.only == "default-day" and not args.default_day:
        parser.error("the default day needs --default-day OUTPUT")
    for name, reconcile, folder in (
        ("plexos", plexos, args.data / "plexos"),
        ("prescient", prescient, args.data / "prescient"),
        ("default-day", default_day, args.default_day),
    ):
        if folder and args.only in (None, name):
            reconcile(folder)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
