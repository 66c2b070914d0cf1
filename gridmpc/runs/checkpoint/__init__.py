"""Results that reach the disk as they are computed, so that a job can be resumed."""
