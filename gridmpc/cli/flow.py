"""`gridmpc flow`: one AC power flow at a case file's own set points."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from gridmpc.cli import options, terminal

if TYPE_CHECKING:
    import xarray as xr

TABLE_ROWS = {
    "demand_mw": ("Demand", "MW", ",.3f"),
    "losses_mw": ("Losses", "MW", ",.4f"),
    "losses_stored_mw": ("  at the stored voltages", "MW", ",.4f"),
    "min_voltage_pu": ("Lowest voltage", "p.u.", ".4f"),
    "max_voltage_pu": ("Highest voltage", "p.u.", ".4f"),
    "max_loading_percent": ("Highest loading", "%", ".1f"),
    "voltage_difference_pu": ("Furthest from a stored voltage", "p.u.", ".6f"),
    "angle_difference_degrees": ("Furthest from a stored angle", "degrees", ".4f"),
}


def flow(
    source: options.Source,
    reactive_limits: Annotated[
        bool, Option("--reactive-limits", help="Hold units to their reactive limits.")
    ] = False,
    sets: options.Sets = None,
    unsets: options.Unsets = None,
    output: options.Output = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Solve one AC power flow at the file's own set points."""
    import gridmpc

    scenario = options.load_scenario(source, sets, unsets)
    path = options.checked_output_path(output, f"{scenario.name}-flow", overwrite)
    trace = gridmpc.flow(scenario, reactive_limits=reactive_limits)
    gridmpc.save(trace, path, overwrite=overwrite)
    found = _power_flow_summary(trace.isel(controller=0, time=0))
    if as_json:
        terminal.print_json(found)
    else:
        cells = {name: terminal.format_cell(x, TABLE_ROWS[name][2]) for name, x in found.items()}
        rows = [[*TABLE_ROWS[name][:2], cell] for name, cell in cells.items()]
        title = f"{scenario.name}: {trace.sizes['bus']} buses"
        terminal.print_table(["", "", "flow"], rows, title, left=2)
    if "voltage_stored" not in trace:
        terminal.tell("The file stores no solved state to compare with.")
    terminal.tell(f"Trace: {path}")


def _power_flow_summary(step: "xr.Dataset") -> dict[str, float]:
    live = step.isel(bus=step["voltage"].values > 0)
    found = {
        "demand_mw": step["demand"].values.sum(),
        "losses_mw": step["losses"],
        "min_voltage_pu": live["voltage"].values.min(initial=9),
        "max_voltage_pu": live["voltage"].values.max(initial=0),
        "max_loading_percent": 100 * step["loading"].values.max(initial=0),
    }
    if "voltage_stored" in step:
        moved = live["voltage"] - live["voltage_stored"]
        turned = (live["angle"] - live["angle_stored"] + 180) % 360 - 180
        found |= {
            "losses_stored_mw": step["losses_stored"],
            "voltage_difference_pu": abs(moved).values.max(initial=0),
            "angle_difference_degrees": abs(turned).values.max(initial=0),
        }
    return {name: float(found[name]) for name in TABLE_ROWS if name in found}
