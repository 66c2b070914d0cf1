"""Optimisations over a whole span: where to site storage, and a lower bound on a run's cost."""
