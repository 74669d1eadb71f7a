"""The controls: their unknowns, their prices, and their place in the program."""
