"""SB3 models of powers train with no wrapper, and their zips earn what the models do."""

import copy

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.vec_env import VecNormalize

from d2denv import ContinuousPairsScenario, ContinuousScenario, LinkProblem, PairsScenario
from d2denv.agents import load_agent
from d2denv.agents.adapters.vec_env import D2DCacheVecEnv
from d2denv.agents.scheduling.policies import LinkGraphPolicy
from d2denv.baselines.evaluation import evaluate
from d2denv.baselines.power import task as continuous
from d2denv.multiagent import parallel_env
from d2denv.wrappers import BoxAction

pytestmark = pytest.mark.filterwarnings("error::d2denv.agents.ScoreWarning")

PAIRS = ContinuousPairsScenario(num_links=4, field_side_m=100)
CELL = ContinuousScenario(num_users=100)
DB = {"power_scale": "db", "power_range_db": 25}
SMALL = {"policy_kwargs": {"net_arch": [8]}, "seed": 0}
OFF_POLICY = SMALL | {"buffer_size": 16, "learning_starts": 6, "batch_size": 4}
ON_POLICY = SMALL | {"n_steps": 4, "batch_size": 8, "n_epochs": 1}
GRAPH = ON_POLICY | {"policy_kwargs": {"features_extractor_kwargs": {"width": 8, "depth": 1}}}


@pytest.fixture(autouse=True)
def short_searches(monkeypatch):
    monkeypatch.setattr(continuous, "_PERTURBATIONS", 0)


def rewards_of(path, scenario):
    return evaluate(scenario, episodes=2, schedulers=[], agents={"it": path})["it"].rewards


@pytest.mark.parametrize(
    ("algorithm", "policy", "options", "scenario", "scale", "normalises"),
    [
        (SAC, "MultiInputPolicy", OFF_POLICY, PAIRS, DB, True),
        (TD3, "MultiInputPolicy", OFF_POLICY, CELL, {}, False),
        (PPO, "MultiInputPolicy", ON_POLICY, PAIRS, {}, True),
        (PPO, LinkGraphPolicy, GRAPH, CELL, DB, False),
    ],
)
def test_a_zip_is_scored_on_the_scale_of_its_training(
    algorithm, policy, options, scenario, scale, normalises, tmp_path
):
    keywords = scenario.keywords() | scale
    envs = D2DCacheVecEnv(2, env_id=scenario.env_id, **keywords)
    if normalises:
        envs = VecNormalize(envs, norm_obs_keys=["csi", "links"])
    model = algorithm(policy, envs, **copy.deepcopy(options)).learn(8)
    model.save(tmp_path / "model.zip")
    if normalises:
        envs.save(tmp_path / "vecnormalize.pkl")
    env = gym.make(scenario.env_id, **keywords).unwrapped
    expected = []
    for seed in range(2):
        observation, _ = env.reset(seed=seed)
        seen = envs.normalize_obs(observation) if normalises else observation
        expected.append(env.step(model.predict(seen, deterministic=True)[0])[1])
    assert min(expected) > 0
    assert rewards_of(tmp_path, scenario) == pytest.approx(expected, rel=1e-5)
    power_w = load_agent(tmp_path)(env.problem)
    assert power_w.shape == (len(env.problem),)
    assert env.preview_powers(power_w)[0] > 0
    with pytest.raises(ValueError, match="it chooses powers"):
        rewards_of(tmp_path, PairsScenario())


def test_the_graph_policy_ignores_unused_slots_and_fits_any_size(tmp_path):
    env = gym.make(CELL.env_id, **CELL.keywords())
    model = PPO(LinkGraphPolicy, env, **GRAPH | {"n_steps": 8})
    observation, info = env.reset(seed=0)
    observations, _ = model.policy.obs_to_tensor(observation)
    actions, _, log_prob = model.policy(observations)
    n = info["num_links"]
    normal = model.policy.action_dist.distribution
    expected = normal.log_prob(2 * torch.atanh(actions.double()).nan_to_num(0, 0, 0).float())
    assert log_prob.item() == pytest.approx(expected[0, :n].sum().item(), abs=1e-3)
    assert (actions[0, n:] == -1).all()
    model.save(tmp_path / "model.zip")
    problem = LinkProblem(np.random.default_rng(0).exponential(1e-11, (70, 70)))
    assert load_agent(tmp_path)(problem).shape == (70,)


def test_a_policy_that_links_share_is_scored_at_another_size(tmp_path):
    team = parallel_env(2, env_id=PAIRS.env_id, **PAIRS.keywords() | DB)
    one_link = gym.Env()
    one_link.observation_space = team.observation_space("link_0")
    one_link.action_space = team.action_space("link_0")
    model = SAC("MlpPolicy", one_link, **copy.deepcopy(OFF_POLICY))
    model.save(tmp_path / "model.zip")
    larger = PAIRS.with_keywords(num_links=6)
    team = parallel_env(2, env_id=PAIRS.env_id, **larger.keywords() | DB)
    views, _ = team.reset(seed=0)
    actions = {agent: model.predict(view, deterministic=True)[0] for agent, view in views.items()}
    assert rewards_of(tmp_path, larger)[0] == pytest.approx(team.step(actions)[1]["link_0"])


def test_a_model_that_only_switched_links_is_not_taken_for_one_of_powers(tmp_path):
    env = BoxAction(gym.make("D2DPairs-v0", num_links=4, field_side_m=100))
    SAC("MultiInputPolicy", env, **copy.deepcopy(OFF_POLICY)).save(tmp_path / "model.zip")
    with pytest.raises(ValueError, match="not trained to choose the powers"):
        rewards_of(tmp_path, PAIRS)
