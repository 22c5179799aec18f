"""What a run needs from a training task: its algorithm, its training data and its validation."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, NotRequired, Protocol, TypedDict

import numpy as np
import torch
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm

from d2denv.tasks.placement.stretches import TraceRecord

from ..loading import RUN_WEIGHTS, load_agent
from ..mix import Mix, Part, read_mix
from ..placement.network import PlacementNetwork
from ..power.numpy_network import SumRateNetwork
from ..scheduling.numpy_network import NumpyNetwork
from ..weights import save_weights
from .settings import Settings

# The fractions of a stage during which the learning rate rises and falls.
_RISING = 0.02
_FALLING = 0.7


class Provenance(TypedDict):
    """What a run trains on. Its checkpoints and its agent's description store this.

    Attributes:
        env_id: The environment whose actions the policy takes.
        scenario: The keywords of the flags' scenario.
        trained_on: The parts of the mix, each with the keywords in which it differs from that.
        problems: The path and the checksum of the data set, if there is one.
        traces: By keyword, the file and the stretch of each trace that is replayed.
    """

    env_id: str
    scenario: Mapping[str, object]
    trained_on: Sequence[Part]
    problems: NotRequired[Mapping[str, object]]
    traces: NotRequired[Mapping[str, TraceRecord]]


class Validation(NamedTuple):
    """The measure of a run's progress, on phases that it never trains on.

    Attributes:
        score: Scores the policy as it is at the time of the call.
        references: The scores of up to three baselines, by name. The first counts as 100%.
        unit: The unit of a score, for the learning curve.
    """

    score: Callable[[], float]
    references: dict[str, float]
    unit: str


class TrainedNetwork(Protocol):
    """A torch module that can be saved as an agent."""

    @property
    def architecture(self) -> object: ...

    def load_state_dict(self, weights: Mapping[str, torch.Tensor], /) -> object: ...

    def to_numpy(self) -> NumpyNetwork | PlacementNetwork | SumRateNetwork: ...


class Trainer(ABC):
    """The task's part of one run. A subclass also sets `model` and `network` in its constructor.

    Args:
        settings: The run's flags.
        provenance: What the run trains on.
    """

    model: OnPolicyAlgorithm
    """The SB3 algorithm."""
    algorithm_name = "PPO"
    """What the progress bar calls that algorithm."""
    network: TrainedNetwork
    """The part of the model's policy that is saved as the agent."""
    samples_from_rng = True
    """Whether `rng` draws all training phases, so that saving its state is enough to resume."""
    warm_start_phases = 0
    """The number of phases that `imitate` must learn from before PPO starts."""

    def __init__(self, settings: Settings, provenance: Provenance) -> None:
        self.settings = settings
        self.provenance = provenance
        self.rng = np.random.default_rng(0)

    @abstractmethod
    def make_validation(self) -> Validation:
        """Draw the validation phases, and score the baselines on them."""

    def seed_phases(self, seed: int) -> None:
        """Draw the coming training phases from this seed."""
        self.rng.bit_generator.state = np.random.PCG64(seed).state

    def learning_rate(self, remaining: float) -> float:
        """Return PPO's learning rate when this fraction of the steps remains."""
        return self.settings.learning_rate * learning_rate_factor(remaining)

    def before_rollout(self) -> None:
        """Lower the weight of the entropy bonus, linearly to 0 at the last step."""
        remaining = 1.0 - self.model.num_timesteps / self.settings.timesteps
        self.model.ent_coef = self.settings.entropy * remaining

    def imitate(self, remaining: float) -> int:
        """Imitate an expert on fresh phases, and return how many.

        Args:
            remaining: The fraction of the warm start that remains.
        """
        raise NotImplementedError("this training task has no warm start")

    def start_from(self, name: str) -> Mapping[str, object]:
        """Load the weights of the agent with this name or path, and return its description.

        Raises:
            ValueError: The agent has another kind or size of neural network.
        """
        agent = load_agent(name)
        stored = getattr(agent, "numpy_network", None)
        if stored is None:
            raise ValueError(f"--start-from needs a graph or placement agent; {name} is neither")
        if stored.architecture != self.network.architecture:
            raise ValueError(f"--start-from {name} needs {stored.architecture.flags}")
        weights = {key: torch.tensor(array) for key, array in stored.weights.items()}
        self.network.load_state_dict(weights)
        return agent.description

    def save_agent(self, folder: Path, description: Mapping[str, object]) -> None:
        """Write the agent into the run's folder, with `description` of the run so far."""
        provenance = {**self.provenance, **description}
        save_weights(self.network.to_numpy(), folder / RUN_WEIGHTS, provenance)


def learning_rate_factor(remaining: float) -> float:
    """Return the fraction of the peak learning rate: a short rise, a plateau, then a fall to 0."""
    return max(0.0, min(1.0, 0.1 + (1.0 - remaining) / _RISING, remaining / _FALLING))


def training_mix(settings: Settings, saved: Provenance | None) -> Mix:
    """Return the scenarios to train on. A resumed run keeps its mix, even if the file is gone."""
    scenario = settings.scenario
    if saved is None and settings.mix is not None:
        return read_mix(Path(settings.mix), scenario)
    return Mix(scenario.keywords(), saved["trained_on"] if saved else [{}], type(scenario))
