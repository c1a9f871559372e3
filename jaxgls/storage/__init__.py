"""The folder of a run or a study: its lock, its manifest, and where its parts came from."""
