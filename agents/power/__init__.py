"""The graph network of `gnn-power` and `gnn-fair`, which raises a weighted sum rate."""
