"""The agents that choose powers, and the sum-rate network, which `fair/` uses too."""
