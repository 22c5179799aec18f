"""The agent for `D2DCachePlacement-v0` that remembers requests, and forecasts the popularity."""

import numpy as np

from d2denv.core.spaces import Observation
from d2denv.kernels.types import NO_FILE
from d2denv.model.scenario import BaseScenario
from d2denv.support.arrays import Ints
from d2denv.tasks.placement.parts import request_process_of
from d2denv.tasks.placement.scenario import PlacementScenario
from d2denv.tasks.placement.simulator import MOST_REQUESTS, features_in

from ..agent import Agent, Description
from ..scheduling.threads import one_blas_thread
from .help_distance import help_distance_in
from .memory_features import MemoryFeatures
from .memory_network import memory_logits
from .network import PlacementNetwork

# While no user has a neighbour, any help distance that reaches nobody will do.
_SHORTEST_HELP_DISTANCE = 1e-9


class MemoryAgent(Agent):
    """A placement policy with memory. Call it once per phase, and `reset` before each episode.

    It sees only the observations, and is told nothing about the scenario. Each environment that
    runs at the same time needs an agent of its own.

    Args:
        network: The trained network.
        description: How it was trained, as in the JSON file beside its weights.
    """

    decides = (PlacementScenario.decides,)
    needs_positions = True

    def __init__(self, network: PlacementNetwork, description: Description) -> None:
        self.numpy_network = network
        self.description = description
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
