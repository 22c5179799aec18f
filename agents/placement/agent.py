"""The shared network as a policy for `D2DCachePlacement-v0`."""

from typing import Any

import numpy as np

from d2denv.placement.simulator import features_in
from d2denv.placement_scenario import PlacementScenario

from ..agent import Agent
from .network import PlacementNetwork


class PlacementAgent(Agent):
    """`agent(observation)` gives the action, for any number of users and any cache size."""

    decides = (PlacementScenario.decides,)

    def __init__(self, network: PlacementNetwork, description: dict[str, Any]) -> None:
        self.numpy_network, self.description = network, description

    def __call__(self, observation: Any) -> Any:
        return np.argmax(self.numpy_network.logits(features_in(observation)), axis=1)
