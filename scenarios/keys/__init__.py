"""The keys of a scenario file: their schema, overrides and checks."""
