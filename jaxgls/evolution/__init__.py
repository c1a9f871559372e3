"""Genetic programming over rules."""
