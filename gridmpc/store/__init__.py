"""Results that reach the disk as they are computed, and the trace that is made from them."""
