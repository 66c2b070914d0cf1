"""The window of steps that controllers see, with its reserves, costs and forecast errors."""
