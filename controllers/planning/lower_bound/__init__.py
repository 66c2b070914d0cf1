"""A lower bound on cost, from a convex model in which every run of a trace is feasible."""
