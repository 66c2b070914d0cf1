"""The grid's tables, its DC and AC equations, the AC power flow and contingency analysis."""
