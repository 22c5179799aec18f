"""The agents that come with the package."""

from pathlib import Path

NOISY_CSI_AGENTS = ("ppo-noisy", "ppo-noisy-v2")
CELL_AGENTS = ("ppo", "ppo-sequential", "ppo-general")
SHIPPED_AGENTS = (*CELL_AGENTS, *NOISY_CSI_AGENTS, "ppo-pairs", "ppo-placement")
WEIGHTS_FOLDER = Path(__file__).parent / "weights"
