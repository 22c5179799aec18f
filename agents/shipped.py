"""The agents that come with the package."""

from pathlib import Path

FOR_ERROR = ("ppo-noisy", "ppo-noisy-v2")
SHIPPED_AGENTS = ("ppo", "ppo-sequential", "ppo-general", *FOR_ERROR)
WEIGHTS_FOLDER = Path(__file__).parent / "weights"
