"""Grids and their devices: one reader for each format, and the scenario's changes to a case."""
