"""Errors, checks, settings, files and tables: nothing here knows of routing or of JAX."""
