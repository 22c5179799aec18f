"""The record of the agents that choose a set of links, in the cell or among pairs."""

from collections.abc import Callable

import numpy as np
from gymnasium import Space, spaces

from d2denv.core.spaces import NUM_NEIGHBOUR_FEATURES, NUM_OWN_FEATURES, observation_space
from d2denv.kernels.observe import BOUND, LINK_FEATURES
from d2denv.model.scenario import BaseScenario, Scenario
from d2denv.support import checks
from d2denv.wrappers import FlatObservation

from ..task import AgentTask, Sizes
from .agent import GraphAgent

_CountNeighbours = Callable[[Space[object]], int | None]

NOISY_CSI_AGENTS = ("ppo-noisy", "ppo-noisy-v2")
"""The schedulers that were trained for errors in the estimated gains."""
CELL_AGENTS = ("ppo", "ppo-sequential", "ppo-general")
"""The schedulers that every evaluation of `D2DCache-v0` includes."""


def central_sizes(observations: Space[object], actions: Space[object]) -> Sizes:
    """Return `num_users` and `max_links`, or as many of the two as the spaces show.

    A wrapper can give a scheduler any spaces, so this function accepts all of them.
    """
    sequential = isinstance(actions, spaces.Discrete)
    slots = spaces.flatdim(actions) - 1 if sequential else int(np.prod(actions.shape or 0))
    users = 0
    if isinstance(observations, spaces.Dict):
        lengths = {name: part.shape[-1] for name, part in observations.items() if part.shape}
        users = lengths.get("cache_hits", 0)
        slots = lengths.get("links", slots * LINK_FEATURES) // LINK_FEATURES
    elif 1 <= slots <= checks.MAX_LINKS and len(observations.shape or ()) == 1:
        users = _count_flattened_users(observations, slots, sequential)
    sizes = {"num_users": users, "max_links": slots}
    limits = {"num_users": checks.MAX_USERS, "max_links": checks.MAX_LINKS}
    return {name: size for name, size in sizes.items() if 1 <= size <= limits[name]}


def count_neighbours(observations: Space[object]) -> int | None:
    """Return how many neighbours one link's observation shows, or None for any other space."""
    size = int(np.prod(observations.shape or 0))
    neighbours, rest = divmod(size - NUM_OWN_FEATURES, NUM_NEIGHBOUR_FEATURES)
    fits = neighbours >= 0 and rest == 0 and observations == spaces.Box(-BOUND, BOUND, (size,))
    return neighbours if fits else None


def shared_sizes(
    observations: Space[object], actions: Space[object], count: _CountNeighbours = count_neighbours
) -> Sizes | None:
    """Recognise the spaces of one link. They fit any scenario, so they show no sizes."""
    is_on_off = isinstance(actions, spaces.Discrete) and actions.n == 2
    return {} if is_on_off and count(observations) is not None else None


def parallel_keywords(
    observations: Space[object], _: BaseScenario, count: _CountNeighbours = count_neighbours
) -> dict[str, object]:
    """Make every slot an agent, which sees as many neighbours as the policy did in training."""
    neighbours = count(observations)
    return {"fixed_agents": True} | ({} if neighbours is None else {"neighbours": neighbours})


def _count_flattened_users(observations: Space[object], slots: int, sequential: bool) -> int:
    """Return the users of a flattened observation, which has one entry per user, or else 0."""
    with_one_user = observation_space(1, slots, sequential=sequential)
    users = 1 + spaces.flatdim(observations) - spaces.flatdim(with_one_user)
    if not 1 <= users <= checks.MAX_USERS:
        return 0
    expected = FlatObservation.space_for(observation_space(users, slots, sequential=sequential))
    return users if observations == expected else 0


TASK = AgentTask(
    Scenario,
    shipped=(*CELL_AGENTS, *NOISY_CSI_AGENTS, "ppo-pairs"),
    from_weights=GraphAgent.from_weights,
    settings_type="d2denv.agents.training.settings:SchedulingSettings",
    trainer="d2denv.agents.scheduling.trainer:make_trainer",
    central_sizes=central_sizes,
    shared_sizes=shared_sizes,
    parallel_keywords=parallel_keywords,
    from_policy="d2denv.agents.scheduling.policies:agent_from_policy",
)
