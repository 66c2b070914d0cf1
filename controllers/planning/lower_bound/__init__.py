"""A convex model in which every run of a trace is feasible, so that none can cost less."""
