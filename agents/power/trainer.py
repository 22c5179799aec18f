"""Training the sum-rate network by the gradient of the weighted sum rate, with no critic."""

from collections.abc import Iterable, Iterator, Sequence
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor

from d2denv.baselines import free_power, wmmse
from d2denv.core.batch import PhaseBatch
from d2denv.model.power import allocation_at
from d2denv.model.problem import LinkProblem
from d2denv.model.seeds import next_key
from d2denv.support.arrays import Floats
from d2denv.support.units import from_db

from ..training.data import TrainingPhases
from ..training.loop import GradientTrainer
from ..training.trainer import (
    LoopState,
    Provenance,
    Validation,
)
from .agent import PowerAgent
from .architecture import LinkArrays, SumRateArchitecture, link_arrays
from .objective import sum_rate_loss
from .settings import PowerSettings, SumRateSettings
from .torch_network import LayerChoice, TorchSumRateNetwork, as_tensors

Problems = Sequence[LinkProblem]

# With this many links, the graph's edges cost as much computation as its nodes.
_EQUAL_COST_LINKS = 100
_WEIGHTED_FRACTION = 0.25
_SEARCH_LIMIT_S = 0.5


class SumRateTrainer(GradientTrainer):
    """Takes one gradient step on each batch of fresh problems. A time step is one problem.

    Each batch comes from one scenario: that of --problems, one from --mix, or that of the flags.
    """

    algorithm_name = "direct gradient"
    max_gradient_norm = 0.1
    sets_powers: ClassVar[bool]
    network: TorchSumRateNetwork

    def __init__(self, settings: SumRateSettings, saved: Provenance | None) -> None:
        self.phases = TrainingPhases(settings, saved)
        super().__init__(settings, self.phases.provenance)
        # --links-per-update counts the links of a batch whose problems have 50 links each.
        self._cost_per_update = _cost(50) * settings.links_per_update / 50
        torch.manual_seed(settings.seed)
        self.network = TorchSumRateNetwork(
            SumRateArchitecture(self.sets_powers, settings.width, settings.depth, settings.repeats)
        )
        self.model = LoopState(self.network)

    def run_network(
        self, seen: Problems, true: Problems
    ) -> tuple[LinkArrays[Tensor], list[LayerChoice], Tensor]:
        """Return the network's input, its choice after each layer, and the loss of the last choice.

        Args:
            seen: The problems as a policy sees them.
            true: The same problems with their true gains, on which the loss is computed.
        """
        links = as_tensors(link_arrays(seen))
        true_links = links if true is seen else as_tensors(link_arrays(true))
        choices = self.network(links)
        return links, choices, sum_rate_loss(choices[-1], true_links, self.model.ent_coef)

    def batch_size(self, links: int) -> int:
        """Return how many problems with this many links make one gradient step."""
        return max(1, round(self._cost_per_update / _cost(links)))

    def draw_keys(self, episodes: int) -> list[int]:
        """Return the keys that start this many training episodes."""
        return [next_key(self.rng) for _ in range(episodes)]


class PowerTrainer(SumRateTrainer):
    """Trains the network to choose powers, on independent phases."""

    sets_powers = True
    settings: PowerSettings

    def losses(self) -> Iterator[Tensor]:
        seen, true = self._draw_problems()
        _, _, loss = self.run_network(seen, true)
        yield loss
        self.model.num_timesteps += len(seen)

    def make_validation(self) -> Validation:
        """Measure the mean weighted sum rate in the first phase of each validation episode."""
        keys = self.phases.validation_keys(self.settings.validation_phases)
        batch = PhaseBatch(self.phases.validation_generator, len(keys))
        batch.start(keys)
        seen = list(map(batch.problem, batch.rows.tolist()))
        true = list(map(batch.true_problem, batch.rows.tolist()))

        def mean_reward(powers_w: Iterable[Floats]) -> float:
            allocations = map(allocation_at, true, powers_w)
            return float(np.mean([one.weighted_sum_rate for one in allocations]))

        references = {
            "best known": mean_reward(free_power(one, _SEARCH_LIMIT_S).power_w for one in true),
            "wmmse": mean_reward(wmmse(one).power_w for one in seen),
        }
        return Validation(
            lambda: mean_reward(map(PowerAgent(self.network.to_numpy(), {}), seen)),
            references,
            "bit/s/Hz",
        )

    def _draw_problems(self) -> tuple[Problems, Problems]:
        """Return a batch as a policy sees it, and with its true gains. Some get random weights."""
        rng = self.rng
        generator = self.phases.draw_generator(rng)
        # A cell fills only a part of its link slots, and a few phases show how many.
        trial = PhaseBatch(generator, 3)
        trial.start(self.draw_keys(3))
        batch = PhaseBatch(generator, self.batch_size(trial.phases.num_links.max()))
        batch.start(self.draw_keys(len(batch.rows)))
        rows = batch.rows.tolist()
        seen = list(map(batch.problem, rows))
        if not generator.is_weighted and rng.random() < _WEIGHTED_FRACTION:
            spread_db = rng.uniform(0.0, self.settings.weight_spread_db)
            seen = [
                one.with_weights(from_db(rng.uniform(-spread_db, spread_db, len(one))))
                for one in seen
            ]
        if not generator.scenario.csi_error_db:
            return seen, seen
        return seen, [batch.true_problem(row).with_weights(seen[row].weights) for row in rows]


def _cost(links: int) -> float:
    return max(links, 8) * (1.0 + links / _EQUAL_COST_LINKS)
