"""A zip of one policy that all agents share earns what it earns in the PettingZoo form."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from pettingzoo.utils import BaseParallelWrapper
from stable_baselines3 import PPO

from d2denv import LinkProblem, PairsScenario, PlacementScenario, Scenario
from d2denv import multiagent as links
from d2denv.agents import PolicyAgent, load_agent
from d2denv.baselines.evaluation import evaluate
from d2denv.tasks.placement import multiagent as users

pytestmark = pytest.mark.filterwarnings("error::d2denv.agents.ScoreWarning")

PLACEMENT = PlacementScenario(num_users=30, cell_side_m=300, cache_size=2, phases_per_episode=6)
CELL = Scenario(num_users=150, phases_per_episode=2)


class Doubled(BaseParallelWrapper):
    def observation_space(self, agent):
        return gym.spaces.Box(-9, 9, (2 * self.env.observation_space(agent).shape[0],))

    def reset(self, seed=None, options=None):
        views, infos = self.env.reset(seed=seed, options=options)
        return {agent: np.r_[view, -view] for agent, view in views.items()}, infos

    def step(self, actions):
        views, *rest = self.env.step(actions)
        return {agent: np.r_[view, -view] for agent, view in views.items()}, *rest


def saved_model(team, path):
    """An untrained policy whose choices depend strongly on what it sees."""
    one_agent = gym.Env()
    one_agent.observation_space = team.observation_space(team.possible_agents[0])
    one_agent.action_space = team.action_space(team.possible_agents[0])
    model = PPO("MlpPolicy", one_agent, seed=3)
    views = np.array(list(team.reset(seed=99)[0].values()))
    views = torch.as_tensor(views[views.any(axis=1)])
    with torch.no_grad():
        logits = model.policy.action_net(model.policy.mlp_extractor.forward_actor(views))
        model.policy.action_net.bias -= logits.mean(dim=0)
    model.save(path)
    return model


def plain_loop(team, model, seed, chosen):
    views, rewards = team.reset(seed=seed)[0], []
    while team.agents:
        actions = {one: model.predict(views[one], deterministic=True)[0] for one in team.agents}
        chosen.update(map(int, actions.values()))
        views, by_agent, *_ = team.step(actions)
        rewards.append(next(iter(by_agent.values())))
    return np.mean(rewards)


@pytest.mark.parametrize(
    ("scenario", "factory", "keywords", "wrapper"),
    [
        (CELL, links.parallel_env, {"neighbours": 3}, None),
        (CELL, links.parallel_env, {}, Doubled),
        (PairsScenario(num_links=12), links.parallel_env, {"env_id": "D2DPairs-v0"}, None),
        (PLACEMENT, users.parallel_env, {}, None),
        (PLACEMENT, users.parallel_env, {}, Doubled),
    ],
)
def test_the_score_is_that_of_a_plain_loop(scenario, factory, keywords, wrapper, tmp_path):
    team = factory(**keywords, **scenario.keywords())
    team = wrapper(team) if wrapper else team
    model = saved_model(team, tmp_path / "shared")
    agents = {"shared": load_agent(tmp_path / "shared", wrapper=wrapper)}
    row = evaluate(scenario, episodes=3, tuning_episodes=1, schedulers=[], agents=agents)["shared"]
    chosen = set()
    assert row.rewards == pytest.approx([plain_loop(team, model, k, chosen) for k in range(3)])
    assert len(chosen) > 1
    assert not row.caveats


def test_a_function_around_a_model_is_not_taken_to_have_a_state():
    model = PPO("MultiInputPolicy", gym.make("D2DCache-v0", **CELL.keywords()))
    agent = PolicyAgent(lambda observation: model.predict(observation, deterministic=True)[0])
    assert not evaluate(CELL, episodes=3, schedulers=[], agents={"m": agent})["m"].caveats


def test_it_schedules_a_bare_problem_of_any_size(tmp_path):
    saved_model(links.parallel_env(), tmp_path / "shared")
    problem = LinkProblem(np.random.default_rng(0).exponential(1e-11, (90, 90)))
    assert load_agent(tmp_path / "shared")(problem).shape == (90,)


def test_a_policy_for_other_agents_is_refused(tmp_path):
    saved_model(users.parallel_env(**PLACEMENT.keywords()), tmp_path / "shared")
    with pytest.raises(ValueError, match="sizes of its training"):
        evaluate(PLACEMENT.with_keywords(cache_size=1), agents=[tmp_path / "shared"])
    with pytest.raises(ValueError, match="it chooses files to cache"):
        evaluate(agents=[tmp_path / "shared"])


def test_only_environments_that_admit_sets_have_link_agents():
    with pytest.raises(ValueError, match="env_id"):
        links.parallel_env(env_id="D2DCacheSequential-v0")
