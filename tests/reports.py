"""Traces whose reports can be worked by hand, and ways to read a report back."""

import json
from html.parser import HTMLParser
from itertools import combinations, pairwise

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg

import gridmpc
from tests import small

HOSTILE = ["<b>x</b>", "$a_b$", "=1+1"]


class Reckless:
    """Takes everything from the first unit."""

    def decide(self, observation):
        return gridmpc.Setpoints(np.array([observation.window.demand_mw[:, 0].sum(), 0.0]))


class Broken:
    def decide(self, observation):
        raise ValueError("<script>no</script>")


def two_buses(folder, keys=None):
    """An hour of 100 MW beyond a line of 80: $1,800 within the rating, $1,000 at 125% of it."""
    units = [small.unit(10, 200, bus=1), small.unit(50, 200, bus=2)]
    demand, lines = {1: [0] * 4, 2: [100] * 4}, [small.line(1, 2, rating=80)]
    return small.scenario(
        folder, units, demand, {"plant.network": "dc"} | (keys or {}), lines=lines
    )


def repeated(trace, times):
    """A longer trace that does the same again and again."""
    steps = trace.sizes["time"]
    long = trace.isel(time=np.tile(np.arange(steps), times))
    step = f"{trace.attrs['step_minutes']}min"
    long["time"] = pd.date_range(trace.time.values[0], periods=steps * times, freq=step)
    return long.assign(
        cost_total=times * (trace.cost_total - trace.cost_storage) + trace.cost_storage
    )


def side_by_side(runs, settings=None):
    """One trace from runs of one policy each, by label, in which each policy has its own plan."""
    runs = [trace.assign_coords(controller=[label]) for label, trace in runs.items()]
    plan = ("committed", "commitment_reason")
    own = [
        name
        for name, values in runs[0].items()
        if "controller" in values.dims or name in plan or name.endswith("_planned")
    ]
    joined = xr.concat(runs, "controller", data_vars=own, coords="minimal", compat="override")
    return joined.assign_attrs(policies=json.dumps(settings or {}))


class Page(HTMLParser):
    """A page as a browser reads it: its elements, and the text in each kind."""

    def __init__(self, path):
        super().__init__()
        self.elements, self.texts = [], []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        self.elements.append((tag, dict(attrs)))

    def handle_data(self, data):
        if data.strip():
            self.texts.append((self.elements[-1][0], data.strip()))

    def within(self, tag):
        return [text for inside, text in self.texts if inside == tag]

    @property
    def headline(self):
        return " ".join([*self.within("h1"), *self.within("small")])

    @property
    def text(self):
        return " ".join(text for _, text in self.texts)


def curves(figure, label, panel=0):
    return [line.get_ydata() for line in figure.axes[panel].lines if line.get_label() == label]


def check_layout(figure):
    """All text is inside the figure, neighbours do not touch, and every y axis has units."""
    FigureCanvasAgg(figure).draw()
    boxes = [axes.get_tightbbox() for axes in figure.axes]
    boxes += [legend.get_window_extent() for legend in figure.legends]
    for box in boxes:
        assert (box.min >= figure.bbox.min - 1).all()
        assert (box.max <= figure.bbox.max + 1).all()
    assert not any(a.padded(-1).overlaps(b) for a, b in combinations(boxes, 2))
    for axes in figure.axes:
        assert axes.bbox.width > figure.bbox.width / 3
        assert not axes.axison or "(" in axes.get_xlabel() + axes.get_ylabel()
        for axis in (axes.xaxis, axes.yaxis) if axes.axison else ():
            low, high = sorted(axis.get_view_interval())
            ticks = [t.label1 for t in axis.get_major_ticks() if low <= t.get_loc() <= high]
            places = [t.get_window_extent() for t in ticks if t.get_visible() and t.get_text()]
            assert not any(a.overlaps(b) for a, b in pairwise(places))
