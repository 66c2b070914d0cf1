"""`sdp`: the semidefinite relaxation of Gayme and Topcu, over chordal cliques."""

from controllers.dispatch.sdp.controller import Sdp

__all__ = ["Sdp"]
