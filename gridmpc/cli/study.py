"""`gridmpc study`"""

import textwrap
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from gridmpc.cli import options, terminal

Name = Annotated[
    str, Argument(metavar="NAME", help="felder-hiskens, gayme-topcu, chandy or thrampoulidis.")
]
Folder = Annotated[
    Path | None,
    Option(
        "--output",
        "-o",
        metavar="DIR",
        parser=options.path,
        help="By default a new folder under ./outputs/.",
    ),
]


@terminal.each_warning_once()
def study(
    name: Name,
    output: Folder = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Reproduce a paper, and set its claims beside what is measured."""
    import gridmpc
    from gridmpc.studies import module_of

    with terminal.progress("Solving", module_of(name).STEPS) as advance:
        table = gridmpc.study(name, output, overwrite=overwrite, on_step=advance)
    if as_json:
        terminal.print_json(table.attrs | {"findings": table.reset_index().to_dict("records")})
    else:
        rows = table[["paper", "measured", "verdict"]].reset_index().to_numpy().tolist()
        terminal.print_table(["Claim", "Paper", "Here", ""], rows, table.attrs["title"], left=4)
        for note in table.attrs["notes"]:
            print(f"\n{textwrap.fill(note, 100, break_on_hyphens=False)}")
    terminal.tell(f"Figures, traces and scenarios: {table.attrs['folder']}")
    if steps := table.attrs["fallback_steps"]:
        terminal.tell(f"warning: {steps} steps fell back; see `fault` in the traces")
        raise Exit(terminal.FELL_BACK)
