"""`gridmpc site`: the optimal placement of storage."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from gridmpc.cli import options, terminal

if TYPE_CHECKING:
    import xarray as xr

Budget = Annotated[float, Option("--budget-mwh", metavar="X", help="Storage capacity to place.")]
Candidates = Annotated[
    list[str] | None,
    Option("--candidates", metavar="BUS,BUS", help="Buses that may get storage; by default all."),
]
ChargeEfficiency = Annotated[float, Option(metavar="X", help="Share of the charge stored.")]
DischargeEfficiency = Annotated[float, Option(metavar="X", help="Share delivered.")]
PowerToEnergyRatio = Annotated[
    float | None, Option(metavar="X", help="Power-to-energy ratio; by default no limit.")
]
FreeStart = Annotated[
    bool, Option("--free-start", help="Start and end each store at its best level, not empty.")
]

ROW_LABELS = {
    "cost_total": ("Total cost", "$"),
    "budget_mwh": ("Budget", "MWh"),
    "min_budget_mwh": ("  smallest feasible", "MWh"),
    "saturating_budget_mwh": ("  saturating", "MWh"),
    "marginal_value": ("Saving from a further MWh", "$"),
}


def site(
    source: options.Source,
    budget_mwh: Budget,
    candidates: Candidates = None,
    charge_efficiency: ChargeEfficiency = 1.0,
    discharge_efficiency: DischargeEfficiency = 1.0,
    mw_per_mwh: PowerToEnergyRatio = None,
    free_start: FreeStart = False,
    sets: options.Sets = None,
    unsets: options.Unsets = None,
    output: options.Output = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Place a budget of storage where it saves most, and write a scenario with it."""
    import gridmpc
    from controllers.planning.siting.budgets import PROGRESS_STAGES
    from gridmpc.results.files import write_atomically

    scenario = options.load_scenario(source, sets, unsets)
    buses = [bus.strip() for text in candidates for bus in text.split(",")] if candidates else None
    path = options.checked_output_path(output, f"{scenario.name}-site", overwrite)
    written = _sited_scenario_path(path, overwrite)
    with terminal.progress("Siting", PROGRESS_STAGES) as advance:
        trace = gridmpc.site(
            scenario,
            budget_mwh,
            candidates=buses,
            charge_efficiency=charge_efficiency,
            discharge_efficiency=discharge_efficiency,
            mw_per_mwh=mw_per_mwh,
            free_start=free_start,
            on_step=advance,
        )
    gridmpc.save(trace, path, overwrite=overwrite)
    write_atomically(written, trace.attrs["sited_scenario"].encode(), overwrite=overwrite)
    if as_json:
        terminal.print_json(_siting_summary(trace) | {"trace": str(path), "scenario": str(written)})
    else:
        _print_siting(_siting_summary(trace), terminal.title_of(trace))
    terminal.tell(f"Trace: {path}\nScenario: {written}")


def _sited_scenario_path(trace: Path, overwrite: bool) -> Path:
    """The sited scenario's path: the trace's with .toml, altered to spare a user's own file."""
    from gridmpc.results.files import SITED_SCENARIO_HEADER, check_writable

    path, header = trace.with_suffix(".toml"), SITED_SCENARIO_HEADER.encode()
    while path == trace or (path.is_file() and not path.read_bytes().startswith(header)):
        path = path.with_stem(f"{path.stem}-sited")
    check_writable(path, overwrite=overwrite)
    return path


def _siting_summary(trace: "xr.Dataset") -> dict[str, Any]:
    sizes, curve = trace["sited_mwh"].to_series(), trace["cost_at_budget"].to_series()
    return {name: trace[name].item() for name in ROW_LABELS} | {
        "sited_mwh": sizes[sizes > 0].sort_values(ascending=False).to_dict(),
        "curve": [{"budget_mwh": budget, "cost_total": cost} for budget, cost in curve.items()],
    }


def _print_siting(facts: dict[str, Any], title: str) -> None:
    from gridmpc.runs.siting import round_up_budget

    def shown(value: float) -> str:
        return terminal.format_cell(value, ",.2f" if abs(value) >= 1e4 else ",.6g")

    facts = facts | {"min_budget_mwh": round_up_budget(facts["min_budget_mwh"])}
    rows = [[*ROW_LABELS[name], shown(facts[name])] for name in ROW_LABELS]
    rows += [[f"Sited at bus {bus}", "MWh", shown(mwh)] for bus, mwh in facts["sited_mwh"].items()]
    terminal.print_table(["", "", "Optimum"], rows, title, left=2)
    print()
    highest_cost = facts["curve"][0]["cost_total"]
    rows = [
        [shown(x) for x in (at["budget_mwh"], at["cost_total"], highest_cost - at["cost_total"])]
        for at in facts["curve"]
    ]
    terminal.print_table(["Budget, MWh", "Cost, $", "Saving, $"], rows, left=0)
