"""Imitating the searches before reinforcement learning."""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from d2denv.baselines import exhaustive, local_search
from d2denv.support.arrays import Bools

from ..episodes import PhaseGroup, with_progress
from ..network import UNUSED_LOGIT, LinkGraphNetwork

# Larger phases take too long to prove, and get local search's answer.
_MOST_LINKS_PROVEN = 36
_STATES_PER_PHASE = 4


def imitation_loss(
    network: LinkGraphNetwork, group: PhaseGroup, generator: np.random.Generator
) -> Tensor:
    """Cross-entropy between each logit and whether that link is in the best set.

    A sequential network sees states on the way to that set, and learns to stop once it is whole.
    """
    best = np.zeros((len(group.rows), group.slots), np.bool_)
    for phase, row in enumerate(group.rows.tolist()):
        problem = group.batch.true_problem(row)
        small = len(problem) <= _MOST_LINKS_PROVEN
        best[phase, : len(problem)] = (
            exhaustive(problem) if small else local_search(problem, starts=1)
        )
    observation, targets = group.observation, best
    if network.sequential:
        phases = np.repeat(np.arange(len(best)), _STATES_PER_PHASE)
        admitted = np.concatenate([_states_toward(one, generator) for one in best])
        observation = with_progress(observation, group.problems(), phases, admitted)
        targets = np.column_stack((best[phases], (admitted == best[phases]).all(1)))
    logits, _ = network(observation)
    losses = functional.binary_cross_entropy_with_logits(
        logits, torch.from_numpy(targets).float(), reduction="none"
    )
    return torch.where(logits > UNUSED_LOGIT, losses, 0.0).sum(1).mean()


def _states_toward(best: Bools, generator: np.random.Generator) -> Bools:
    """Subsets of `best`, (states, slots): mostly its strongest links, and often nearly all."""
    members = np.flatnonzero(best)
    states = np.zeros((_STATES_PER_PHASE, len(best)), np.bool_)
    strata = (np.arange(_STATES_PER_PHASE) + generator.random()) / _STATES_PER_PHASE
    for state, stratum in zip(states, strata, strict=True):
        order = np.argsort((members + 1.0) * generator.lognormal(0.0, 0.5, len(members)))
        missing = int(stratum**1.5 * (len(members) + 1))
        state[members[order[: len(members) - missing]]] = True
    return states
