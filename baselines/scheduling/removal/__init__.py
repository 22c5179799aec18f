"""The parts of the paper's Algorithms 1 and 2: matchings, groups, and DCPC's removal rule."""
