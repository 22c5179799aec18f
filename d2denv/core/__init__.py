"""What all environments share: the simulator, and their single and batched forms."""
