"""The trace: all that a run did, and all that is needed to audit it, as an xarray Dataset."""
