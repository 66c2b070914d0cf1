"""How a policy forecasts demand and renewables, and how far that may be off."""

from controllers.forecast.forecaster import RollingForecaster

__all__ = ["RollingForecaster"]
