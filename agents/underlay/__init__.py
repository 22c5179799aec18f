"""The agent of `D2DUnderlay-v0`, and its training."""
