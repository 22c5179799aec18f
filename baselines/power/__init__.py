"""The baselines of the two environments with continuous powers, and how they are evaluated."""
