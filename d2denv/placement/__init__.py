"""All that is private to `D2DCachePlacement-v0`."""
