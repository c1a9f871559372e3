"""One instance, solved as well as a budget allows."""
