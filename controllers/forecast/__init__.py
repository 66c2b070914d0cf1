"""How a policy forecasts demand and renewables."""

from controllers.forecast.simple import NoUpdate, PerfectUpdate, Persistence
from simulator.policy import Forecaster
from simulator.settings import ForecastSettings

__all__ = ["forecaster"]

_BY_UPDATE = {"none": NoUpdate, "perfect": PerfectUpdate, "persistence": Persistence}


def forecaster(settings: ForecastSettings) -> Forecaster:
    return _BY_UPDATE[settings.update]()
