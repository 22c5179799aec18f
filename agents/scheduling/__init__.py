"""The graph neural network that schedules links, in NumPy and in torch."""
