"""Searches spread over Dask workers."""
