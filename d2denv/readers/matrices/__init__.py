"""A matrix of gains in text, with its labels and its unit."""
