"""How every figure looks. Nothing here touches pyplot or matplotlib's global settings.

figure, (axes,) = panels()
for name, look in policy_styles(["uc-gsf", "dc"]).items():
    axes.plot(x, y[name], label=escape_label(name), **look.line)
add_legend(figure)
"""

import zlib
from collections.abc import Iterable
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
ORANGE, SKY, GREEN = "#E69F00", "#56B4E9", "#009E73"
BLUE, VERMILION, PURPLE, BLACK = "#0072B2", "#D55E00", "#CC79A7", "#000000"
# From Paul Tol's schemes, for the policies that those do not reach.
WINE, OLIVE, INDIGO = "#882255", "#999933", "#332288"
TEAL, ROSE, BROWN = "#44AA99", "#CC6677", "#663333"
GREY, LIGHT_GREY = "#666666", "#E4E4E4"

WIDTH_INCHES = 4.8  # 10-point text is still 10 pixels high when this fills a phone's screen


class PolicyStyle(NamedTuple):
    """The colour, dash pattern and marker with which a policy is drawn."""

    colour: str
    dashes: Any
    marker: str

    @property
    def line(self) -> dict[str, Any]:
        """Keyword arguments for `Axes.plot`. Solid lines are drawn under dashed ones."""
        height = 2 if self.dashes == "solid" else 2.1
        return {"color": self.colour, "linestyle": self.dashes, "linewidth": 1.5, "zorder": height}


_BUILT_IN_STYLES = {
    "uc-gsf": PolicyStyle(GREY, (0, (4, 1.5)), "s"),
    "dc": PolicyStyle(BLUE, "solid", "o"),
    "ac-lp": PolicyStyle(VERMILION, (0, (5, 1, 1, 1)), "^"),
    "sdp": PolicyStyle(GREEN, (0, (1, 1)), "D"),
    "hindsight": PolicyStyle(BLACK, (0, (1, 2)), "*"),
    "risk-aware": PolicyStyle(PURPLE, "solid", "p"),
}
_PALETTES = ((ORANGE, SKY, WINE, OLIVE), (INDIGO, TEAL, ROSE, BROWN))
_DASHES = ((0, (2, 1)), (0, (7, 2)), (0, (3, 1, 1, 1, 1, 1)))
_MARKERS = "vPX<>hd"


def policy_styles(policies: Iterable[str]) -> dict[str, PolicyStyle]:
    """A plotting style for each policy, in the order given.

    A user's policy gets its style from a hash of its name, so keeps it from run to run unless that
    colour is taken. Up to eight such policies all differ in colour.
    """
    names = [str(name) for name in policies]
    chosen, size = dict(_BUILT_IN_STYLES), len(_PALETTES[0])
    taken: set[int] = set()
    for count, name in enumerate(sorted(set(names) - set(_BUILT_IN_STYLES))):
        turn, first = count // size, zlib.crc32(name.encode())
        slots = (turn * size + (first + step) % size for step in range(size))
        taken.add(slot := next(slot for slot in slots if slot not in taken))
        colour = _PALETTES[turn % len(_PALETTES)][slot % size]
        chosen[name] = PolicyStyle(
            colour, _DASHES[slot % len(_DASHES)], _MARKERS[slot % len(_MARKERS)]
        )
    return {name: chosen[name] for name in names}


def escape_label(text: object, longest: int = 60) -> str:
    """Escape text so that matplotlib draws it literally, cut to `longest` letters on one line."""
    line = "".join(letter if letter.isprintable() else " " for letter in str(text))
    if len(line) > longest:
        line = f"{line[: longest // 2]}…{line[longest // 2 + 1 - longest :]}"
    if line.startswith("_"):  # a legend would leave it out
        line = "\N{ZERO WIDTH SPACE}" + line
    return line.replace("$", r"\$")


def panels(
    rows: int = 1,
    columns: int = 1,
    *,
    height: float = 3.2,
    width: float = WIDTH_INCHES,
    **sharing: Any,
) -> tuple[Figure, list[Axes]]:
    """A figure of this size in inches, and its axes row by row. `sharing` is `sharex`, `sharey`."""
    figure = Figure(figsize=(width, height), layout="constrained")
    every = list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)
    for axes in every:
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[["left", "bottom"]].set_color(GREY)
        axes.tick_params(color=GREY, length=3)
        axes.grid(axis="y", color=LIGHT_GREY, linewidth=0.6)
        axes.set_axisbelow(True)
    return figure, every


def add_legend(figure: Figure, columns: int = 3) -> None:
    """Add one legend above the panels, with each label once. A long one makes the figure taller."""
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if entries:
        fitting = int(figure.get_figwidth() * 11 // (max(map(len, entries)) + 5))
        columns = max(1, min(columns, fitting))
        extra_rows = max(0, -(-len(entries) // columns) - 2)
        figure.set_figheight(figure.get_figheight() + 0.21 * extra_rows)
        figure.legend(
            entries.values(),
            entries,
            loc="outside upper center",
            ncols=columns,
            frameon=False,
            columnspacing=1.2,
            handletextpad=0.5,
        )
