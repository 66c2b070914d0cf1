"""Which units are on: the day-ahead plan, units for voltage, and intraday starts."""

from controllers.commitment.scheduler import Scheduler

__all__ = ["Scheduler"]
