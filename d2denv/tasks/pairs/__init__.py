"""All that is private to `D2DPairs-v0`."""
