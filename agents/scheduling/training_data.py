"""What a scheduler trains and validates on: one scenario, a mix of scenarios, or stored problems.

Each group of phases is one gradient step. A phase with many links costs more and also teaches
more, so such phases come in smaller groups. The phases of a group have similar sizes, so that
padding wastes little work.
"""

import collections
import dataclasses
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from gymnasium.utils import seeding
from numpy.random import Generator

from d2denv.core.batch import PhaseBatch
from d2denv.core.drawn import drawn_generator, stored_generator
from d2denv.core.generators import PhaseGenerator
from d2denv.model.estimation import ChannelLaw
from d2denv.model.scenario import BaseScenario, Scenario
from d2denv.model.seeds import next_key, validation_seeds
from d2denv.readers.formats.text import note
from d2denv.support.arrays import Bools, Floats

from ..training.settings import SchedulingSettings
from ..training.trainer import Provenance, split_data_set, training_mix
from .agent import PolicyInput, observe, policy_input_of, slots_of
from .features import FEATURES, Features

_GROUPS_PER_ROLLOUT = 8
# Up to these sizes, a group has all of --phases-per-update phases.
_FULL_GROUP_USERS = 300
_FULL_GROUP_SLOTS = 48
# A mix gives up to this many phases from each scenario that it draws.
_PHASES_PER_SCENARIO = 16


# The number of links in a typical phase of the default scenario.
_TYPICAL_LINKS = 24
# With this many links, the graph's edges cost as much computation as its nodes.
_EQUAL_COST_LINKS = 200


class ObservedPhase(NamedTuple):
    """The phase in one row of a batch, with the policy's input for it."""

    batch: PhaseBatch
    row: int
    policy_input: PolicyInput

    @property
    def scenario(self) -> Scenario:
        """The scenario whose rules score this phase."""
        return self.batch.generator_of(self.row).scenario

    @property
    def num_links(self) -> int:
        """The number of links that the policy sees."""
        return len(self.policy_input.problem)

    def rewards(self, admitted: Bools) -> Floats:
        """Return the (samples,) rewards for (samples, any number of slots) sets of links."""
        padded = np.zeros((len(admitted), self.batch.slots), np.bool_)
        padded[:, : admitted.shape[1]] = admitted[:, : self.batch.slots]
        return self.batch.score(padded, np.full(len(admitted), self.row)).reward


def with_one_phase(scenario: BaseScenario) -> BaseScenario:
    """Return the scenario with episodes of one phase, if it has a keyword for their length."""
    has_keyword = "phases_per_episode" in scenario.keywords()
    return scenario.with_keywords(phases_per_episode=1) if has_keyword else scenario


def phases_of(batch: PhaseBatch, features: Features) -> list[ObservedPhase]:
    """Return the batch's current phases, with the policy's input for these features."""
    scenario = batch.generator_of(0).scenario
    law = ChannelLaw.of(scenario)
    return [
        ObservedPhase(
            batch, row, policy_input_of(batch.problem(row), features, scenario.objective, law)
        )
        for row in batch.rows.tolist()
    ]


class PhaseGroup:
    """Phases that go through the neural network together, padded to the same number of slots."""

    def __init__(self, phases: Sequence[ObservedPhase]) -> None:
        self.phases = phases
        self.problems = [phase.policy_input.problem for phase in phases]
        self.observation = observe([phase.policy_input for phase in phases])
        self.slots = slots_of(self.observation)

    def rewards(self, admitted: Bools) -> Floats:
        """Return the environment's reward for each sampled set of links.

        Args:
            admitted: (phases * samples, slots). The samples of a phase are in consecutive rows.
        """
        by_phase = admitted.reshape(len(self.phases), -1, self.slots)
        return np.concatenate(list(map(ObservedPhase.rewards, self.phases, by_phase)))


def split_evenly(phases: Sequence[ObservedPhase], num_groups: int) -> list[PhaseGroup]:
    """Sort the phases by their number of links, and split them into groups of equal size."""
    order = np.argsort([phase.num_links for phase in phases], kind="stable")
    return [PhaseGroup([phases[i] for i in part]) for part in np.array_split(order, num_groups)]


def split_by_cost(phases: Sequence[ObservedPhase], phases_per_group: int) -> list[PhaseGroup]:
    """Split the phases into groups that each cost as much as `phases_per_group` typical phases."""

    def cost(links: int) -> float:
        return max(links, _TYPICAL_LINKS / 2) * (1.0 + links / _EQUAL_COST_LINKS)

    remaining = sorted(phases, key=lambda phase: -phase.num_links)
    groups = []
    while remaining:
        fraction = cost(_TYPICAL_LINKS) / cost(remaining[0].num_links)
        size = max(1, round(phases_per_group * fraction))
        if len(remaining) < 1.3 * size:  # avoid a tiny last group
            size = len(remaining)
        groups.append(PhaseGroup(remaining[:size]))
        remaining = remaining[size:]
    return groups


