"""Instances, their files, the generator, the savings start and the solution checker."""
