"""What happens: grid tables, network physics, the clock, the plant and the trace."""
