"""The types of the model: scenarios, networks, problems and allocations."""
