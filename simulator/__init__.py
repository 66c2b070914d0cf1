"""The simulator: grid data, network physics, the closed loop, the simulated plant and the trace."""
