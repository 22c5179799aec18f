"""The searches for links that are either off or at full power, and coordinate ascent on powers."""
