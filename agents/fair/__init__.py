"""The agent of `D2DPairsFair-v0`, and its training."""
