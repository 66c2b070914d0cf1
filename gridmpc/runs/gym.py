"""`gridmpc.environment`, which imports Gymnasium only when it is called."""

from importlib.util import find_spec
from typing import TYPE_CHECKING

from gridmpc.runs.policies import PolicyChoice
from gridmpc.runs.sources import Source, load_runnable
from simulator.errors import InputError

if TYPE_CHECKING:
    from gridmpc.runs.environment import Environment


def environment(scenario: Source = "rts-gmlc", policy: PolicyChoice = "dc") -> "Environment":
    """A Gymnasium environment in which an agent dispatches the grid. It needs the extra `gym`.

        env = gridmpc.environment(gridmpc.load("rts96", {"errors.wind.model": "ar1"}))
        observation, info = env.reset(seed=1)
        observation, reward, terminated, truncated, info = env.step(env.action_space.sample())

    Args:
        scenario: A loaded scenario, or what `gridmpc.load` takes.
        policy: It makes the forecasts and the commitment, and keeps any margins.
    """
    if not find_spec("gymnasium"):
        raise InputError("an environment needs Gymnasium: pip install 'gridmpc[gym]'")
    from gridmpc.runs.environment import Environment

    return Environment(load_runnable(scenario, simulates=True), policy)