class TrainingData(ABC):
    """The phases of a run. `saved` is the provenance in the checkpoint of a resumed run."""

    def __init__(self, settings: SchedulingSettings, saved: Provenance | None) -> None:
        self._settings = settings
        self.features = FEATURES[settings.feature_set]
        self.env_keywords = settings.scenario.keywords()
        """The keywords for an environment that draws the training phases."""
        self.provenance = Provenance(
            env_id=settings.action_env_id, scenario=settings.scenario.record(), trained_on=[{}]
        )

    def draw(self, rng: Generator) -> list[PhaseGroup]:
        """Return fresh phases for one rollout. The groups of the previous call become invalid."""
        groups = self._draw_groups(rng)
        return [groups[index] for index in rng.permutation(len(groups))]

    @abstractmethod
    def validation_batches(self) -> list[PhaseBatch]:
        """Return one batch per scenario, holding phases that training never draws."""

    @abstractmethod
    def _draw_groups(self, rng: Generator) -> list[PhaseGroup]: ...

    def _refill(self, batch: PhaseBatch, rng: Generator) -> list[ObservedPhase]:
        batch.start([next_key(rng) for _ in batch.rows])
        return phases_of(batch, self.features)


class ScenarioData(TrainingData):
    """The scenario of the flags. Each entry of --train-users gets the same number of groups."""

    def __init__(self, settings: SchedulingSettings, saved: Provenance | None) -> None:
        super().__init__(settings, saved)
        scenarios = [settings.scenario]
        if settings.train_users:
            scenarios = [settings.scenario.with_keywords(num_users=n) for n in settings.train_users]
            self.provenance["trained_on"] = [{"num_users": list(settings.train_users)}]
        fewest_users = min(scenario.delivery.num_users for scenario in scenarios)
        self._batches = []
        for scenario, entries in collections.Counter(scenarios).items():
            num_groups = entries * math.ceil(_GROUPS_PER_ROLLOUT / len(scenarios))
            fraction = min(1.0, max(_FULL_GROUP_USERS, fewest_users) / scenario.delivery.num_users)
            size = num_groups * max(2, round(settings.phases_per_update * fraction**1.5))
            self._batches.append((PhaseBatch(drawn_generator(scenario), size), num_groups))

    def validation_batches(self) -> list[PhaseBatch]:
        generator = drawn_generator(self._settings.scenario)
        return _start_on_validation_seeds([PhaseBatch(generator, self._settings.validation_phases)])

    def _draw_groups(self, rng: Generator) -> list[PhaseGroup]:
        return [
            group
            for batch, num_groups in self._batches
            for group in split_evenly(self._refill(batch, rng), num_groups)
        ]


class MixData(TrainingData):
    """The scenarios of --mix. Each rollout draws new scenarios, and a few phases from each."""

    def __init__(self, settings: SchedulingSettings, saved: Provenance | None) -> None:
        super().__init__(settings, saved)
        self._mix = training_mix(settings, saved)
        self.provenance["trained_on"] = self._mix.parts

    def validation_batches(self) -> list[PhaseBatch]:
        rng = np.random.default_rng(validation_seeds(1)[0])
        return _start_on_validation_seeds(self._draw_batches(self._settings.validation_phases, rng))

    def _draw_groups(self, rng: Generator) -> list[PhaseGroup]:
        group_size = self._settings.phases_per_update
        batches = self._draw_batches(_GROUPS_PER_ROLLOUT * group_size, rng)
        phases = [phase for batch in batches for phase in self._refill(batch, rng)]
        # A phase with no link that could be served teaches nothing.
        return split_by_cost([phase for phase in phases if phase.num_links] or phases, group_size)

    def _draw_batches(self, num_phases: int, rng: Generator) -> list[PhaseBatch]:
        """Draw one batch per scenario. Together they cost about `num_phases` typical phases."""
        num_scenarios = math.ceil(num_phases / _PHASES_PER_SCENARIO)
        generators = [self._mix.draw(rng) for _ in range(num_scenarios)]
        return [PhaseBatch(one, _group_size(one, _PHASES_PER_SCENARIO)) for one in generators]


class StoredData(TrainingData):
    """The data set of --problems. Its last problems are held out for validation."""

    def __init__(self, settings: SchedulingSettings, saved: Provenance | None) -> None:
        super().__init__(settings, saved)
        problems = settings.stored.open(settings.scenario)
        if problems is not None and problems.has_weights:
            note(problems.path, "training ignores its weights, because no policy here can see them")
            options = dataclasses.replace(problems.options, ignore_weights=True)
            problems = dataclasses.replace(settings.stored, gains=options).open(settings.scenario)
        assert problems is not None
        split = split_data_set(settings, problems, saved)
        split.record_in(self.provenance)
        generator = split.training
        self._validation = stored_generator(
            with_one_phase(generator.settings), split.validation.problems
        )
        self.env_keywords = generator.settings.keywords() | {"problems": generator.problems}
        group_size = _group_size(generator, settings.phases_per_update)
        self._batch = PhaseBatch(generator, _GROUPS_PER_ROLLOUT * group_size)

    def validation_batches(self) -> list[PhaseBatch]:
        batch = PhaseBatch(self._validation, len(self._validation.problems))
        batch.start(batch.rows)  # row i holds problem i
        return [batch]

    def _draw_groups(self, rng: Generator) -> list[PhaseGroup]:
        return split_evenly(self._refill(self._batch, rng), _GROUPS_PER_ROLLOUT)


def _group_size(generator: PhaseGenerator, full_size: int) -> int:
    return max(1, round(full_size * min(1.0, _FULL_GROUP_SLOTS / generator.slots)))


def _start_on_validation_seeds(batches: list[PhaseBatch]) -> list[PhaseBatch]:
    """Give each row the phase that an environment would start with, for one validation seed."""
    seeds = iter(validation_seeds(sum(len(batch.rows) for batch in batches)))
    for batch in batches:
        batch.start([next_key(seeding.np_random(next(seeds))[0]) for _ in batch.rows])
    return batches
