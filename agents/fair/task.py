"""The record of the agents of `D2DPairsFair-v0`."""

import numpy as np
from gymnasium import Space, spaces

from d2denv.support import checks
from d2denv.tasks.fair.batch import local_space, observation_space
from d2denv.tasks.fair.scenario import FairScenario
from d2denv.wrappers import FlatObservation

from ..task import AgentTask, Sizes
from .agent import FairAgent


def central_sizes(observations: Space[object], actions: Space[object]) -> Sizes | None:
    """Return `num_links`, or None unless these are the environment's own or flattened spaces."""
    num_links = int(np.prod(actions.shape or 0))
    # The second test spares other models the making of a space that may be very large.
    if not 1 <= num_links <= checks.MAX_LINKS or spaces.flatdim(observations) < 2 * num_links**2:
        return None
    own = observation_space(num_links)
    is_ours = observations in (own, FlatObservation.space_for(own))
    return {"num_links": num_links} if is_ours else None


def shared_sizes(observations: Space[object], actions: Space[object]) -> Sizes | None:
    """Recognise the spaces of one link. They fit any scenario, so they show no sizes."""
    is_on_off = isinstance(actions, spaces.Discrete) and actions.n == 2
    return {} if is_on_off and _count_neighbours(observations) is not None else None


def parallel_keywords(observations: Space[object]) -> dict[str, object]:
    """Make every slot an agent, which sees as many neighbours as the policy did in training."""
    neighbours = _count_neighbours(observations)
    return {"fixed_agents": True} | ({} if neighbours is None else {"neighbours": neighbours})


def _count_neighbours(observations: Space[object]) -> int | None:
    size = int(np.prod(observations.shape or 0))
    own_size = spaces.flatdim(local_space(0))
    neighbours = (size - own_size) // (spaces.flatdim(local_space(1)) - own_size)
    return neighbours if neighbours >= 0 and observations == local_space(neighbours) else None


TASK = AgentTask(
    FairScenario,
    shipped=("gnn-fair",),
    from_weights=FairAgent.from_weights,
    settings_type="d2denv.agents.fair.settings:FairSettings",
    trainer="d2denv.agents.fair.trainer:FairTrainer",
    central_sizes=central_sizes,
    shared_sizes=shared_sizes,
    parallel_keywords=parallel_keywords,
)
