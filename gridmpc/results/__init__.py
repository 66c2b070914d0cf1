"""Everything computed from a trace alone: its file, summary, lower bound, settlement and report."""
