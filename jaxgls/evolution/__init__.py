"""One generation of genetic programming over rules."""
