"""`gridmpc settle`"""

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
    """Say who earned what, day-ahead and in real time."""
    import gridmpc
    from gridmpc.results.files import open_lazily, write_whole
    from gridmpc.results.report.output import check
    from gridmpc.results.report.tables import as_csv

    with open_lazily(trace) as opened:
        check([csv] if csv else [], opened, overwrite=overwrite)
        table = gridmpc.settle(options.selected(opened, trace, member))
    if csv:
        write_whole(csv, as_csv(table), overwrite=overwrite)
    if as_json:
        terminal.print_json(table.reset_index().to_dict("records"))
    else:
        totals = table.groupby(["controller", "kind"], sort=False).agg(lambda x: x.to_numpy().sum())
        rows = [
            [*key, *(terminal.number(x, ",.0f") for x in row)] for key, row in totals.iterrows()
        ]
        terminal.print_table(["", "", *table.columns], rows, "Dollars; income is positive", left=2)
    terminal.tell(f"Table: {csv}" if csv else "--csv FILE or --json gives a row for each name.")
