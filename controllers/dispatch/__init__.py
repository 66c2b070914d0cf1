"""The built-in controllers, which set each step's dispatch."""
