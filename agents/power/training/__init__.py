"""Training the network of `agents/power/` by the gradient of the weighted sum rate."""
