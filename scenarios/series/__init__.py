"""Time series of demand and renewables: reading users' files, and averaging them over each step."""
