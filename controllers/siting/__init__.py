"""Where to put storage: problem P of Thrampoulidis, Bose and Hassibi, on any network."""

from controllers.siting.budgets import Siting, Unservable, least_budget, spend
from controllers.siting.model import SitingModel
from controllers.siting.stores import Technology

__all__ = ["Siting", "SitingModel", "Technology", "Unservable", "least_budget", "spend"]
