"""Arguments, progress and messages. Commands import JAX only once they run."""
