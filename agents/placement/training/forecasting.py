"""Teaching the forecast of a placement agent with memory, by the likelihood of later requests.

Requests do not depend on what users cache. So this needs no policy and no deliveries, and it is
far cheaper than reinforcement learning.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from d2denv.kernels.types import NO_FILE
from d2denv.model.seeds import next_key
from d2denv.support.arrays import Floats, Floats32, Ints
from d2denv.tasks.placement.scenario import PlacementScenario
from d2denv.tasks.placement.simulator import PlacementBatch

from ..memory_network import FORECAST_DISCOUNTS, forecast_log_counts
from ..request_history import LOG_COUNT, RequestHistory

_PHASES_PER_EPISODE = 16
_FILES_PER_PHASE = 192
_EXAMPLES_PER_BATCH = 1024
# Later requests have too little weight to be worth counting.
_LONGEST_HORIZON = 60


class Examples(NamedTuple):
    """n files at some moments, and what became of them."""

    inputs: Floats32  # (n, FORECAST_INPUTS)
    later_counts: Floats32  # (n, 2), the file's discounted share of the later requests, as a count


def draw_examples(scenario: PlacementScenario, rng: np.random.Generator) -> Examples:
    """Draw the requests of one episode, and return examples from some of its phases."""
    batch = PlacementBatch(scenario, 1)
    batch.start([next_key(rng)], batch.phases.rows)
    first_caches = batch.states.cached[0].copy()
    requests = batch.skip_through_requests()[0]
    # Early phases are chosen more often, because caches change most in them.
    chosen = (rng.random(_PHASES_PER_EPISODE) ** 1.5 * (len(requests) - 1)).astype(np.int64)
    history = RequestHistory()
    examples = []
    for phase in range(chosen.max() + 1):
        history.update(requests[phase], first_caches)
        for _ in range(np.count_nonzero(chosen == phase)):
            files = _choose_files(requests[: phase + 1], first_caches, rng)
            shares = _later_shares(requests[phase + 1 :], files)
            later_counts = (shares * math.exp(history.log_total)).astype(np.float32)
            examples.append(Examples(history.inputs(files), later_counts))
    return Examples._make(map(np.concatenate, zip(*examples, strict=True)))


def _choose_files(requests: Ints, first_caches: Ints, rng: np.random.Generator) -> Ints:
    """Choose files such as users have: just received, received earlier, or held from the start."""
    sources = (requests[-1], 0.45), (requests[-40:], 0.45), (first_caches, 0.1)
    files = np.concatenate(
        [rng.choice(pool.ravel(), round(share * _FILES_PER_PHASE)) for pool, share in sources]
    )
    return np.asarray(files[files != NO_FILE])


def _later_shares(later: Ints, files: Ints) -> Floats:
    """Return (files, 2): each file's share of the `later` requests, under each discount."""
    later = later[:_LONGEST_HORIZON]
    shares = np.empty((len(files), len(FORECAST_DISCOUNTS)))
    for column, discount in enumerate(FORECAST_DISCOUNTS):
        weights = np.repeat(discount ** np.arange(len(later)), later.shape[1])
        counts = np.bincount(later.ravel() - NO_FILE, weights, files.max(initial=0) + 2)[1:]
        shares[:, column] = counts[files] / max(counts.sum(), 1e-300)
    return shares


def forecast_loss(weights: Mapping[str, Tensor], inputs: Tensor, later_counts: Tensor) -> Tensor:
    """Return the mean negative Poisson log-likelihood of the later counts, up to a constant.

    A popular file is chosen more often, and its likelihood is steeper too. Dividing by its count
    so far removes one of the two, so that a few top files do not decide the loss.
    """
    log_counts = forecast_log_counts(torch, weights, inputs)
    loss = log_counts.exp() - later_counts * log_counts
    return (loss / (inputs[:, LOG_COUNT, None].exp() + 4.0)).mean()


def fit_forecast(
    weights: Mapping[str, Tensor],
    optimizer: torch.optim.Optimizer,
    episodes: Sequence[Examples],
    rng: np.random.Generator,
) -> None:
    """Make two passes through the examples of these episodes, each in a random order."""
    inputs, later_counts = (
        torch.from_numpy(np.concatenate(one)) for one in zip(*episodes, strict=True)
    )
    for _ in range(2):
        order = torch.from_numpy(rng.permutation(len(inputs)))
        for part in torch.split(order, _EXAMPLES_PER_BATCH):
            optimizer.zero_grad()
            forecast_loss(weights, inputs[part], later_counts[part]).backward()  # type: ignore[no-untyped-call]
            torch.nn.utils.clip_grad_norm_(weights.values(), 1.0)
            optimizer.step()
