"""`dc`: the DC optimal power flow of Felder and Hiskens, method 1."""

from controllers.dispatch.dc.controller import Dc

__all__ = ["Dc"]
