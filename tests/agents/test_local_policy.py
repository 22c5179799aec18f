"""A local policy earns what it earns in the PettingZoo form, and sees no more than there."""

import json
import sys
import threading

import gymnasium as gym
import numpy as np
import pytest
from pettingzoo.utils import BaseParallelWrapper, parallel_to_aec
from samples import refusal, uneven_problem

from d2denv import PairsScenario, Scenario
from d2denv.agents import LocalPolicyAgent, PolicyAgent, ScoreWarning
from d2denv.baselines.evaluate import main
from d2denv.baselines.evaluation import evaluate
from d2denv.baselines.tasks import TASKS
from d2denv.model.registry import env_record

pytestmark = pytest.mark.filterwarnings("error::d2denv.agents.ScoreWarning")

SMALL = {"num_users": 60, "cell_side_m": 400, "num_links": 6, "num_pairs": 4, "num_files": 30}
SMALL |= {"phases_per_episode": 3, "csi_error_db": 3}
PAIRS = PairsScenario(num_links=6, phases_per_episode=2)


class Remembering:
    """Its action depends on every digit of all that it has seen."""

    def __init__(self, space):
        self.space, self.total = space, 0.0

    def __call__(self, view):
        assert view.base is None
        self.total += float(np.abs(view).sum()) * 1e3
        if isinstance(self.space, gym.spaces.Discrete):
            return int(self.total) % self.space.n
        return np.full(self.space.shape, np.sin(self.total), np.float32)


def plain_loop(team, seed):
    views, rewards = team.reset(seed=seed)[0], []
    policies = {agent: Remembering(team.action_space(agent)) for agent in team.agents}
    while team.agents:
        actions = {agent: policies[agent](views[agent].copy()) for agent in team.agents}
        views, by_agent, *_ = team.step(actions)
        rewards.append(next(iter(by_agent.values())))
    # Fair scheduling is scored by a function of its rewards.
    return getattr(team._env, "fair_rate", np.mean(rewards or 0.0))


def row_of(agent, scenario=PAIRS, **options):
    options = {"episodes": 3, "tuning_episodes": 1, "time_limit_s": 0, "schedulers": []} | options
    return evaluate(scenario, agents={"mine": agent}, **options)["mine"]


@pytest.mark.parametrize("env_id", [one for one in TASKS if env_record(one).entry_points.parallel])
def test_the_score_is_that_of_a_plain_loop(env_id):
    record = env_record(env_id)
    default = record.scenario_type()
    scenario = default.with_keywords(**{k: v for k, v in SMALL.items() if k in default.keywords()})
    team = record.make("parallel", **scenario.keywords())
    row = row_of(
        LocalPolicyAgent(Remembering(team.action_space(team.possible_agents[0]))), scenario
    )
    assert row.rewards == pytest.approx([plain_loop(team, seed) for seed in range(3)])
    assert max(row.rewards) > 0
    assert not row.caveats


def test_phases_without_links_several_channels_and_own_problems():
    agent = LocalPolicyAgent(lambda view: 1, reward="own")
    problems = [uneven_problem(seed, 3 + seed) for seed in range(3)]
    for scenario, options in [
        (Scenario(num_users=15), {"episodes": 8}),
        (Scenario(num_users=150), {"channels": 2}),
        (Scenario(), {"problems": problems}),
    ]:
        expected = row_of(lambda problem: np.ones(len(problem), bool), scenario, **options).rewards
        assert row_of(agent, scenario, **options).rewards == expected
        assert (0 in expected) == ("episodes" in options)


def test_each_agent_draws_its_own_random_numbers():
    class Tossing:
        def __init__(self):
            self.generator = np.random.default_rng(0)

        def __call__(self, view):
            return self.generator.integers(2)

    scenario = PairsScenario(num_links=30)
    assert 0 < row_of(LocalPolicyAgent(Tossing()), scenario, episodes=1).links_served < 30


def test_a_memory_that_the_agents_share_is_marked():
    class Locked:
        def __init__(self):
            self.lock = threading.Lock()

        def reset(self): ...

        def __call__(self, view):
            return 1

    assert "share its memory" in row_of(LocalPolicyAgent(Locked())).caveats[0]
    seen = []
    with pytest.warns(ScoreWarning, match="carries a state"):
        row_of(LocalPolicyAgent(lambda view: seen.append(view) or 1))


@pytest.mark.parametrize("policy", [lambda view: view, lambda view: None, lambda view: view["x"]])
def test_a_policy_that_fails_gets_no_row(policy):
    agents = {"mine": LocalPolicyAgent(policy)}
    result = evaluate(PAIRS, episodes=2, schedulers=[], agents=agents, on_error="record")
    assert [one.name for one in (*result.rows, *result.failures)] == ["fplinq", "mine"]


class Showing(BaseParallelWrapper):
    """Changes each view, and gives none after the episode's end."""

    def __init__(self, env, change):
        super().__init__(env)
        self.change = change

    def reset(self, seed=None, options=None):
        views, infos = self.env.reset(seed=seed, options=options)
        return {agent: self.change(views[agent]) for agent in self.env.agents}, infos

    def step(self, actions):
        views, *others = self.env.step(actions)
        return {agent: self.change(views[agent]) for agent in self.env.agents}, *others


@pytest.mark.parametrize(
    "change", [lambda view: view[None], lambda view: (view, 1), lambda view: {0: view}]
)
def test_a_wrapper_may_change_the_views(change):
    expected = row_of(LocalPolicyAgent(lambda view: int(view[1] * 1e4) % 2)).rewards
    agent = LocalPolicyAgent(
        lambda view: int(view[0][1] * 1e4) % 2, lambda env: Showing(env, change)
    )
    assert row_of(agent).rewards == expected
    assert min(expected) > 0


def test_a_wrapper_of_the_wrong_kind_is_refused():
    with pytest.raises(ValueError, match="must be a PettingZoo ParallelEnv"):
        row_of(LocalPolicyAgent(lambda view: 1, parallel_to_aec))
    with pytest.raises(ValueError, match="PettingZoo wrapper is for a --local-policy"):
        row_of(PolicyAgent(lambda view: 1, BaseParallelWrapper))


def test_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "my_links.py").write_text(
        "def alone(view):\n    _, snr, _ = view\n    return int(snr > 0.55)\n"
        "def usual(view):\n    return alone(view.reshape(43)[:3])\n"
    )
    flags = ["--episodes", "3", "--schedulers", "random", "--json", "-", "--local-policy"]
    flags += ["a=my_links:alone", "my_links:usual", "--local-keyword"]
    main([*flags, "a=neighbours=0"])
    rows = {row["name"]: row["rewards"] for row in json.loads(capsys.readouterr().out)["rows"]}
    assert rows["a"] == rows["my_links:usual"]
    for word, message in [
        ("neighbors=0", "neighbors"),
        ("num_users=5", "belongs to the scenario"),
        ("b=neighbours=0", "NAME=VALUE"),
    ]:
        assert message in refusal(main, capsys, *flags, word)
