"""The problems that the network trains on: single phases, or the slots of its own episodes."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np
from numpy.random import Generator

from d2denv.core.batch import PhaseBatch
from d2denv.core.generators import PhaseGenerator
from d2denv.model.problem import LinkProblem
from d2denv.model.seeds import next_key
from d2denv.support.arrays import Bools, Floats
from d2denv.support.units import from_db
from d2denv.tasks.fair.batch import FairBatch

Problems = Sequence[LinkProblem]
DrawScenario = Callable[[Generator], PhaseGenerator]

# With this many links, the graph's edges cost as much computation as its nodes.
_EQUAL_COST_LINKS = 100
_WEIGHTED_FRACTION = 0.25
# Consecutive slots are alike, so this many batches of episodes take turns.
_BATCHES_IN_PLAY = 12


class TrainingProblems(ABC):
    """A stream of batches. Each comes from one scenario.

    Args:
        draw_scenario: Draws a scenario, and returns the generator of its phases.
        links_per_update: About how many links a batch has, if its problems have 50 links each.
        rng: Draws the scenarios and their phases.
    """

    def __init__(self, draw_scenario: DrawScenario, links_per_update: int, rng: Generator) -> None:
        self._draw_scenario = draw_scenario
        self._budget = _cost(50) * links_per_update / 50
        self._rng = rng

    @abstractmethod
    def next_batch(self) -> tuple[Problems, Problems]:
        """Return the problems as a policy sees them, and the same with their true gains."""

    def play(self, power: Floats) -> None:  # noqa: B027
        """Act on the last batch with these (B, n) fractions of the power limits."""

    def restart(self) -> None:  # noqa: B027
        """Forget all state but that of `rng`."""

    def _batch_size(self, links: int) -> int:
        return max(1, round(self._budget / _cost(links)))

    def _keys(self, count: int) -> list[int]:
        return [next_key(self._rng) for _ in range(count)]


class SinglePhases(TrainingProblems):
    """Independent phases. Some batches that have no weights of their own get random ones."""

    weight_spread_db = 0.0
    """The random weights lie within this many dB of 1."""

    def next_batch(self) -> tuple[Problems, Problems]:
        generator = self._draw_scenario(self._rng)
        # A cell fills only a part of its link slots, and a few phases show how many.
        trial = PhaseBatch(generator, 3)
        trial.start(self._keys(3))
        batch = PhaseBatch(generator, self._batch_size(trial.phases.num_links.max()))
        batch.start(self._keys(len(batch.rows)))
        rows = batch.rows.tolist()
        seen = list(map(batch.problem, rows))
        if not generator.is_weighted and self._rng.random() < _WEIGHTED_FRACTION:
            spread_db = self._rng.uniform(0.0, self.weight_spread_db)
            seen = [
                one.with_weights(from_db(self._rng.uniform(-spread_db, spread_db, len(one))))
                for one in seen
            ]
        if not generator.scenario.csi_error_db:
            return seen, seen
        return seen, [batch.true_problem(row).with_weights(seen[row].weights) for row in rows]


class EpisodeSlots(TrainingProblems):
    """The slots of fair episodes that the network plays itself, so its choices make the weights."""

    _latest: FairBatch

    def __init__(self, draw_scenario: DrawScenario, links_per_update: int, rng: Generator) -> None:
        super().__init__(draw_scenario, links_per_update, rng)
        self._in_play: dict[int, FairBatch] = {}

    def next_batch(self) -> tuple[Problems, Problems]:
        turn = int(self._rng.integers(_BATCHES_IN_PLAY))
        if turn not in self._in_play or not self._in_play[turn].slots_left.all():
            generator = self._draw_scenario(self._rng)
            size = self._batch_size(generator.slots)
            self._in_play[turn] = FairBatch(generator, size)
            self._in_play[turn].start(self._keys(size))
        batch = self._latest = self._in_play[turn]
        rows = batch.rows.tolist()
        seen = list(map(batch.problem, rows))
        if not batch.phases.has_estimate.any():
            return seen, seen
        return seen, list(map(batch.true_problem, rows))

    def play(self, power: Floats) -> None:
        play_slot(self._latest, power > 0.0)

    def restart(self) -> None:
        self._in_play.clear()


def play_slot(batch: FairBatch, admitted: Bools) -> None:
    """Switch on these (B, n) links in every episode of the batch, and go to the next slot."""
    padded = np.pad(admitted, ((0, 0), (0, batch.slots - admitted.shape[1])))
    _, rates = batch.rewards_and_rates(batch.score(padded).sinr, batch.rows)
    batch.add_rates(batch.rows, rates)
    batch.advance()


def _cost(links: int) -> float:
    return max(links, 8) * (1.0 + links / _EQUAL_COST_LINKS)
