"""Readers that turn a grid's data into a `Case`, one for each file format."""
