"""The report: one HTML page, its figures and its table, from the trace alone."""
