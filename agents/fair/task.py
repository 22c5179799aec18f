"""The record of the agents of `D2DPairsFair-v0`."""

import functools

import numpy as np
from gymnasium import Space, spaces

from d2denv.support import checks
from d2denv.tasks.fair.batch import local_space, observation_space
from d2denv.tasks.fair.scenario import FairScenario
from d2denv.wrappers import FlatObservation

from ..scheduling.task import parallel_keywords, shared_sizes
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
    shared_sizes=functools.partial(shared_sizes, count=_count_neighbours),
    parallel_keywords=functools.partial(parallel_keywords, count=_count_neighbours),
)
