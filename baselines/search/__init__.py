"""The greedy, local and exact searches: one folder for each power rule, and what they share."""
