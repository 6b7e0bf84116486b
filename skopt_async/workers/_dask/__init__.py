"""Evaluate on a dask cluster."""
