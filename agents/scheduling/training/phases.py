"""Phases in groups of similar size, so that padding wastes little of the neural network's work."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from d2denv.core.batch import PhaseBatch
from d2denv.model.estimation import ChannelLaw
from d2denv.model.scenario import BaseScenario, Scenario
from d2denv.support.arrays import Bools, Floats

from ..features import Features
from ..inputs import PolicyInput, observe, policy_input_of, slots_of

# The number of links in a typical phase of the default scenario.
_TYPICAL_LINKS = 24
# With this many links, the graph's edges cost as much computation as its nodes.
_EQUAL_COST_LINKS = 200


class Phase(NamedTuple):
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


def phases_of(batch: PhaseBatch, features: Features) -> list[Phase]:
    """Return the batch's current phases, with the policy's input for these features."""
    scenario = batch.generator_of(0).scenario
    law = ChannelLaw.of(scenario)
    return [
        Phase(batch, row, policy_input_of(batch.problem(row), features, scenario.objective, law))
        for row in batch.rows.tolist()
    ]


class PhaseGroup:
    """Phases that go through the neural network together, padded to the same number of slots."""

    def __init__(self, phases: Sequence[Phase]) -> None:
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
        return np.concatenate(list(map(Phase.rewards, self.phases, by_phase)))


def split_evenly(phases: Sequence[Phase], num_groups: int) -> list[PhaseGroup]:
    """Sort the phases by their number of links, and split them into groups of equal size."""
    order = np.argsort([phase.num_links for phase in phases], kind="stable")
    return [PhaseGroup([phases[i] for i in part]) for part in np.array_split(order, num_groups)]


def split_by_cost(phases: Sequence[Phase], phases_per_group: int) -> list[PhaseGroup]:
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
