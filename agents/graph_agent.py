"""The graph network as a scheduler."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch

from d2denv.kernels.observe import LINK_FEATURES
from d2denv.problem import LinkProblem
from d2denv.simulator.spaces import observe_problem
from d2denv.support.arrays import Bools

from .agent import Agent
from .episodes import Tensors, as_tensors, play_sequentially
from .network import LinkGraphNetwork
from .weights import load_weights


class GraphAgent(Agent):
    """A graph network, which takes problems of any size."""

    def __init__(self, network: LinkGraphNetwork, description: dict[str, Any]) -> None:
        self.network, self.description = network, description

    @classmethod
    def from_weights(cls, path: Path) -> "GraphAgent":
        """The agent in a pair of files, from the path of either."""
        agent = cls(*load_weights(path))
        agent.made_from = (path.with_suffix(".safetensors"),)
        return agent

    def __call__(self, problem: LinkProblem) -> Bools:
        observation = as_tensors([observe_problem(problem, max(1, len(problem)))])
        # One phase is too small to share out, and the answer must not depend on the threads.
        threads = torch.get_num_threads()
        torch.set_num_threads(1)
        try:
            return decide(self.network, observation, [problem])[0, : len(problem)]
        finally:
            torch.set_num_threads(threads)


@torch.inference_mode()
def decide(
    network: LinkGraphNetwork, observation: Tensors, problems: Sequence[LinkProblem]
) -> Bools:
    """The network's likeliest actions on a batch of phases: (phases, slots) admitted links."""
    if not network.sequential:
        return np.asarray(network(observation)[0] > 0.0)
    admitted = np.zeros((len(problems), observation["links"].shape[1] // LINK_FEATURES), np.bool_)
    for _ in play_sequentially(
        observation, problems, admitted, lambda seen: network(seen)[0].argmax(1)
    ):
        pass
    return admitted
