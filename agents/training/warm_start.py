"""Imitating the searches before reinforcement learning."""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from d2denv.baselines.rule_searches import quick_best
from d2denv.support.arrays import Bools

from ..gnn.architecture import UNUSED_LOGIT
from ..gnn.inputs import with_progress
from ..gnn.torch_network import LinkGraphNetwork, as_tensors
from .phases import Phase, PhaseGroup

_STATES_PER_PHASE = 4


def imitation_loss(
    network: LinkGraphNetwork, group: PhaseGroup, generator: np.random.Generator
) -> Tensor:
    """Cross-entropy between each logit and whether that link is in the best set.

    A sequential network sees states on the way to that set, and learns to stop once it is whole.
    """
    best = np.zeros((len(group.phases), group.slots), np.bool_)
    for row, phase in zip(best, group.phases, strict=True):
        row[: len(phase.sight.problem)] = _best_set(phase)
    observation, targets = group.observation, best
    if network.sequential:
        phases = np.repeat(np.arange(len(best)), _STATES_PER_PHASE)
        admitted = np.concatenate([_states_toward(one, generator) for one in best])
        observation = with_progress(observation, group.problems, phases, admitted)
        targets = np.column_stack((best[phases], (admitted == best[phases]).all(1)))
    logits, _ = network(as_tensors(observation))
    losses = functional.binary_cross_entropy_with_logits(
        logits, torch.from_numpy(targets).float(), reduction="none"
    )
    return torch.where(logits > UNUSED_LOGIT, losses, 0.0).sum(1).mean()


def _best_set(phase: Phase) -> Bools:
    """Of the links that the network is shown, by their true gains."""
    whole = phase.batch.true_problem(phase.row)
    problem = whole.subset(np.arange(len(whole)) < len(phase.sight.problem))
    return quick_best(problem, phase.scenario.objective)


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
