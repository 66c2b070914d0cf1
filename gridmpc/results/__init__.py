"""What is made from a trace: its file, its table, its lower bound and its report."""
