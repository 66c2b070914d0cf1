"""Where to put storage: problem P of Thrampoulidis, Bose and Hassibi, on any network."""

from controllers.planning.siting.budgets import Siting, Unservable, least_budget, spend
from controllers.planning.siting.model import SitingModel, Technology

__all__ = ["Siting", "SitingModel", "Technology", "Unservable", "least_budget", "spend"]
