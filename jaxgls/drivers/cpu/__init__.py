"""The `fused` driver: a compiled loop for each lane."""
