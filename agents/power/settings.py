"""The flags for training by the gradient of the weighted sum rate."""

from dataclasses import dataclass, field
from typing import Annotated

import tyro

from d2denv.console.problem_flags import ProblemFlags
from d2denv.support import checks

from ..training.settings import DataSetSettings
from .architecture import MOST_REPEATS


@dataclass(frozen=True)
class SumRateSettings(DataSetSettings):
    """The flags of every task that trains the sum-rate network."""

    timesteps: int = 30_000
    """The number of problems to train on. Each is one phase or one time slot."""
    mix: str | None = None
    """Train on the scenarios of this TOML file; see examples/power_mix.toml and fair_mix.toml.
    Validation keeps the scenario of the flags."""
    learning_rate: float = 6e-3
    """The peak learning rate. The rate falls to 0 by the end of the run."""
    entropy: float = 0.1
    """The initial weight of the entropy bonus for switching links on, in nats. It falls to 0."""
    width: int = 32
    """The size of the neural network's hidden state for each link."""
    depth: int = 12
    """The number of layers. They share their matrices."""
    repeats: int = 1
    """How many times in a row the trained agent applies each layer. Above 1, a random fifth of
    the layers run twice in each training step."""
    validation_phases: int = 100
    """The number of phases, on validation seeds, for each point of the learning curve."""
    checkpoints: int = 10
    """How often the run validates and saves a checkpoint."""
    links_per_update: int = 600
    """About how many links the problems of one gradient step have in all."""
    held_out: float = 0.1
    """The fraction of --problems, taken from their end, that is used only for validation."""
    stored: Annotated[ProblemFlags, tyro.conf.OmitArgPrefixes] = field(default_factory=ProblemFlags)

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.whole_number("links_per_update", self.links_per_update, 1, 100_000)
        checks.whole_number("repeats", self.repeats, 1, MOST_REPEATS)


@dataclass(frozen=True)
class PowerSettings(SumRateSettings):
    """Train a graph network to choose powers, by the gradient of the weighted sum rate."""

    weight_spread_db: float = 10.0
    """A quarter of the batches get random weights, within this many dB of 1. Give 0 for none."""

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.number("weight_spread_db", self.weight_spread_db, 0.0, 40.0)
        if self.scenario.delivery.objective != "throughput":
            allowed = "'throughput', whose gradient this training follows"
            raise checks.bad_value("objective", self.scenario.delivery.objective, allowed)
