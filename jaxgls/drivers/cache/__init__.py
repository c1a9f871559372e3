"""Traces and compiled kernels, kept on disk between processes."""
