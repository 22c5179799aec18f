"""The flags for training an underlay agent."""

from dataclasses import dataclass, field
from typing import Annotated

import tyro

from d2denv.console.problem_flags import ProblemFlags
from d2denv.support import checks

from ..training.settings import DataSetSettings


@dataclass(frozen=True)
class UnderlaySettings(DataSetSettings):
    """Train a policy that gives each pair a band and a power level, with PPO."""

    timesteps: int = 300_000
    """The number of sampled actions. In each of them, every pair of one cell decides once."""
    mix: str | None = None
    """Train on the scenarios of this TOML file; see examples/underlay_mix.toml. Validation keeps
    the scenario of the flags."""
    learning_rate: float = 5e-3
    """The peak learning rate of PPO. The rate falls to 0 by the end of the run."""
    width: int = 48
    """The number of units per hidden layer."""
    depth: int = 3
    """The number of hidden layers."""
    validation_phases: int = 200
    """The number of cells, on validation seeds, for each point of the learning curve."""
    checkpoints: int = 10
    """How often the run validates and saves a checkpoint."""
    tries: int = 4
    """The number of actions sampled per cell. Their mean reward is the baseline."""
    phases_per_update: int = 64
    """The number of cells per rollout, at the default size. A rollout has fewer large cells."""
    held_out: float = 0.1
    """The fraction of --problems, taken from their end, that is used only for validation."""
    stored: Annotated[ProblemFlags, tyro.conf.OmitArgPrefixes] = field(default_factory=ProblemFlags)

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.whole_number("tries", self.tries, 2, 4096)
        checks.whole_number("phases_per_update", self.phases_per_update, 1, 100_000)
