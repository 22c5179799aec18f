"""Training phases, in groups of similar size, so that little of a group is padding."""

import collections
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from d2denv.estimation import ChannelLaw
from d2denv.problem import LinkProblem
from d2denv.scenario import BaseScenario, Scenario
from d2denv.simulator.batch import PhaseBatch
from d2denv.simulator.drawn import drawn_generator
from d2denv.simulator.generators import PhaseGenerator
from d2denv.simulator.keys import next_key
from d2denv.support.arrays import Bools, Floats

from ..gnn.features import Features
from ..gnn.inputs import PolicyInput, observe, policy_input_of, slots_of
from ..mix import Mix

GROUPS_PER_DRAW = 8
# Larger networks cost more and teach more per phase, so they come in smaller groups.
_FULL_GROUP_USERS = 300
_FULL_GROUP_SLOTS = 48
_FULL_GROUP_LINKS = 24
# At this many links, the pairs cost the network as much as the links themselves.
_PAIRS_CATCH_UP_LINKS = 200
_PHASES_PER_SCENARIO = 16


class Phase(NamedTuple):
    """A row of a batch, and what the network sees of it."""

    batch: PhaseBatch
    row: int
    sight: PolicyInput

    @property
    def scenario(self) -> Scenario:
        """The rules by which it is played."""
        return self.batch.generator_of(self.row).scenario


def phases_of(batch: PhaseBatch, features: Features) -> list[Phase]:
    """The batch's current phases."""
    scenario = batch.generator_of(0).scenario
    told = features, scenario.objective, ChannelLaw.of(scenario)
    return [
        Phase(batch, row, policy_input_of(batch.problem(row), *told)) for row in batch.rows.tolist()
    ]


class PhaseGroup:
    """Phases that go through the network together."""

    def __init__(self, phases: Sequence[Phase]) -> None:
        self.phases = phases
        self.problems: list[LinkProblem] = [phase.sight.problem for phase in phases]
        self.observation = observe([phase.sight for phase in phases])
        self.slots = slots_of(self.observation)

    def rewards(self, admitted: Bools) -> Floats:
        """The environment's reward for (phases x repeats, slots) sets, a phase's in a run."""
        tries = admitted.reshape(len(self.phases), -1, self.slots)
        rewards = []
        for (batch, row, _), sets in zip(self.phases, tries, strict=True):
            padded = np.zeros((len(sets), batch.slots), np.bool_)
            padded[:, : self.slots] = sets[:, : batch.slots]
            rewards.append(batch.score(padded, np.full(len(sets), row)).reward)
        return np.concatenate(rewards)


def split_evenly(phases: Sequence[Phase], parts: int) -> list[PhaseGroup]:
    """`parts` groups, from the fewest links to the most."""
    order = np.argsort([len(phase.sight.problem) for phase in phases], kind="stable")
    return [PhaseGroup([phases[i] for i in part]) for part in np.array_split(order, parts)]


def split_by_cost(phases: Sequence[Phase], phases_per_group: int) -> list[PhaseGroup]:
    """Groups that each cost the network about as much as this many phases at the defaults."""

    def cost(links: int) -> float:
        return max(links, _FULL_GROUP_LINKS / 2) * (1.0 + links / _PAIRS_CATCH_UP_LINKS)

    waiting, groups = sorted(phases, key=lambda phase: -len(phase.sight.problem)), []
    while waiting:
        share = cost(_FULL_GROUP_LINKS) / cost(len(waiting[0].sight.problem))
        size = max(1, round(phases_per_group * share))
        size = len(waiting) if len(waiting) < 1.3 * size else size
        groups.append(PhaseGroup(waiting[:size]))
        waiting = waiting[size:]
    return groups


class TrainingPhases(ABC):
    """Fresh phases for every round of updates."""

    def __init__(self, features: Features, seed: int) -> None:
        self.generator, self._features = np.random.default_rng(seed), features

    def draw(self) -> list[PhaseGroup]:
        """New phases. The groups of the call before are no longer valid."""
        groups = self._groups()
        return [groups[index] for index in self.generator.permutation(len(groups))]

    @abstractmethod
    def _groups(self) -> list[PhaseGroup]: ...

    def _started(self, batch: PhaseBatch) -> list[Phase]:
        batch.start([next_key(self.generator) for _ in batch.rows])
        return phases_of(batch, self._features)


class ListedPhases(TrainingPhases):
    """As many groups for each entry of `scenarios`."""

    def __init__(
        self,
        scenarios: Sequence[BaseScenario],
        phases_per_group: int,
        features: Features,
        seed: int,
    ) -> None:
        super().__init__(features, seed)
        self._batches = []
        smallest = max(_FULL_GROUP_USERS, min(one.delivery.num_users for one in scenarios))
        for scenario, entries in collections.Counter(scenarios).items():
            parts = entries * -(-GROUPS_PER_DRAW // len(scenarios))
            share = min(1.0, smallest / scenario.delivery.num_users) ** 1.5
            size = parts * max(2, round(phases_per_group * share))
            self._batches.append((PhaseBatch(drawn_generator(scenario), size), parts))

    def _groups(self) -> list[PhaseGroup]:
        return [
            group
            for batch, parts in self._batches
            for group in split_evenly(self._started(batch), parts)
        ]


class GeneratedPhases(TrainingPhases):
    """The phases of one source."""

    def __init__(
        self, source: PhaseGenerator, phases_per_group: int, features: Features, seed: int
    ) -> None:
        super().__init__(features, seed)
        share = min(1.0, _FULL_GROUP_SLOTS / source.slots)
        self._batch = PhaseBatch(source, GROUPS_PER_DRAW * max(1, round(phases_per_group * share)))

    def _groups(self) -> list[PhaseGroup]:
        return split_evenly(self._started(self._batch), GROUPS_PER_DRAW)


class MixedPhases(TrainingPhases):
    """A few phases of each of many scenarios, drawn anew each time."""

    def __init__(self, mix: Mix, phases_per_group: int, features: Features, seed: int) -> None:
        super().__init__(features, seed)
        self._mix, self._phases_per_group = mix, phases_per_group

    def _groups(self) -> list[PhaseGroup]:
        batches = draw_batches(self._mix, GROUPS_PER_DRAW * self._phases_per_group, self.generator)
        phases = [phase for batch in batches for phase in self._started(batch)]
        # With no link that could be served, a phase teaches nothing.
        useful = [phase for phase in phases if len(phase.sight.problem)] or phases
        return split_by_cost(useful, self._phases_per_group)


def draw_batches(mix: Mix, phases: int, generator: np.random.Generator) -> list[PhaseBatch]:
    """One batch for each scenario drawn, with the work of about `phases` phases in all."""
    batches = []
    for _ in range(-(-phases // _PHASES_PER_SCENARIO)):
        source = mix.draw(generator)
        share = min(1.0, _FULL_GROUP_SLOTS / source.slots)
        batches.append(PhaseBatch(source, max(1, round(_PHASES_PER_SCENARIO * share))))
    return batches
