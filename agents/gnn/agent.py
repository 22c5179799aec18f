"""The graph network as a scheduler."""

import functools
from typing import TYPE_CHECKING, Any

import numpy as np
import threadpoolctl  # type: ignore[import-untyped]

from d2denv.estimation import ChannelLaw
from d2denv.problem import LinkProblem, kernel_links, refuse_weights
from d2denv.scenario import OBJECTIVES, Scenario
from d2denv.support import checks
from d2denv.support.arrays import Bools

from ..agent import Agent
from .features import FEATURES
from .inputs import decide, observe, policy_input_of
from .numpy_network import NumpyNetwork

if TYPE_CHECKING:
    from .torch_network import LinkGraphNetwork

_CHANNEL_KEYWORDS = tuple(vars(ChannelLaw()))


class GraphAgent(Agent):
    """A graph network, which takes problems of any size."""

    def __init__(self, network: NumpyNetwork, description: dict[str, Any]) -> None:
        self.numpy_network, self.description = network, description
        self._features = FEATURES[network.architecture.features]
        trained = Scenario().keywords() | description.get("scenario", {})
        self._settings = {name: trained[name] for name in ("objective", *_CHANNEL_KEYWORDS)}
        # SB3's own training, which leaves no scenario, shows a network the observation alone.
        self._takes_settings = self._features.is_informed and "scenario" in description

    @functools.cached_property
    def network(self) -> "LinkGraphNetwork":
        """A copy of the network in torch."""
        from .torch_network import LinkGraphNetwork

        return LinkGraphNetwork.from_numpy(self.numpy_network)

    def __call__(self, problem: LinkProblem, **settings: Any) -> Bools:
        """With the general features, `settings` are `objective`, `fading`, `shadowing_db` and
        `csi_error_db`. One that is left out is as in the scenario of the training."""
        refuse_weights(problem, "this agent")
        n, network = len(kernel_links(problem).tx), self.numpy_network
        checks.known_keywords(settings, self._settings if self._takes_settings else ())
        objective, *channel = (self._settings | settings).values()
        checks.one_of("objective", objective, OBJECTIVES)
        sight = policy_input_of(problem, self._features, objective, _law(*channel))
        # One phase is too small to share out, and the answer must not depend on the threads.
        with _libraries().limit(limits=1, user_api="blas"):
            sequential = network.architecture.sequential
            [chosen] = decide(network.logits, sequential, observe([sight]), [sight.problem])
        admitted = np.zeros(n, np.bool_)
        admitted[: len(sight.problem)] = chosen[: len(sight.problem)]
        return admitted

    def settings_for(self, scenario: Scenario) -> dict[str, Any]:
        if not self._takes_settings:
            return {}
        # Without error the gains are known, however they came about.
        names = self._settings if scenario.csi_error_db else ("objective", "csi_error_db")
        given = {name: getattr(scenario, name) for name in names}
        return {name: value for name, value in given.items() if value != self._settings[name]}


_law = functools.lru_cache(maxsize=64)(ChannelLaw)
_libraries = functools.cache(threadpoolctl.ThreadpoolController)
