"""The four passes, as dask graphs."""
