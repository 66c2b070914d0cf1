"""One way to run things side by side: an `Executor`, on this machine's cores or on a cluster."""
