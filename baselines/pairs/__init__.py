"""The baselines of `D2DPairs-v0`, and how it is evaluated."""
