"""The shared network as a policy for `D2DCachePlacement-v0`."""

from collections.abc import Mapping
from typing import Self

import numpy as np

from d2denv.placement.simulator import features_in
from d2denv.placement_scenario import PlacementScenario
from d2denv.simulator.spaces import Observation
from d2denv.support.arrays import Floats32, Ints

from ..agent import Agent, Description
from .network import PlacementArchitecture, PlacementNetwork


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

    @classmethod
    def from_weights(cls, weights: Mapping[str, Floats32], description: Description) -> Self:
        """Build the agent that a pair of weights files holds."""
        architecture = PlacementArchitecture(description["width"], description["depth"])
        return cls(PlacementNetwork(architecture, weights), description)

    def __call__(self, observation: Observation) -> Ints:  # type: ignore[override]
        return np.asarray(self.numpy_network.logits(features_in(observation)).argmax(1))
