"""Blocks of work on a dask graph. Nothing here knows the Sun or any method."""
