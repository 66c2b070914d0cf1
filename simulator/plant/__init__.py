"""The simulated grid, which says what really happens in a step."""
