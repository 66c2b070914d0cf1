"""The grid over a window of steps: what is expected of it, and its reserves and costs."""
