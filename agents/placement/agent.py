"""The agents of `D2DCachePlacement-v0`: one sees only the present, and one remembers requests."""

import math
from collections.abc import Mapping

import numpy as np

from d2denv.core.spaces import Observation
from d2denv.kernels.types import NO_FILE
from d2denv.model.scenario import BaseScenario
from d2denv.support.arrays import Floats, Floats32, Ints
from d2denv.tasks.placement.movement import is_absent
from d2denv.tasks.placement.observation import CLOSE_USERS, USERS
from d2denv.tasks.placement.parts import request_process_of
from d2denv.tasks.placement.scenario import PlacementScenario
from d2denv.tasks.placement.simulator import MOST_REQUESTS, features_in

from ..agent import Agent, Description
from ..networks import NetworkAgent, one_blas_thread
from ..perceptrons import Perceptrons
from .memory_network import MEMORY_FORMAT_VERSION, MemoryArchitecture, MemoryFeatures, memory_logits
from .network import PlacementArchitecture, logits_of

# While no user has a neighbour, any help distance that reaches nobody will do.
_SHORTEST_HELP_DISTANCE = 1e-9
# A help distance of this many cell sides reaches everyone, and makes every link a short one.
_LONGEST = 100.0


class PlacementAgent(NetworkAgent[Perceptrons]):
    """A policy for any number of users and any cache size. `agent(observation)` is the action."""

    decides = (PlacementScenario.decides,)

    def __call__(self, observation: Observation) -> Ints:  # type: ignore[override]
        with one_blas_thread():
            logits = logits_of(np, self.numpy_network.weights, features_in(observation))
        return np.asarray(logits.argmax(1))


class MemoryAgent(NetworkAgent[Perceptrons]):
    """A placement policy with memory. Call it once per phase, and `reset` before each episode.

    It sees only the observations, and is told nothing about the scenario. Each environment that
    runs at the same time needs an agent of its own.
    """

    decides = (PlacementScenario.decides,)
    needs_positions = True

    def __init__(self, network: Perceptrons, description: Description) -> None:
        super().__init__(network, description)
        self.reset()

    def reset(self) -> None:
        """Forget the last episode."""
        self._memory = MemoryFeatures(self.numpy_network.weights)
        self._help_distance: float | None = None
        self._requests_so_far = 0.0

    def __call__(self, observation: Observation) -> Ints:  # type: ignore[override]
        """Decide one phase.

        Args:
            observation: The observation of one `D2DCachePlacement-v0`.

        Returns:
            (num_users,) the action.

        Raises:
            ValueError: If it is no such observation, has no positions, or is not the next one of
                the same episode.
        """
        observed = features_in(observation)
        received = np.asarray(observation["received"], np.int64)
        cached = np.asarray(observation["cached"], np.int64).reshape(len(received), -1)
        position = np.asarray(observation["positions"], np.float64).reshape(-1, 2)
        if len(position) > 1 and not position.any():
            raise ValueError("this agent needs the users' positions, and the observation has none")
        self._check_order(observation, int(np.count_nonzero(received != NO_FILE)))
        self._help_distance = self._help_distance or help_distance_in(observed, position)
        help_distance = self._help_distance or _SHORTEST_HELP_DISTANCE
        with one_blas_thread():
            features = self._memory.update(position, received, cached, help_distance)
            return np.asarray(memory_logits(np, self.numpy_network.weights, features).argmax(1))

    def outside_training(self, scenario: BaseScenario, is_matrix: bool = False) -> list[str]:
        # Without Zipf's law `num_files` only bounds the file numbers, which this agent ignores.
        if (
            isinstance(scenario, PlacementScenario)
            and not request_process_of(scenario).follows_zipf
        ):
            scenario = scenario.with_keywords(num_files=PlacementScenario.num_files)
        return super().outside_training(scenario, is_matrix)

    def _check_order(self, observation: Observation, new_requests: int) -> None:
        """Refuse to count a phase twice, or to carry one episode's counts into another."""
        counts = np.asarray(observation["request_counts"])
        total = float(counts.sum(dtype=np.float64))
        if total < self._requests_so_far + new_requests and counts.max() < MOST_REQUESTS:
            raise ValueError(
                "this agent remembers requests, and the observation does not follow the last one: "
                "call agent.reset() before each episode, call the agent once per step, and load "
                "one agent for each environment"
            )
        self._requests_so_far = total


def placement_agent(network: Perceptrons, description: Description) -> PlacementAgent | MemoryAgent:
    """Return the agent that runs this network."""
    has_memory = isinstance(network.architecture, MemoryArchitecture)
    return (MemoryAgent if has_memory else PlacementAgent)(network, description)


def agent_from_weights(weights: Mapping[str, Floats32], description: Description) -> Agent:
    """Build the placement agent that a pair of weights files holds."""
    has_memory = description["format_version"] == MEMORY_FORMAT_VERSION
    architecture_type = MemoryArchitecture if has_memory else PlacementArchitecture
    architecture = architecture_type(description["width"], description["depth"])
    return placement_agent(Perceptrons(architecture, weights), description)


def help_distance_in(features: Floats32, position: Floats) -> float | None:
    """Return the help distance divided by the side of the cell, or None if it reaches nobody.

    The observation gives a user's number n of neighbours within the help distance r, and their
    closeness, c = the sum of (1 - (d / r)^2)^2. The neighbours are the n nearest users, so their
    distances d are known, and c is a quadratic in 1 / r^2. So the agent needs no scenario.

    Args:
        features: (K, 1 + C, FILE_FEATURES), the observation's features.
        position: (K, 2), the observation's positions.
    """
    user, column = np.unravel_index(features[..., USERS].argmax(), features.shape[:2])
    count = round(10.0 ** float(features[user, column, USERS]) - 1.0)
    if count == 0:
        return None
    closeness = 10.0 ** float(features[user, column, CLOSE_USERS]) - 1.0
    others = position[~is_absent(position, 1.0)]
    squared = np.sort(np.square(others - position[user]).sum(1))[1 : count + 1]
    shortfall = count - closeness
    if shortfall <= 0.0 or not squared.any():
        return _LONGEST
    discriminant = max(squared.sum() ** 2 - np.square(squared).sum() * shortfall, 0.0)
    return min(math.sqrt((squared.sum() + math.sqrt(discriminant)) / shortfall), _LONGEST)
