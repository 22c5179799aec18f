"""A user's agent gets the score of a plain loop, or a mark that says why not."""

import functools
import sys
import threading

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from d2denv import PlacementScenario, Scenario
from d2denv.agents import PolicyAgent, ScoreWarning
from d2denv.baselines.evaluation import evaluate, sweep

pytestmark = pytest.mark.filterwarnings("error::d2denv.agents.ScoreWarning")

CELL = Scenario(num_users=150, phases_per_episode=3)
PLACEMENT = PlacementScenario(num_users=40, cell_side_m=300, num_files=30, phases_per_episode=8)
CALLS = []


class Counting:
    """Stores a file if it has been received more often than the cached one."""

    def __init__(self):
        self.counts = np.zeros(PLACEMENT.num_files)

    def __call__(self, observation):
        received, cached = (observation[key].astype(int) for key in ("received", "cached"))
        np.add.at(self.counts, received, 1)
        return (self.counts[received] > self.counts[cached]) * 1

    def act(self, observation):
        return self(observation)


class Resetting(Counting):
    def __init__(self):
        self.lock = threading.Lock()  # so that no copy can stand in for the reset

    def reset(self):
        Counting.__init__(self)


def rewards_of(agent, scenario, **options):
    options = {"episodes": 4, "tuning_episodes": 1, "schedulers": []} | options
    return evaluate(scenario, agents={"mine": agent}, **options)["mine"].rewards


def plain_loop(seed):
    env, agent = gym.make(PLACEMENT.env_id, **PLACEMENT.keywords()), Counting()
    observation, rewards = env.reset(seed=seed)[0], []
    for _ in range(PLACEMENT.phases_per_episode):
        observation, reward, *_ = env.step(agent(observation))
        rewards.append(reward)
    return np.mean(rewards)


@pytest.mark.parametrize("kind", [Counting, Resetting])
@pytest.mark.parametrize(
    "route",
    [lambda one: one, lambda one: one.act, functools.partial, PolicyAgent],
    ids=["object", "method", "partial", "policy"],
)
def test_no_episode_inherits_a_state(kind, route):
    assert rewards_of(route(kind()), PLACEMENT) == [plain_loop(seed) for seed in range(4)]


class Tossing:
    """Admits fewer links in each phase, and draws from its own generator."""

    def __init__(self):
        self.generator, self.phase = np.random.default_rng(5), 0

    def __call__(self, problem):
        self.phase += 1
        CALLS.append((self.phase, self.generator.random()))
        return self.generator.random(len(problem)) < 1 / self.phase


def test_each_copy_draws_other_numbers():
    CALLS.clear()
    with pytest.warns(ScoreWarning):  # for CALLS
        rewards_of(Tossing(), CELL)
    assert [phase for phase, _ in CALLS] == [1, 2, 3] * 4
    assert len({draw for _, draw in CALLS}) == 12


def test_jobs_change_no_score():
    class Agent:
        def __init__(self):
            self.generator, self.phase = np.random.default_rng(5), 0

        def __call__(self, problem):
            self.phase += 1
            return self.generator.random(len(problem)) < 1 / self.phase

    assert rewards_of(Agent(), CELL, jobs=2) == rewards_of(Agent(), CELL)


def with_a_global(problem):
    CALLS.append(0)
    return problem.snr > 0


def with_a_closure():
    seen = []
    return lambda problem: seen.append(0) or problem.snr > 0


class Locked:
    def __init__(self):
        self.lock, self.calls = threading.Lock(), 0

    def __call__(self, problem):
        self.calls += 1
        return problem.snr > 0


@pytest.mark.parametrize("agent", [with_a_global, with_a_closure(), Locked()])
def test_a_state_that_cannot_be_cleared_is_reported(agent):
    with pytest.warns(ScoreWarning, match=r"mine: .* reset\(\)"):
        result = evaluate(episodes=3, schedulers=[], agents={"mine": agent})
    assert "reset()" in result["mine"].caveats[0]


def test_loading_on_first_use_and_random_numbers_are_no_state():
    loaded, generator = {}, np.random.default_rng(0)

    def agent(problem):
        return generator.random(len(problem)) < loaded.setdefault("share", 0.5)

    assert len(rewards_of(agent, Scenario())) == 4


class OwnPowers(gym.Wrapper):
    def step(self, action):
        problem = self.unwrapped.problem
        sinr = problem.snr / (1 + problem.inr.sum(axis=0) - problem.snr)
        observation, _, *rest = self.env.step(action)
        return observation, np.log2(1 + sinr).sum(), *rest


def admit_all(observation):
    return observation["links"][..., ::7] > 0


def test_a_wrapper_with_its_own_reward_is_marked():
    with pytest.warns(ScoreWarning, match="reward of its own"):
        marked = rewards_of(PolicyAgent(admit_all, OwnPowers), CELL)
    assert marked == rewards_of(PolicyAgent(admit_all), CELL)
    shifted = functools.partial(gym.wrappers.TransformReward, func=lambda reward: reward - 1)
    with pytest.warns(ScoreWarning, match="reward of its own"):
        rewards_of(PolicyAgent(Counting(), shifted), PLACEMENT)


@pytest.mark.parametrize(
    "wrapper",
    [
        lambda env: gym.wrappers.TransformReward(env, lambda reward: reward / 30),
        gym.wrappers.NormalizeReward,
        lambda env: VecNormalize(DummyVecEnv([lambda: env]), norm_obs=False),
    ],
)
def test_a_scaled_reward_is_not_marked(wrapper):
    assert min(rewards_of(PolicyAgent(admit_all, wrapper), CELL)) > 0


def test_a_sweep_notices_edits_to_code_inside_the_scenario(tmp_path, monkeypatch):
    (tmp_path / "own.py").write_text(
        "def pick(problem):\n    import limit\n    return problem.snr > limit.SNR\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("sys.dont_write_bytecode", True)
    scenario = PLACEMENT.with_keywords(scheduler="own:pick")
    options = {"folder": tmp_path / "points", "episodes": 2, "tuning_episodes": 1}

    def links_served(limit):
        (tmp_path / "limit.py").write_text(f"SNR = {limit}\n")
        monkeypatch.delitem(sys.modules, "limit", raising=False)
        result = sweep("cache_size", [1], scenario, schedulers=["lru"], **options)
        return result.evaluations[0]["lru"].links_served

    assert links_served("0") > 0
    assert links_served("1e30") == 0
    assert links_served("0") > 0
    assert len(list((tmp_path / "points").iterdir())) == 2
