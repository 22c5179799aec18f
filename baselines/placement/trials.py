"""Running many settings of a placement baseline at once, for tuning. Each setting is a trial.

An environment spends most of a step on Python and on the observation's features. The baselines
that are tuned need no features, so here they run in one batch of the simulator, without them.
They earn exactly what they would in the environment.
"""

import abc
import inspect
import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np
from gymnasium.utils.seeding import np_random

from d2denv.baselines import placement
from d2denv.core.slots import count_slots_for_any_caches
from d2denv.core.spaces import Observation
from d2denv.kernels.compiler import compile_kernels
from d2denv.model.seeds import next_key
from d2denv.support.arrays import Floats, Ints
from d2denv.tasks.placement.delivery import with_isolated_scheduler
from d2denv.tasks.placement.env import D2DCachePlacementEnv
from d2denv.tasks.placement.parts import movement_of, request_process_of
from d2denv.tasks.placement.scenario import PlacementScenario
from d2denv.tasks.placement.simulator import PlacementBatch

from ..core.methods import Method, Options

Policy = Callable[[Observation], Ints]
Settings = Mapping[str, float]

_MOST_EPISODES_PER_BATCH = 32
_MOST_GAINS_PER_BATCH = 2**22  # limits the memory
# The cache of `neighbours_of` must hold the users of all episodes in a batch.
_MOST_SEEDS_PER_BATCH = 4


class PolicyMaker(abc.ABC):
    """Makes a baseline's policy for one episode. The policy reads no features."""

    @abc.abstractmethod
    def __call__(self, env: D2DCachePlacementEnv, **settings: float) -> Policy:
        """Make the policy for the episode that `env` has just begun."""

    def for_tuning(self, env: D2DCachePlacementEnv, **settings: float) -> Policy:
        """Make a policy that may be cheaper, but under which the same settings are best."""
        return self(env, **settings)


@dataclass(frozen=True)
class NeverMaker(PolicyMaker):
    """Keeps the first caches."""

    def __call__(self, env: D2DCachePlacementEnv, **settings: float) -> Policy:
        return lambda _: np.zeros(env.scenario.num_users, np.int64)


@dataclass(frozen=True)
class OfflineMaker(PolicyMaker):
    """Lets an `OfflinePlacer` set the caches before each phase."""

    def __call__(self, env: D2DCachePlacementEnv, **settings: float) -> Policy:
        placer = placement.OfflinePlacer(env.scenario, **settings)
        parts = request_process_of(env.scenario), movement_of(env.scenario)
        is_static = not any(part.changes(env.scenario) for part in parts)
        phases = itertools.count()

        def policy(_: Observation) -> Ints:
            if next(phases) == 0 or not is_static:
                env.set_caches(placer(env.network, env.popularity))
            return np.zeros(env.scenario.num_users, np.int64)

        return policy

    def for_tuning(self, env: D2DCachePlacementEnv, **settings: float) -> Policy:
        return self(env, **{"effort": 0.15} | settings)


@dataclass(frozen=True)
class RuleMaker(PolicyMaker):
    """Joins a rule and an estimator. Without an estimator, the rule knows the true popularity."""

    rule: Callable[..., placement.ScoringRule]
    estimator: Callable[..., placement.PopularityEstimator] | None

    def __call__(self, env: D2DCachePlacementEnv, **settings: float) -> Policy:
        if self.estimator is None:
            return self.rule(env.scenario, _TruePopularity(env), **settings)
        names = inspect.signature(self.estimator).parameters.keys() & settings.keys()
        estimator = self.estimator(env.scenario, **{name: settings.pop(name) for name in names})
        return self.rule(env.scenario, estimator, **settings)


@dataclass(frozen=True)
class _TruePopularity:
    env: D2DCachePlacementEnv

    def reset(self) -> None:
        pass

    def update(self, received: Ints, cached: Ints) -> Floats:
        return self.env.popularity


def split_settings(
    scenario: PlacementScenario, settings: Options
) -> tuple[PlacementScenario, Options]:
    """Return the scenario with the settings that are its keywords, and the remaining settings."""
    known = scenario.keywords()
    keywords = {name: value for name, value in settings.items() if name in known}
    others = {name: value for name, value in settings.items() if name not in known}
    return scenario.with_keywords(**keywords) if keywords else scenario, others


def trial_returns(
    scenario: PlacementScenario, trials: Sequence[Method], seeds: Sequence[int]
) -> Floats:
    """Return the (trials, seeds) sums of rewards. Each trial's function is a `PolicyMaker`."""
    compile_kernels()  # a search runs too many episodes for kernels that run as Python
    scenario = with_isolated_scheduler(scenario)
    by_scenario: dict[PlacementScenario, list[int]] = {}
    for index, trial in enumerate(trials):
        by_scenario.setdefault(split_settings(scenario, trial.options)[0], []).append(index)
    returns = np.zeros((len(trials), len(seeds)))
    for variant, indices in by_scenario.items():
        episodes = [(index, column) for column in range(len(seeds)) for index in indices]
        fitting = max(1, _MOST_GAINS_PER_BATCH // count_slots_for_any_caches(variant.delivery) ** 2)
        size = min(_MOST_EPISODES_PER_BATCH, _MOST_SEEDS_PER_BATCH * len(indices), fitting)
        for first in range(0, len(episodes), size):
            rows, columns = zip(*episodes[first : first + size], strict=True)
            returns[rows, columns] = _batch_returns(
                variant, [trials[row] for row in rows], [seeds[column] for column in columns]
            )
    return returns


def _batch_returns(scenario: PlacementScenario, trials: list[Method], seeds: list[int]) -> Floats:
    """Entry i of the result is the return of `trials[i]` in the episode of `seeds[i]`."""
    batch = PlacementBatch(scenario, len(trials))
    scenario = batch.scenario
    rows = batch.phases.rows
    batch.start([next_key(np_random(seed)[0]) for seed in seeds], rows, seeds=seeds)
    policies = []
    for row, trial in enumerate(trials):
        assert isinstance(trial.function, PolicyMaker)
        settings = cast(Settings, split_settings(scenario, trial.options)[1])
        policies.append(
            trial.function.for_tuning(D2DCachePlacementEnv.of_row(batch, row), **settings)
        )
    state = batch.states
    actions = np.zeros((len(trials), scenario.num_users), np.int64)
    returns = np.zeros(len(trials))
    for _ in range(scenario.phases_per_episode):
        positions = (state.position_m / scenario.cell_side_m).astype(np.float32)
        for row, policy in enumerate(policies):
            seen = {"cached": state.cached[row], "received": state.requested[row]}
            actions[row] = policy(seen | {"positions": positions[row]})
        returns += batch.step(actions, rows)[0]
    return returns
