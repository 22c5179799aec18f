"""The policy that all users share in `D2DCachePlacement-v0`, and its training."""
