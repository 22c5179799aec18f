"""Gains from node to node, as a matrix or as a list."""
