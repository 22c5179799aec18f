"""Running the models that Stable-Baselines3 saved, and the vector environment that it trains on."""
