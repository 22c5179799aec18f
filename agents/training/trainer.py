"""What a run needs from a training task: its algorithm, its training data and its validation."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, NotRequired, Protocol, TypedDict, cast

import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.policies import BasePolicy

from d2denv.core.drawn import stored_generator
from d2denv.core.stored import StoredGenerator
from d2denv.model.layout import Layout
from d2denv.model.problem import LinkProblem
from d2denv.readers.networks.data_sets import DataSet

from ..loading import RUN_WEIGHTS, load_agent
from ..mix import Mix, Part, read_mix
from ..networks import StoredNetwork
from ..weights import save_weights
from .settings import DataSetSettings, Settings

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
    traces: NotRequired[Mapping[str, Mapping[str, object]]]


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

    def to_numpy(self) -> StoredNetwork: ...


class TrainedPolicy(torch.nn.Module):
    """All that a run trains and keeps in its checkpoints, such as an actor and its critic."""

    optimizer: torch.optim.Optimizer


@dataclass
class LoopState:
    """The state of the loop in `loop.py`, under the names that an SB3 algorithm uses for it."""

    policy: TrainedPolicy | BasePolicy
    num_timesteps: int = 0
    ent_coef: float = 0.0  # the present weight of the entropy bonus
    logger: Logger = field(default_factory=lambda: Logger(None, []))

    def set_logger(self, logger: Logger) -> None:
        """Write the logs to this logger from now on."""
        self.logger = logger


class Trainer(ABC):
    """The task's part of one run. A subclass also sets `model` and `network` in its constructor.

    This class trains with any on-policy algorithm of SB3. Our own tasks use its subclass
    `GradientTrainer`, which has its own loop.

    Args:
        settings: The run's flags.
        provenance: What the run trains on.
    """

    model: OnPolicyAlgorithm | LoopState
    """The SB3 algorithm, or the state of our own loop."""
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

    def learn(self, on_rollout_start: Callable[[], None]) -> None:
        """Train until the model has taken --timesteps steps.

        Args:
            on_rollout_start: Is called before each rollout, and may save a checkpoint.
        """

        class Callback(BaseCallback):
            def _on_rollout_start(self) -> None:
                on_rollout_start()

            def _on_step(self) -> bool:
                return True

        model = cast(OnPolicyAlgorithm, self.model)
        steps = self.settings.timesteps - model.num_timesteps
        model.learn(steps, Callback(), reset_num_timesteps=False)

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
            raise ValueError(f"--start-from needs one of our networks, and {name} has none")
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


class SplitDataSet(NamedTuple):
    """The generators of the two parts, the training part's record, and the range of sizes."""

    training: StoredGenerator
    validation: StoredGenerator
    record: Mapping[str, object]
    sizes: list[int]

    def record_in(self, provenance: Provenance) -> None:
        """Note that the run trains on this data set."""
        provenance["trained_on"] = [{"matrix_links": self.sizes}]
        provenance["problems"] = self.record


def split_data_set(
    settings: DataSetSettings, problems: DataSet[LinkProblem | Layout], saved: Provenance | None
) -> SplitDataSet:
    """Hold out the last problems for validation.

    Raises:
        ValueError: There are too few problems, or they are not those of the resumed run.
    """
    if saved and saved["problems"]["sha256"] != problems.record()["sha256"]:
        raise ValueError(f"{problems.path} has changed since this run began; it cannot resume")
    if len(problems) < 2:
        raise ValueError(f"{problems.path}: training needs two problems, one to validate on")
    held_out = min(len(problems) - 1, max(1, round(settings.held_out * len(problems))))
    training = problems[:-held_out]
    generator = stored_generator(settings.scenario, training)
    validation = problems[-held_out:][: settings.validation_phases]
    # Reading every problem now finds a bad one before the run starts.
    sizes = [len(problem) for problem in problems]
    return SplitDataSet(
        generator,
        stored_generator(generator.settings, validation),
        training.record(),
        [min(sizes), max(sizes)],
    )
