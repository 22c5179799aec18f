"""The evaluation of `D2DCachePlacement-v0`, in which every method plays episodes of its own."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from d2denv.agents.policy_agent import PolicyAgent
from d2denv.agents.runner import PolicyRunner
from d2denv.agents.wrapped_env import Decision
from d2denv.kernels.compiler import compile_kernels, compiled_clock_s
from d2denv.placement_env import D2DCachePlacementEnv
from d2denv.placement_scenario import PlacementScenario
from d2denv.registration import PLACEMENT_ID
from d2denv.simulator.spaces import Observation
from d2denv.support import checks

from ..data_sets import DataSetSlice
from ..methods import Method
from ..rollout import Score
from ..task import DOWNLOAD_TIME, LINKS_SERVED, THROUGHPUT, ByEpisode, Column, Task
from .placement_baselines import placement_baselines
from .placement_trials import PolicyMaker, play_trials, split_settings

# From an observation and the number of its phase, to the action.
Act = Callable[[Observation, int], Decision]


class PlacementEvaluator:
    """A method's setting that is a keyword of the scenario changes its environment."""

    def __init__(
        self, scenario: PlacementScenario, channels: int, data_slice: DataSetSlice | None
    ) -> None:
        if channels != 1:
            raise checks.bad_value("channels", channels, f"1 for {PLACEMENT_ID}")
        compile_kernels()  # decisions are timed
        self._scenario = scenario
        self._envs: dict[PlacementScenario, D2DCachePlacementEnv] = {}
        self._players: dict[str, PolicyRunner] = {}

    def admit(self, method: Method) -> tuple[str, ...]:
        caveats: tuple[str, ...] = getattr(method.function, "caveats", ())
        if not isinstance(method.function, PolicyAgent):
            return caveats
        return caveats + self._player(method.name, method.function).caveats

    def play(self, seed: int, method: Method, knows_truth: bool = False) -> Iterator[Score]:
        scenario, own = split_settings(self._scenario, method.options)
        env = self._env(scenario)
        observation, _ = env.reset(seed=seed)
        act = self._actor(dataclasses.replace(method, options=own), env, seed)
        for phase in range(self._scenario.phases_per_episode):
            action, time_s, env_reward, wrapper_reward = act(observation, phase)
            observation, reward, _, _, info = env.step(action)
            given = {name: info[name] for name in Score._fields if name in info}
            rest = {"repaired": info["links_removed"] > 0, "decision_time_s": time_s}
            rest |= {"env_reward": env_reward, "wrapper_reward": wrapper_reward}
            yield Score(reward=reward, proven=np.nan, **given, **rest)

    def _actor(self, method: Method, env: D2DCachePlacementEnv, seed: int) -> Act:
        if isinstance(method.function, PolicyAgent):
            decisions = self._player(method.name, method.function).episode(seed)
            return lambda *_: next(decisions)
        if isinstance(method.function, PolicyMaker):
            method = Method(method.name, method.function(env, **method.options))

        def act(observation: Any, phase: int) -> Decision:
            told = method.with_options({name: getattr(env, name) for name in method.reads})
            start_s = compiled_clock_s()
            action = told.decide(observation, [seed, phase, 1])
            return Decision(action, compiled_clock_s() - start_s)

        return act

    def _env(self, scenario: PlacementScenario) -> D2DCachePlacementEnv:
        if scenario not in self._envs:
            self._envs[scenario] = D2DCachePlacementEnv(**scenario.keywords())
        return self._envs[scenario]

    def _player(self, name: str, agent: PolicyAgent) -> PolicyRunner:
        if name not in self._players:
            self._players[name] = agent.player(self._scenario)
        return self._players[name]


def _measures(scenario: PlacementScenario, own: ByEpisode, _: Mapping[str, ByEpisode]) -> ByEpisode:
    return {name: own[name] for name in ("reward", "self_hits")}


PLACEMENT = Task(
    PLACEMENT_ID,
    PlacementEvaluator,
    placement_baselines,
    lambda _: ["ppo-placement"],
    lambda _: "offline_tuned",
    headline=(
        *("proximity_bayes_tuned", "proximity_tuned", "spacing_true_tuned", "spacing_bayes_tuned"),
        *("spacing_tuned", "coverage_true_tuned", "coverage_tuned", "never", "never_tuned"),
        *("lfu", "lfu_tuned", "lru", "random"),
    ),
    scenario_type=PlacementScenario,
    episodes=20,
    tuning_episodes=(20, 20),
    play_trials=play_trials,
    has_dynamics=True,
    measures=_measures,
    columns=(
        Column("reward", "Reward\nper phase"),
        LINKS_SERVED,
        Column("self_hits", "Self\nhits", ".2f"),
    ),
    more_columns=(THROUGHPUT, DOWNLOAD_TIME),
    notes=(
        "The _true rows know the true popularity. So does offline, which may also put any file "
        "anywhere. The _bayes rows know the scenario, but not which file has which rank. All "
        "others see only the observation; never_tuned starts from other caches.",
    ),
)
