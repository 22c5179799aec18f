"""Training a fair scheduler, in the slots of episodes that it plays itself.

So its own choices make the links' weights. It learns from the gradient of each slot's weighted sum
rate, and by imitating local search, because the gradient cannot see that a quite different set
earns more. The network sees the expected gains and the weights of `lookahead=0.3`, and the gradient
uses the true gains.
"""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import torch
from torch import Tensor

from d2denv.baselines import greedy, local_search
from d2denv.core.generators import PhaseGenerator
from d2denv.support.arrays import Bools
from d2denv.tasks.fair.batch import FairBatch
from d2denv.tasks.fair.problem import FairProblem

from ..power.agent import likeliest_powers
from ..power.architecture import LinkArrays, as_shown
from ..power.objective import weighted_rates
from ..power.torch_network import LayerChoice
from ..power.trainer import Problems, SumRateTrainer
from ..training.trainer import Provenance, Validation
from .agent import FairAgent
from .settings import FairSettings

# Consecutive slots are alike, so this many batches of episodes take turns.
_BATCHES_IN_PLAY = 12
_MAX_NORM_PER_PROBLEM = 0.1
# The weights of the two parts of `imitation_loss`.
_EARLY_IMITATION = 0.3
_LAST_IMITATION = 3.0


class FairTrainer(SumRateTrainer):
    """Trains the sum-rate network to switch links on."""

    sets_powers = False
    samples_from_rng = False  # the episodes in play are state too, so each checkpoint ends them

    def __init__(self, settings: FairSettings, saved: Provenance | None) -> None:
        super().__init__(settings, saved)
        self._in_play: dict[int, FairBatch] = {}

    def seed_phases(self, seed: int) -> None:
        super().seed_phases(seed)
        self._in_play.clear()

    def losses(self) -> Iterator[Tensor]:
        batch = self._next_batch()
        rows = batch.rows.tolist()
        seen = list(map(batch.problem, rows))
        true = list(map(batch.true_problem, rows)) if batch.phases.has_estimate.any() else seen
        links, choices, loss = self.run_network(seen, true)
        loss += imitation_loss(choices, links, _searched_sets(seen, links.snr.shape[1]))
        for choice in choices[1:-1]:
            choice.activity.register_hook(_clip_per_problem)  # type: ignore[no-untyped-call]
        yield loss
        on_logit, _, level = (array.detach().numpy() for array in choices[-1])
        _play_slot(batch, likeliest_powers(on_logit, level, links.weights.numpy()) > 0.0)
        self.model.num_timesteps += len(seen)

    def make_validation(self) -> Validation:
        """Measure the episodes' mean fair rate. The baselines see the expected gains."""
        slots = self.settings.scenario.delivery.phases_per_episode
        keys = self.phases.validation_keys(math.ceil(self.settings.validation_phases / slots))

        def mean_fair_rate(scheduler: Callable[[FairProblem], Bools]) -> float:
            generator = self.phases.validation_generator
            return float(np.mean([_fair_rate(scheduler, generator, key) for key in keys]))

        references = {
            "local search": mean_fair_rate(lambda problem: local_search(problem.expected())),
            "greedy": mean_fair_rate(lambda problem: greedy(problem.expected())),
        }
        return Validation(
            lambda: mean_fair_rate(FairAgent(self.network.to_numpy(), {})),
            references,
            "bit/s/Hz per link",
        )

    def _next_batch(self) -> FairBatch:
        """Choose a batch of episodes in play, and replace it by a new one if it has ended."""
        turn = int(self.rng.integers(_BATCHES_IN_PLAY))
        if turn not in self._in_play or not self._in_play[turn].slots_left.all():
            generator = self.phases.draw_generator(self.rng)
            size = self.batch_size(generator.slots)
            self._in_play[turn] = FairBatch(generator, size)
            self._in_play[turn].start(self.draw_keys(size))
        return self._in_play[turn]


def imitation_loss(
    choices: Sequence[LayerChoice], links: LinkArrays[Tensor], searched: Tensor
) -> Tensor:
    """Return a loss that pulls the layers toward the set of a search, or their own better set.

    The gradient of the sum rate sees only what one link can gain by switching. It cannot see that a
    quite different set earns more, and an episode's weights drift toward just the sets that a
    policy overlooks. So the early layers learn the better set. The last layer is pulled toward it
    only by as much as its own set is worse, because many sets nearly tie.

    Args:
        choices: The first choice, and that of each layer, for B problems of n links.
        links: Those problems.
        searched: (B, n) ones for the links of the search's set, and zeros for the others.
    """
    last = choices[-1]
    is_usable = links.weights.sign()
    with torch.no_grad():
        is_on = (last.on_logit > 0.0) | (last.on_logit == last.on_logit.amax(1, keepdim=True))
        sets = torch.stack([is_on * is_usable, searched * is_usable], 1)
        rewards = weighted_rates(links, last.level, sets).sum(2)
        best_reward, best = rewards.max(1)
        regret = (best_reward - rewards[:, 0]) / (best_reward + 1e-6)
        target = sets[torch.arange(len(sets)), best]

    def error_of(choice: LayerChoice) -> Tensor:
        errors = torch.nn.functional.binary_cross_entropy_with_logits(
            choice.on_logit, target, is_usable, reduction="none"
        )
        return errors.sum(1) / is_usable.sum(1).clamp(min=1.0)

    layers = choices[1:]
    early = layers[len(layers) // 7 : max(3 * len(layers) // 7, 1)]
    early_error = torch.stack(list(map(error_of, early))).mean()
    return _EARLY_IMITATION * early_error + _LAST_IMITATION * (regret * error_of(last)).mean()


def _searched_sets(problems: Problems, n: int) -> Tensor:
    """Return (B, n) ones for the links that a local search switches on, and zeros elsewhere."""
    is_on = torch.zeros(len(problems), n)
    for row, problem in enumerate(problems):
        shown, _ = as_shown(problem)
        is_on[row, : len(problem)] = torch.from_numpy(local_search(shown, starts=1))
    return is_on


def _clip_per_problem(gradient: Tensor) -> Tensor:
    """Where two sets of links nearly tie, one problem's (n,) gradient can swamp its batch's."""
    limit = _MAX_NORM_PER_PROBLEM / len(gradient)
    return gradient * (limit / (gradient.square().sum(1, keepdim=True).sqrt() + 1e-12)).clamp(max=1)


def _play_slot(batch: FairBatch, admitted: Bools) -> None:
    """Switch on these (B, n) links in every episode of the batch, and go to the next slot."""
    padded = np.pad(admitted, ((0, 0), (0, batch.slots - admitted.shape[1])))
    _, rates = batch.rewards_and_rates(batch.score(padded).sinr, batch.rows)
    batch.add_rates(batch.rows, rates)
    batch.advance()


def _fair_rate(
    scheduler: Callable[[FairProblem], Bools], generator: PhaseGenerator, key: int
) -> float:
    batch = FairBatch(generator, 1)
    batch.start([key])
    while batch.slots_left.all():
        problem = batch.problem(0)
        assert isinstance(problem, FairProblem)
        _play_slot(batch, scheduler(problem)[None])
    return batch.fair_rate(0)
