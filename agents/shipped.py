"""The agents that come with the package."""

from pathlib import Path

NOISY_CSI_AGENTS = ("ppo-noisy", "ppo-noisy-v2")
"""The schedulers that were trained for errors in the estimated gains."""
CELL_AGENTS = ("ppo", "ppo-sequential", "ppo-general")
"""The schedulers that every evaluation of `D2DCache-v0` includes."""
PLACEMENT_AGENTS = ("ppo-placement", "ppo-placement-v2")
"""The policies for `D2DCachePlacement-v0`."""
SHIPPED_AGENTS = (
    *CELL_AGENTS,
    *NOISY_CSI_AGENTS,
    *("ppo-pairs", "gnn-power", "gnn-fair"),
    *PLACEMENT_AGENTS,
)
WEIGHTS_FOLDER = Path(__file__).parent / "weights"
