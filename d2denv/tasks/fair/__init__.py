"""`D2DPairsFair-v0`: scheduling one layout of pairs fairly over many slots."""
