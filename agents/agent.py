"""Trained policies as schedulers."""

import os
import zipfile
from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.save_util import load_from_zip_file

from d2denv.kernels.observe import LINK_FEATURES
from d2denv.problem import LinkProblem
from d2denv.simulator.spaces import Observation, observe_problem, observe_progress
from d2denv.support.arrays import Bools

from .episodes import Tensors, as_tensors, play_sequentially
from .network import LinkGraphNetwork
from .policies import LinkGraphPolicy, MaskableLinkGraphPolicy, network_of
from .shipped import SHIPPED_AGENTS, WEIGHTS_FOLDER
from .weights import load_weights

RUN_WEIGHTS = "agent.safetensors"
RUN_MODEL = "model.zip"


class Agent(ABC):
    """A scheduler: `agent(problem)` gives the admitted links, (n,) bools. Deterministic."""

    description: dict[str, Any]

    @abstractmethod
    def __call__(self, problem: LinkProblem) -> Bools: ...


class GraphAgent(Agent):
    """A graph network, which takes problems of any size."""

    def __init__(self, network: LinkGraphNetwork, description: dict[str, Any]) -> None:
        self.network, self.description = network, description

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


class StockAgent(Agent):
    """Any other SB3 policy. It is tied to the `num_users` and `max_links` of its training."""

    def __init__(self, policy: Any, description: dict[str, Any]) -> None:
        self.policy, self.description = policy, description
        self._slots = policy.observation_space["links"].shape[0] // LINK_FEATURES
        self._num_users = policy.observation_space["cache_hits"].shape[0]

    def __call__(self, problem: LinkProblem) -> Bools:
        """A problem has no positions or cache hits, so the policy sees zeros for them."""
        return self.schedule_observed(
            problem, observe_problem(problem, self._slots, self._num_users)
        )

    def schedule_observed(self, problem: LinkProblem, observation: Observation) -> Bools:
        """Decide from the environment's whole observation. The evaluation prefers this."""
        sizes = len(observation["cache_hits"]), len(observation["links"]) // LINK_FEATURES
        if sizes != (self._num_users, self._slots):
            raise ValueError(
                f"this model needs num_users={self._num_users} and max_links={self._slots}, "
                f"as in its training; got {sizes[0]} and {sizes[1]}"
            )
        if not isinstance(self.policy.action_space, spaces.Discrete):
            action = self.policy.predict(observation, deterministic=True)[0]
            return np.asarray(action[: len(problem)] == 1)
        admitted = np.zeros(self._slots, np.bool_)
        while True:
            seen = observation | observe_progress(problem, admitted)
            legal = np.append(seen["allowed"] == 1, True)
            maskable = isinstance(self.policy, MaskableActorCriticPolicy)
            masks = {"action_masks": legal} if maskable else {}
            slot = int(self.policy.predict(seen, deterministic=True, **masks)[0])
            if slot == self._slots or not legal[slot]:
                return admitted[: len(problem)]
            admitted[slot] = True


def load_agent(name: str | os.PathLike[str]) -> Agent:
    """A shipped agent by name, or one from a run's folder, a weights file or an SB3 zip.

    Loading a zip runs the pickled code inside it. The other forms run none.
    """
    path = WEIGHTS_FOLDER / f"{name}.safetensors" if name in SHIPPED_AGENTS else Path(name)
    if path.is_dir():
        saved = [path / file for file in (RUN_WEIGHTS, RUN_MODEL) if (path / file).exists()]
        if not saved:
            raise ValueError(f"the folder {path} holds neither {RUN_WEIGHTS} nor {RUN_MODEL}")
        path = saved[0]
    if path.suffix in (".safetensors", ".json"):
        return GraphAgent(*load_weights(path))
    for candidate in (path, Path(f"{path}.zip")):  # SB3 adds the suffix when it saves
        if candidate.is_file():
            return _load_zip(candidate)
    raise ValueError(
        f"agent must be one of {', '.join(SHIPPED_AGENTS)}, or an existing path; got {str(name)!r}"
    )


def _load_zip(path: Path) -> Agent:
    """Rebuild just the policy: loading the algorithm would reseed the global generators."""
    if not zipfile.is_zipfile(path):
        raise ValueError(f"{path} is cut off, or is not a Stable-Baselines3 zip")
    try:
        data, parameters, _ = load_from_zip_file(path, device="cpu")
    except Exception as error:  # unpickling can fail in any way
        raise ValueError(f"{path} cannot be loaded: {error!r}") from error
    space = (data or {}).get("observation_space")
    if data is None or not isinstance(space, spaces.Dict) or "csi" not in space.spaces:
        raise ValueError(f"{path} is not a model trained on the observations of d2denv")
    with torch.random.fork_rng(devices=[]):
        policy = data["policy_class"](
            space, data["action_space"], lambda _: 0.0, **data["policy_kwargs"]
        )
    policy.load_state_dict(parameters["policy"])
    description = {"steps": data["num_timesteps"]}
    if isinstance(policy, LinkGraphPolicy | MaskableLinkGraphPolicy):
        return GraphAgent(network_of(policy), description)
    return StockAgent(policy, description)
