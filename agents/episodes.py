"""Playing many phases at once, as tensors."""

import collections
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from d2denv.kernels.observe import LINK_FEATURES
from d2denv.problem import LinkProblem
from d2denv.scenario import Scenario
from d2denv.simulator.batch import PhaseBatch
from d2denv.simulator.keys import next_key
from d2denv.simulator.sources import RandomCell
from d2denv.simulator.spaces import Observation, observe_progress
from d2denv.support.arrays import Bools, Ints

Tensors = dict[str, Tensor]

# Larger networks cost more and teach more per phase, so they come in smaller groups.
_FULL_GROUP_USERS = 300


class PhaseGroup(NamedTuple):
    """Phases of one batch with similar numbers of links, so that little of them is padding."""

    batch: PhaseBatch
    rows: Ints
    observation: Tensors  # cut down to `slots`
    slots: int

    def problems(self) -> list[LinkProblem]:
        """The phases as schedulers see them."""
        return [self.batch.problem(row) for row in self.rows.tolist()]

    def rewards(self, admitted: Bools) -> Tensor:
        """The environment's reward for (phases x repeats, slots) sets, a phase's in a run."""
        padded = np.pad(admitted, ((0, 0), (0, self.batch.slots - self.slots)))
        rows = np.repeat(self.rows, len(admitted) // len(self.rows))
        return torch.from_numpy(self.batch.score(padded, rows).reward)


class TrainingPhases:
    """Fresh training phases, as many groups for each entry of `scenarios`."""

    def __init__(
        self, scenarios: Sequence[Scenario], groups: int, phases_per_group: int, seed: int
    ) -> None:
        self.generator = np.random.default_rng(seed)
        self._batches = []
        smallest = max(_FULL_GROUP_USERS, min(scenario.num_users for scenario in scenarios))
        for scenario, entries in collections.Counter(scenarios).items():
            parts = entries * -(-groups // len(scenarios))
            share = min(1.0, smallest / scenario.num_users) ** 1.5
            size = parts * max(2, round(phases_per_group * share))
            self._batches.append((PhaseBatch(RandomCell(scenario), size), parts))

    def draw(self) -> list[PhaseGroup]:
        """New phases. The groups of the call before are no longer valid."""
        groups = []
        for batch, parts in self._batches:
            batch.start([next_key(self.generator) for _ in batch.rows])
            groups += split_by_size(batch, parts)
        return [groups[index] for index in self.generator.permutation(len(groups))]


def split_by_size(batch: PhaseBatch, parts: int) -> list[PhaseGroup]:
    """The batch's current phases in `parts` groups, from the fewest links to the most."""
    observations, num_links, groups = batch.observe(), batch.phases.num_links, []
    squares: Observation = {"csi": observations.csi, "conflicts": observations.conflicts}
    for rows in np.array_split(np.argsort(num_links, kind="stable"), parts):
        n = max(1, int(num_links[rows].max()))
        cut = {"links": observations.links[rows, : n * LINK_FEATURES]}
        for name, flat in squares.items():
            square = flat.reshape(-1, batch.slots, batch.slots)
            cut[name] = square[rows, :n, :n].reshape(len(rows), -1)
        groups.append(PhaseGroup(batch, rows, {k: torch.from_numpy(v) for k, v in cut.items()}, n))
    return groups


def as_tensors(observations: Sequence[Observation]) -> Tensors:
    """Stack observations into a batch."""
    return {
        name: torch.from_numpy(np.stack([one[name] for one in observations]))
        for name in observations[0]
    }


def with_progress(
    observation: Tensors, problems: Sequence[LinkProblem], phases: Ints, admitted: Bools
) -> Tensors:
    """The sequential observation of each of `phases` once the set in that row is admitted."""
    progress = [
        observe_progress(problems[p], chosen) for p, chosen in zip(phases, admitted, strict=True)
    ]
    return {name: tensor[phases] for name, tensor in observation.items()} | as_tensors(progress)


def play_sequentially(
    observation: Tensors,
    problems: Sequence[LinkProblem],
    admitted: Bools,
    choose: Callable[[Tensors], Tensor],
) -> Iterator[tuple[Ints, Tensors, Tensor]]:
    """Play `D2DCacheSequential-v0` on every phase, filling `admitted`, (phases x repeats, slots).

    Yields, for each step, the episodes still running, their observations and their actions.
    """
    episodes = len(admitted)
    running = np.arange(episodes)
    while len(running):
        phases = running // (episodes // len(problems))
        seen = with_progress(observation, problems, phases, admitted[running])
        actions = choose(seen)
        yield running, seen, actions
        allowed = np.pad(seen["allowed"].numpy(), ((0, 0), (0, 1)))
        picks = actions.numpy()
        goes_on = allowed[np.arange(len(picks)), picks] == 1
        running = running[goes_on]
        admitted[running, picks[goes_on]] = True
