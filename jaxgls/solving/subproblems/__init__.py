"""The `subproblems` strategy: a large instance, a piece at a time."""
