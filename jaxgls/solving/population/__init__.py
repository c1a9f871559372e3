"""The `population` strategy: many lanes on the whole instance."""
