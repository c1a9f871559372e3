"""Guided local search, as pure fixed-shape functions of one lane."""
