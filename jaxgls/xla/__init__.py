"""How arrays, arithmetic and flags must be handled for XLA to be fast and exact."""
