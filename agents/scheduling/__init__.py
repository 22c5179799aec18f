"""The graph network that chooses a set of links, its SB3 policies, and its training."""
