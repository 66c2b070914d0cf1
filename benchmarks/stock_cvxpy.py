"""The windows of a day of `dc`, straight to HiGHS and through cvxpy's stock interfaces.

    python benchmarks/stock_cvxpy.py [--day 2020-07-10] [--hours 24] [--every 1]

`dc` runs in closed loop. Each window is also solved by a copy of it under another `solver.name`.
`formulate` remembers no earlier window, so it is set beside a fresh `dc`. Objectives are compared
where both are proven optimal; elsewhere, neither may lie under the other's bound.
"""

import argparse
import time
import warnings
from collections import defaultdict
from copy import deepcopy
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

import gridmpc
from controllers.dispatch.dc import Dc
from simulator.settings import SolverSettings

TOLERANCE = 1e-5
MODELS = {
    "Lossless": {"controller.dc.loss_blocks": 0},
    "Four loss blocks": {"controller.dc.loss_model": "blocks"},
}


class Priced(Dc):
    def solved(self, problem):
        solved, gap = super().solved(problem)
        self.dollars = solved.solution.objective * problem.window.step_hours
        self.model = solved.model
        return solved, gap


def under(window, solver):
    settings = window.settings.model_copy(update={"solver": SolverSettings(name=solver)})
    return replace(window, settings=settings)


def with_the_same_blocks(dc, solver):
    """The first window's blocks are fitted to a lossless dispatch, of which several are equally
    cheap. So each solver would state another model."""
    problem = replace(dc.model.problem, window=under(dc.model.problem.window, solver))
    return replace(dc.model, problem=problem).solve().solution.objective * problem.window.step_hours


def by_controller(dc, observation, solver="highs"):
    """The window's setpoints and objective."""
    window = under(observation.window, solver)
    return dc.decide(replace(observation, window=window)), dc.dollars


def by_formulate(observation):
    model = gridmpc.formulate(observation)
    return model.solve(), float(model.cost.value)


def difference(one, other):
    """By how much two answers are further apart than their gaps allow."""
    (first, a), (second, b) = one, other
    return max(a * (1 - first.gap) / b - 1, b * (1 - second.gap) / a - 1, 0)


def compare(scenario, every):
    seconds, apart, gaps = defaultdict(list), defaultdict(list), defaultdict(list)

    def timed(road, solve, *arguments):
        began = time.process_time()
        answer = solve(*arguments)
        seconds[road].append(time.process_time() - began)
        gaps[road].append(answer[0].gap)
        return answer

    simulation, dc = gridmpc.Simulation(scenario), Priced()
    while not simulation.done:
        seen, before = simulation.observe(), deepcopy(dc)
        direct = timed("HiGHS, directly", by_controller, dc, seen)
        if seen.step % every == 0:
            for solver in ("HIGHS", "SCIP"):
                road = f'`solver.name = "{solver}"`'
                other = timed(road, by_controller, deepcopy(before), seen, solver)
                if not seen.step:
                    other = direct[0], with_the_same_blocks(dc, solver)
                apart[road].append(difference(direct, other))
            own = timed("`formulate`", by_formulate, seen)
            apart["`formulate`"].append(difference(by_controller(Priced(), seen), own))
        simulation.step(direct[0])
    return seconds, apart, gaps


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--day", default="2020-07-10")
    parser.add_argument("--hours", type=float, default=24, help="how much of the day to run")
    parser.add_argument("--every", type=int, default=1, help="steps between compared windows")
    given, worst = parser.parse_args(), 0
    warnings.simplefilter("ignore")
    print("| Window | Road | Mean CPU, ms | Objectives differ by | Windows with a gap | Largest |")
    print("| --- | --- | ---: | ---: | ---: | ---: |")
    for label, keys in MODELS.items():
        span = {"time.start": given.day, "time.hours": given.hours}
        with threadpool_limits(1):
            seconds, apart, gaps = compare(gridmpc.load("rts-gmlc", span | keys), given.every)
        for road, each in seconds.items():
            off, open_ = max(apart[road], default=0), np.array(gaps[road])
            worst = max(worst, off)
            print(
                f"| {label} | {road} | {1e3 * np.mean(each):,.0f} | {off:.1e} "
                f"| {(open_ > 1e-6).sum()} of {len(each)} | {open_.max():.1e} |",
                flush=True,
            )
    if not worst <= TOLERANCE:
        raise SystemExit(f"The objectives differ by more than {TOLERANCE:g}.")


if __name__ == "__main__":
    main()
