"""Utility rules: trees, their text, and the postfix programs that the kernels interpret."""
