"""The machinery of the greedy, local and exact searches."""
