"""The machinery behind the greedy, local and exact searches, and the matching."""
