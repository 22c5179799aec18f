"""Playing models that Stable-Baselines3 saved, and batches in the form that it trains on."""
