"""Rules times instances to costs, fitness and descriptors."""
