"""Where to put storage: problem P of Thrampoulidis, Bose and Hassibi, on any network."""

from controllers.planning.siting.budgets import (
    Siting,
    UnservableLoad,
    allocate_budget,
    least_budget,
)
from controllers.planning.siting.model import SitingModel, Technology

__all__ = [
    "Siting",
    "SitingModel",
    "Technology",
    "UnservableLoad",
    "allocate_budget",
    "least_budget",
]
