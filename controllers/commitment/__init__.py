"""Unit commitment: the day-ahead plan, units added for voltage, and intraday revisions."""

from typing import Any

from controllers.commitment.look_ahead import LookAhead
from controllers.commitment.scheduler import Scheduler
from simulator.errors import warn
from simulator.settings import PolicySettings

__all__ = ["Scheduler", "commitment"]


def commitment(settings: PolicySettings, rule: Any = None) -> Scheduler:
    """The built-in scheduler that the settings ask for, with the user's `rule` if any."""
    if settings.commitment.looks_ahead:
        return LookAhead(rule)
    if settings.risk.scenarios:
        warn('risk.scenarios changes nothing without commitment.look_ahead_hours and mode = "uc"')
    return Scheduler(rule)
