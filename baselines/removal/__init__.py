"""The machinery of Algorithms 1 and 2: matchings, groups and the removal rule of DCPC."""
