"""A window of `dc` against the same model in cvxpy, through cvxpy's stock HiGHS interface.

    python benchmarks/stock_cvxpy.py [--hours 24]

The cvxpy model is stated and compiled once, off the clock. What changes between windows is a
parameter, and a variable's bound where it can be. It is the linear relaxation, with our loss
blocks handed to it, while our time includes fitting those and checking complementarity. cvxpy
runs with and without its warm start, and the faster counts.
"""

import argparse
import time

import cvxpy as cp
import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits
from windows import LOSSLESS, default_day, worst_difference

TARGET, TOLERANCE = 10, 1e-4
MODELS = {"Lossless": LOSSLESS, "Four loss blocks": {"controller.dc.loss_model": "blocks"}}


class StockModel:
    """Each parameter is declared with the function that reads its value from a window."""

    def __init__(self, window):
        self.first, self.readers, self.rules, self.rate = window, [], [], 0
        self.buses, self.steps = window.demand.shape
        net = self.units() + self.storage() + self.others() - self.parameter(lambda w: w.demand)
        self.network(net)
        self.problem = cp.Problem(cp.Minimize(window.hours * self.rate), self.rules)

    def solve(self, window, warm_start):
        for parameter, read in self.readers:
            parameter.value = read(window)
        cost = self.problem.solve(cp.HIGHS, warm_start=warm_start, enforce_dpp=True, threads=1)
        return cost + window.hours * window.units.cost_at_minimum

    def parameter(self, read):
        parameter = cp.Parameter(np.shape(read(self.first)))
        self.readers.append((parameter, read))
        return parameter

    def between(self, low, high):
        """A variable by device and step. A bound is a function of the window, or is constant."""
        shape = len(high(self.first) if callable(high) else high), self.steps
        bounds = [
            self.parameter(x) if callable(x) else np.zeros(shape) + np.reshape(x, (-1, 1))
            for x in (low, high)
        ]
        return cp.Variable(shape, bounds=bounds)

    def at_buses(self, bus):
        return _sums(bus, self.buses)

    def units(self):
        units, prices = self.first.units, self.first.prices
        real = units.width > 0
        owner = np.nonzero(real)[0]
        fill = self.between(lambda w: w.units.low[real], lambda w: w.units.high[real])
        above = _sums(owner, len(real))[units.is_slow] @ fill
        change = above[:, 1:] - above[:, :-1]
        ramp = self.parameter(lambda w: w.units.ramp[units.is_slow])
        short = cp.Variable(self.steps, bounds=[0, None])
        spare = self.parameter(lambda w: w.units.spare_reserve)
        eaten = units.eats_reserve[real].astype(float) @ fill
        self.rules += [change <= ramp, change >= -ramp, eaten <= spare + short]
        self.rate += cp.sum(units.slope[real] @ fill) + prices.reserve_shortfall * cp.sum(short)
        minimum = self.parameter(lambda w: self.at_buses(units.bus) @ w.units.minimum)
        return self.at_buses(units.bus[owner]) @ fill + minimum

    def storage(self):
        storage, hours = self.first.storage, self.first.hours
        limits = storage.charge_mw, storage.discharge_mw, storage.energy_mwh
        charge, discharge, level = (self.between(0, most) for most in limits)
        before = cp.hstack([self.parameter(lambda w: w.storage.level[:, None]), level[:, :-1]])
        gain = sparse.diags_array(storage.charge_efficiency) @ charge
        drain = sparse.diags_array(1 / storage.discharge_efficiency) @ discharge
        short = cp.Variable(len(storage.bus), bounds=[0, None])
        self.rules += [
            level == before + hours * (gain - drain),
            level[:, -1] + short >= self.parameter(lambda w: w.storage.target),
        ]
        self.rate += self.first.prices.tie_break * cp.sum(charge + discharge)
        self.rate += storage.shortfall_price @ short / hours
        return self.at_buses(storage.bus) @ (discharge - charge)

    def others(self):
        links, prices = self.first.links, self.first.prices
        renewable = self.between(lambda w: w.renewables.low, lambda w: w.renewables.high)
        link = self.between(links.min_mw, links.max_mw)
        shed = self.between(0, lambda w: w.demand)
        surplus = self.between(0, lambda w: w.most_surplus)
        self.rate += prices.lost_load * cp.sum(shed) + prices.surplus * cp.sum(surplus)
        carried = (self.at_buses(links.to_bus) - self.at_buses(links.from_bus)) @ link
        return self.at_buses(self.first.renewables.bus) @ renewable + carried + shed - surplus

    def network(self, net):
        branches = self.first.branches
        ends = self.at_buses(branches.from_bus) - self.at_buses(branches.to_bus)
        flow, loss = self.lossy_flow() if branches.blocks else self.lossless_flow()
        angle = cp.Variable((self.buses, self.steps))
        self.rules += [
            flow == sparse.diags_array(branches.susceptance) @ ends.T @ angle,
            angle[0] == 0,
            net == ends @ flow + abs(ends) @ loss / 2,
        ]

    def lossless_flow(self):
        rating = self.first.branches.rating_mva
        flow = self.between(-rating, rating)
        over, under = (cp.Variable(flow.shape, bounds=[0, None]) for _ in range(2))
        self.rate += self.first.prices.overload * cp.sum(over + under)
        return flow + over - under, np.zeros(flow.shape)

    def lossy_flow(self):
        """Blocks in each direction. The last reaches the rating, and one more holds overload."""
        branches, prices = self.first.branches, self.first.prices
        k, rating = branches.loss_coefficient[:, None], branches.rating_mva[:, None]
        limit = 2 * rating / (1 + np.sqrt(1 + 2 * k * rating))

        def width(window):
            return np.minimum(window.branches.span, limit) * (k > 0) / branches.blocks

        widths = [width] * (branches.blocks - 1)
        widths += [lambda w: limit - (branches.blocks - 1) * width(w), np.full(len(k), np.inf)]
        forward, backward = ([self.between(0, most) for most in widths] for _ in range(2))
        # cvxpy compiles no product of a parameter and a variable whose bounds are parameters.
        weighted = cp.Variable(forward[0].shape)
        filled = (ahead + back for ahead, back in zip(forward, backward, strict=True))
        self.rules.append(weighted == sum((2 * n + 1) * both for n, both in enumerate(filled)))
        loss = cp.multiply(self.parameter(lambda w: k * width(w)), weighted)
        self.rate += prices.overload * cp.sum(forward[-1] + backward[-1])
        self.rate += prices.tie_break * cp.sum(loss)
        return sum(forward) - sum(backward), loss


