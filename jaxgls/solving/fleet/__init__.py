"""A limited fleet: a start with few enough routes, and a search that opens no more."""
