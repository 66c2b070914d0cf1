"""Optimisation models as named blocks of arrays, and the solvers that take them."""
