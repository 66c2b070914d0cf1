"""`gridmpc settle`: the market settlement of a run."""

from pathlib import Path
from typing import Annotated

from gridmpc.cli import options, terminal
from gridmpc.cli.options import path_argument, path_option


def settle(
    trace: Annotated[Path, path_argument(metavar="TRACE.nc", help="The trace of a run.")],
    member: options.Member = None,
    csv: Annotated[
        Path | None, path_option("--csv", metavar="FILE", help="Also write every row as CSV.")
    ] = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Settle the day-ahead and real-time markets: each participant's income, cost and profit."""
    import gridmpc
    from gridmpc.results.files import open_lazily, write_atomically
    from gridmpc.results.report.output import check_output_paths
    from gridmpc.results.report.tables import as_csv

    with open_lazily(trace) as opened:
        check_output_paths([csv] if csv else [], opened, overwrite=overwrite)
        table = gridmpc.settle(options.select_member(opened, trace, member))
    if csv:
        write_atomically(csv, as_csv(table), overwrite=overwrite)
    if as_json:
        terminal.print_json(table.reset_index().to_dict("records"))
    else:
        totals = table.groupby(["controller", "kind"], sort=False).agg(lambda x: x.to_numpy().sum())
        rows = [
            [*key, *(terminal.format_cell(x, ",.0f") for x in row)]
            for key, row in totals.iterrows()
        ]
        terminal.print_table(["", "", *table.columns], rows, "Dollars; income is positive", left=2)
    terminal.tell(f"Table: {csv}" if csv else "--csv FILE or --json gives a row for each name.")
