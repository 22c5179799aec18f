"""Training the network of `agents/sum_rate/` by the gradient of the weighted sum rate."""
