"""The shared network as a policy for `D2DCachePlacement-v0`."""

from collections.abc import Mapping

import numpy as np

from d2denv.core.spaces import Observation
from d2denv.support.arrays import Floats32, Ints
from d2denv.tasks.placement.scenario import PlacementScenario
from d2denv.tasks.placement.simulator import features_in

from ..agent import Agent, Description
from ..scheduling.threads import one_blas_thread
from .memory_agent import MemoryAgent
from .memory_network import MEMORY_FORMAT_VERSION, MemoryArchitecture
from .network import PlacementArchitecture, PlacementNetwork, logits_of


class PlacementAgent(Agent):
    """A policy for any number of users and any cache size: `agent(observation)` gives the action.

    Args:
        network: The trained network.
        description: How it was trained, as in the JSON file beside its weights.
    """

    decides = (PlacementScenario.decides,)

    def __init__(self, network: PlacementNetwork, description: Description) -> None:
        self.numpy_network = network
        self.description = description

    def __call__(self, observation: Observation) -> Ints:  # type: ignore[override]
        with one_blas_thread():
            logits = logits_of(np, self.numpy_network.weights, features_in(observation))
        return np.asarray(logits.argmax(1))


def placement_agent(
    network: PlacementNetwork, description: Description
) -> PlacementAgent | MemoryAgent:
    """Return the agent that runs this network."""
    has_memory = isinstance(network.architecture, MemoryArchitecture)
    return (MemoryAgent if has_memory else PlacementAgent)(network, description)


def agent_from_weights(weights: Mapping[str, Floats32], description: Description) -> Agent:
    """Build the placement agent that a pair of weights files holds."""
    has_memory = description["format_version"] == MEMORY_FORMAT_VERSION
    architecture_type = MemoryArchitecture if has_memory else PlacementArchitecture
    architecture = architecture_type(description["width"], description["depth"])
    return placement_agent(PlacementNetwork(architecture, weights), description)
