"""The baselines of the two environments of power control, and how they are evaluated."""
