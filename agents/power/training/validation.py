"""Scoring the network during training, on phases or episodes that it never trains on."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from d2denv import baselines
from d2denv.core.batch import PhaseBatch
from d2denv.core.generators import PhaseGenerator
from d2denv.model.power import allocation_at
from d2denv.model.problem import LinkProblem
from d2denv.support.arrays import Bools, Floats
from d2denv.tasks.fair.batch import FairBatch
from d2denv.tasks.fair.problem import FairProblem

from ...training.trainer import Validation
from ..agent import FairAgent, PowerAgent
from .algorithm import TorchSumRateNetwork
from .data import play_slot

_SEARCH_LIMIT_S = 0.5


def power_validation(
    network: TorchSumRateNetwork, generator: PhaseGenerator, keys: Sequence[int]
) -> Validation:
    """Measure the mean weighted sum rate in the first phase of each key's episode."""
    batch = PhaseBatch(generator, len(keys))
    batch.start(keys)
    seen = list(map(batch.problem, batch.rows.tolist()))
    true = list(map(batch.true_problem, batch.rows.tolist()))

    def mean_reward(powers_w: Iterable[Floats]) -> float:
        return float(np.mean([one.weighted_sum_rate for one in map(allocation_at, true, powers_w)]))

    best_known = (baselines.free_power(one, _SEARCH_LIMIT_S).power_w for one in true)
    references = {
        "best known": mean_reward(best_known),
        "wmmse": mean_reward(baselines.wmmse(one).power_w for one in seen),
    }
    return Validation(
        lambda: mean_reward(map(PowerAgent(network.to_numpy(), {}), seen)), references, "bit/s/Hz"
    )


def fair_validation(
    network: TorchSumRateNetwork, generator: PhaseGenerator, keys: Sequence[int]
) -> Validation:
    """Measure the mean fair rate of the keys' episodes. The baselines see the expected gains."""

    def mean_fair_rate(scheduler: Callable[[FairProblem], Bools]) -> float:
        return float(np.mean([_fair_rate(scheduler, generator, key) for key in keys]))

    def on_expected_gains(scheduler: Callable[[LinkProblem], Bools]) -> float:
        return mean_fair_rate(lambda problem: scheduler(problem.expected()))

    references = {
        "local search": on_expected_gains(baselines.local_search),
        "greedy": on_expected_gains(baselines.greedy),
    }
    return Validation(
        lambda: mean_fair_rate(FairAgent(network.to_numpy(), {})), references, "bit/s/Hz per link"
    )


def _fair_rate(
    scheduler: Callable[[FairProblem], Bools], generator: PhaseGenerator, key: int
) -> float:
    batch = FairBatch(generator, 1)
    batch.start([key])
    while batch.slots_left.all():
        problem = batch.problem(0)
        assert isinstance(problem, FairProblem)
        play_slot(batch, scheduler(problem)[None])
    return batch.fair_rate(0)
