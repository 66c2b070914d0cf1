"""PyPSA networks, through PyPSA itself."""
