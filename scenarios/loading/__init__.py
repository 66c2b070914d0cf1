"""The steps by which `scenarios.load` applies a scenario's keys to its case and its series."""
