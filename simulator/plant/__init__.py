"""The plant: the simulated real grid, which applies setpoints and computes the actual flows."""
