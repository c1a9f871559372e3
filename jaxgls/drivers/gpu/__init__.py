"""The `batched` driver: a pool of lanes that advance in rounds."""
