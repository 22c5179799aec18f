"""A matrix of gains between links or nodes: where it lies in a text, its labels and its unit."""
