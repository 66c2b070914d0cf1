"""What is simulated, and how much of it a policy may know."""
