"""A `LinkGraphPolicy` that was trained on a continuous environment, as an agent."""

import numpy as np
from stable_baselines3.common.policies import BasePolicy

from d2denv.model.estimation import ChannelLaw
from d2denv.model.problem import LinkProblem, refuse_weights
from d2denv.support.arrays import Floats
from d2denv.tasks.power.actions import PowerActions, scale_keywords
from d2denv.tasks.power.scenario import ContinuousScenario

from ..agent import Agent
from ..scheduling.agent import observe, policy_input_of
from ..scheduling.features import FEATURES
from ..scheduling.numpy_network import NumpyNetwork
from ..scheduling.policies import is_plain_graph_policy, network_of


class GraphPolicyPowerAgent(Agent):
    """Takes the policy's most likely action on a problem of any size, and returns watts.

    Args:
        network: The policy's network.
        actions: What its actions meant in training.
    """

    decides = (ContinuousScenario.decides,)

    def __init__(self, network: NumpyNetwork, actions: PowerActions) -> None:
        self._network = network
        self._actions = actions

    def __call__(self, problem: LinkProblem) -> Floats:
        """Return the powers of the problem's n links in watts, (n,)."""
        refuse_weights(problem, "this agent")
        features = FEATURES[self._network.architecture.features]
        given = policy_input_of(problem, features, "throughput", ChannelLaw())
        n = len(given.problem)
        action = np.full(len(problem), self._actions.off)
        action[:n] = np.tanh(self._network.logits(observe([given]))[0, :n] / 2.0)
        return self._actions.answer_of(
            self._actions.decode("action", action, action.shape), problem
        )


def agent_from_policy(policy: BasePolicy) -> Agent | None:
    """Take the network out of a graph policy. Return None for any other policy."""
    if not is_plain_graph_policy(policy):
        return None
    actions = PowerActions(**scale_keywords(policy.action_space))
    return GraphPolicyPowerAgent(network_of(policy).to_numpy(), actions)
