"""The searches under the paper's max-min powers. v* is the common SINR that a set reaches."""
