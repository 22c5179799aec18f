"""The graph network as a scheduler."""

import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Self

import numpy as np

from d2denv.model.estimation import ChannelLaw
from d2denv.model.problem import LinkProblem, kernel_links, refuse_weights
from d2denv.model.registry import env_record
from d2denv.model.scenario import OBJECTIVES, Scenario
from d2denv.support import checks
from d2denv.support.arrays import Bools, Floats32

from ..agent import Agent, Description
from .architecture import Architecture
from .features import FEATURES
from .inputs import decide, observe, policy_input_of
from .numpy_network import NumpyNetwork
from .threads import one_blas_thread

if TYPE_CHECKING:
    from .torch_network import LinkGraphNetwork

_CHANNEL_KEYWORDS = tuple(vars(ChannelLaw()))


class GraphAgent(Agent):
    """A scheduler that runs a trained graph network, on problems of any size.

    Args:
        network: The trained network.
        description: How it was trained, as in the JSON file beside its weights.
    """

    def __init__(self, network: NumpyNetwork, description: Description) -> None:
        self.numpy_network = network
        self.description = description
        self._features = FEATURES[network.architecture.features]
        trained = Scenario().keywords() | description.get("scenario", {})
        self._settings = {name: trained[name] for name in ("objective", *_CHANNEL_KEYWORDS)}
        # A network from plain SB3 training records no scenario, and was never told the settings.
        self._takes_settings = self._features.is_informed and "scenario" in description

    @classmethod
    def from_weights(cls, weights: Mapping[str, Floats32], description: Description) -> Self:
        """Build the agent that a pair of weights files holds."""
        env_id = description["env_id"]
        sequential = env_id == env_record(env_id).sequential_id
        sizes = (description[name] for name in ("width", "depth", "features"))
        return cls(NumpyNetwork(Architecture(sequential, *sizes), weights), description)

    @functools.cached_property
    def network(self) -> "LinkGraphNetwork":
        """A copy of the network in torch."""
        from .torch_network import LinkGraphNetwork

        return LinkGraphNetwork.from_numpy(self.numpy_network)

    def __call__(self, problem: LinkProblem, **settings: object) -> Bools:
        """Choose the links to admit.

        Args:
            problem: The phase, with n links.
            **settings: For informed features only: `objective`, `fading`, `shadowing_db` and
                `csi_error_db`. Each defaults to its value in the scenario of the training.

        Returns:
            The admitted links, (n,) bools.

        Raises:
            ValueError: If the problem has weights, or a setting is unknown or invalid.
        """
        refuse_weights(problem, "this agent")
        admitted = np.zeros(len(kernel_links(problem).tx), np.bool_)
        checks.known_keywords(settings, self._settings if self._takes_settings else ())
        objective, *channel = (self._settings | settings).values()
        checks.one_of("objective", objective, OBJECTIVES)
        given = policy_input_of(problem, self._features, str(objective), _channel_law(*channel))
        network = self.numpy_network
        with one_blas_thread():
            sequential = network.architecture.sequential
            [chosen] = decide(network.logits, sequential, observe([given]), [given.problem])
        admitted[: len(given.problem)] = chosen[: len(given.problem)]
        return admitted

    def settings_for(self, scenario: Scenario) -> dict[str, object]:
        if not self._takes_settings:
            return {}
        # Without estimation error the gains are known, so their distribution does not matter.
        names = self._settings if scenario.csi_error_db else ("objective", "csi_error_db")
        given = {name: getattr(scenario, name) for name in names}
        return {name: value for name, value in given.items() if value != self._settings[name]}


_channel_law = functools.lru_cache(maxsize=64)(ChannelLaw)
