"""Reading PyPSA networks, with the help of the PyPSA library."""
