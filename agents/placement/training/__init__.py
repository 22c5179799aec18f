"""Training the cache placement policy that all users of `D2DCachePlacement-v0` share."""
