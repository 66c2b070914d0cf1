"""What is simulated: scenario files, readers, forecast errors and built-in systems."""
