"""Which units are on: the day-ahead plan, units for voltage, and revisions within the day."""

from typing import Any

from controllers.commitment.look_ahead import LookAhead
from controllers.commitment.scheduler import Scheduler
from simulator.errors import warn
from simulator.settings import PolicySettings

__all__ = ["Scheduler", "commitment"]


def commitment(settings: PolicySettings, rule: Any = None) -> Scheduler:
    if settings.commitment.looks_ahead:
        return LookAhead(rule)
    if settings.risk.scenarios:
        warn('risk.scenarios changes nothing without commitment.look_ahead_hours and mode = "uc"')
    return Scheduler(rule)