def _sums(groups, size):
    """The matrix that sums rows into their groups."""
    rows = np.arange(len(groups))
    return sparse.csr_array((np.ones(len(rows)), (groups, rows)), shape=(size, len(rows)))


def through_cvxpy(windows, warm_start):
    """The mean CPU seconds for a window, and each one's objective."""
    model = StockModel(windows[0])
    model.solve(windows[0], warm_start)
    began = time.process_time()
    objectives = [model.solve(window, warm_start) for window in windows]
    return (time.process_time() - began) / len(windows), objectives


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--hours", type=float, default=24, help="how much of the day to run")
    hours, worst = parser.parse_args().hours, 0
    print(f"| Window | cvxpy | gridmpc | Times faster (target {TARGET}) | Objectives differ by |")
    print("| --- | ---: | ---: | ---: | ---: |")
    for label, overrides in MODELS.items():
        day = default_day(overrides, hours)
        with threadpool_limits(1):
            theirs, objectives = min(through_cvxpy(day.windows, warm) for warm in (True, False))
        ours, difference = day.seconds.mean(), worst_difference(day.objectives, objectives)
        worst = max(worst, difference)
        print(
            f"| {label} | {1e3 * theirs:.1f} ms | {1e3 * ours:.1f} ms | {theirs / ours:.1f} "
            f"| {difference:.1e} |",
            flush=True,
        )
    print(f"\nMean CPU time, and the worst relative difference, of {len(day.windows)} windows.")
    if not worst <= TOLERANCE:
        raise SystemExit(f"The objectives differ by more than {TOLERANCE:.2%}.")


if __name__ == "__main__":
    main()
