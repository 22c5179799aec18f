"""The flags for training a fair scheduler."""

from dataclasses import dataclass

from ..power.settings import SumRateSettings


@dataclass(frozen=True)
class FairSettings(SumRateSettings):
    """Train a graph network to schedule fairly, by the gradient of each slot's weighted rate."""

    depth: int = 14
    """The number of layers. They share their matrices."""
    repeats: int = 3
    """How many times in a row the trained agent applies each layer. Above 1, a random fifth of
    the layers run twice in each training step."""
    checkpoints: int = 4
    """How often the run validates and saves a checkpoint. Each also starts new episodes."""
    validation_phases: int = 400
    """The number of time slots, in validation episodes, for each point of the learning curve."""
