"""Behaviour cloning of the searches, as a warm start before reinforcement learning."""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from d2denv.baselines.scheduling.rule_searches import quick_best
from d2denv.support.arrays import Bools

from ..architecture import UNUSED_LOGIT
from ..inputs import with_progress
from ..torch_network import LinkGraphNetwork, as_tensors
from .phases import Phase, PhaseGroup

_STATES_PER_PHASE = 4


def imitation_loss(
    network: LinkGraphNetwork, group: PhaseGroup, rng: np.random.Generator
) -> Tensor:
    """Return the cross-entropy between each link's logit and whether it is in the best set.

    A sequential network is shown states in which a part of the best set is already admitted. It
    also learns to stop once the whole set is admitted.

    Args:
        network: The neural network in training.
        group: The phases to learn from.
        rng: Draws the states for a sequential network.
    """
    best = np.zeros((len(group.phases), group.slots), np.bool_)
    for row, phase in zip(best, group.phases, strict=True):
        row[: phase.num_links] = _best_set(phase)
    observation = group.observation
    targets = best
    if network.sequential:
        phases = np.repeat(np.arange(len(best)), _STATES_PER_PHASE)
        admitted = np.concatenate([_partial_sets(links, rng) for links in best])
        observation = with_progress(observation, group.problems, phases, admitted)
        targets = np.column_stack((best[phases], (admitted == best[phases]).all(1)))
    logits, _ = network(as_tensors(observation))
    losses = functional.binary_cross_entropy_with_logits(
        logits, torch.from_numpy(targets).float(), reduction="none"
    )
    return torch.where(logits > UNUSED_LOGIT, losses, 0.0).sum(1).mean()


def _best_set(phase: Phase) -> Bools:
    """Search the links that the policy sees, using their true gains."""
    whole = phase.batch.true_problem(phase.row)
    problem = whole.subset(np.arange(len(whole)) < phase.num_links)
    return quick_best(problem, phase.scenario.objective)


def _partial_sets(best: Bools, rng: np.random.Generator) -> Bools:
    """Draw (states, slots) subsets of `best`. They favour its strong links, and large sizes."""
    members = np.flatnonzero(best)
    states = np.zeros((_STATES_PER_PHASE, len(best)), np.bool_)
    # Stratified sampling spreads the sizes of the subsets over the whole range.
    quantiles = (np.arange(_STATES_PER_PHASE) + rng.random()) / _STATES_PER_PHASE
    for state, quantile in zip(states, quantiles, strict=True):
        # Links are numbered from the strongest, so this is a noisy order by strength.
        order = np.argsort((members + 1.0) * rng.lognormal(0.0, 0.5, len(members)))
        missing = int(quantile**1.5 * (len(members) + 1))
        state[members[order[: len(members) - missing]]] = True
    return states
