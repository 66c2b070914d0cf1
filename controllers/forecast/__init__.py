"""Forecasts of demand and renewables, and the distribution of their errors."""

from controllers.forecast.forecaster import RollingForecaster

__all__ = ["RollingForecaster"]
