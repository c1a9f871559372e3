"""The neighbourhoods: each finds an improving move from one customer, and changes nothing."""
