"""Demand and renewables over time: users' files, and their means in each step."""
