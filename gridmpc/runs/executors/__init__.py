"""Parallel execution through an `Executor`, on this machine's cores or on a Dask cluster."""
