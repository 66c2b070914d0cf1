"""Which units are on: the day-ahead plan, units for voltage, and revisions within the day."""

from controllers.commitment.look_ahead import LookAhead
from controllers.commitment.scheduler import Scheduler
from simulator.settings import CommitmentSettings

__all__ = ["Scheduler", "commitment"]


def commitment(settings: CommitmentSettings) -> Scheduler:
    return LookAhead() if settings.looks_ahead else Scheduler()
