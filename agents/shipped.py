"""The agents that come with the package."""

from pathlib import Path

SHIPPED_AGENTS = ("ppo", "ppo-sequential", "ppo-noisy")
WEIGHTS_FOLDER = Path(__file__).parent / "weights"
