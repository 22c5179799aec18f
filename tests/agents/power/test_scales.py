"""A policy of powers is scored on the scale that it means, or its row says that it may not be."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.wrappers import FlattenObservation, RescaleAction
from stable_baselines3 import SAC

from d2denv import ContinuousPairsScenario
from d2denv.agents import PolicyAgent, load_agent
from d2denv.baselines.evaluation import evaluate
from d2denv.baselines.evaluation.agent_flags import AgentFlags
from d2denv.baselines.power import task as continuous

pytestmark = pytest.mark.filterwarnings("ignore::d2denv.agents.ScoreWarning")

PAIRS = ContinuousPairsScenario(num_links=6, max_power_dbm=-10)


@pytest.fixture(autouse=True)
def short_searches(monkeypatch):
    monkeypatch.setattr(continuous, "_PERTURBATIONS", 0)


def rescaled(env):
    return RescaleAction(env, np.float32(0), np.float32(1))


def rescaled_and_flat(env):
    return FlattenObservation(rescaled(env))


def row_of(agent, scenario=PAIRS):
    return evaluate(scenario, episodes=2, schedulers=[], agents={"it": agent})["it"]


def saved(path, wrapper, **scale):
    """Save a model, and return what it earns in its own environment."""
    env = wrapper(gym.make(PAIRS.env_id, **PAIRS.keywords() | scale))
    policy = "MlpPolicy" if wrapper is rescaled_and_flat else "MultiInputPolicy"
    model = SAC(policy, env, buffer_size=1, policy_kwargs={"net_arch": [4]}, seed=0)
    model.save(path)
    actions = (model.predict(env.reset(seed=seed)[0], deterministic=True)[0] for seed in range(2))
    return pytest.approx([env.step(action)[1] for action in actions], rel=1e-5)


def test_the_scale_survives_a_wrapper_of_the_actions(tmp_path):
    earned = saved(tmp_path / "model.zip", rescaled, power_scale="db")
    row = row_of(load_agent(tmp_path, wrapper=rescaled))
    assert (row.rewards, row.caveats) == (earned, ())
    with pytest.raises(ValueError, match="as the zip records"):
        load_agent(tmp_path, wrapper=rescaled, trained_scale="linear")


def test_a_scale_that_the_zip_has_lost_is_asked_for(tmp_path):
    scale = {"power_scale": "db", "power_range_db": 25}
    earned = saved(tmp_path / "model.zip", rescaled_and_flat, **scale)
    unnamed = load_agent(tmp_path, wrapper=rescaled_and_flat)
    [caveat] = row_of(unnamed).caveats
    assert "--trained-scale" in caveat
    named = load_agent(tmp_path, wrapper=rescaled_and_flat, trained_scale="db:25")
    for row in (row_of(named), row_of(unnamed, PAIRS.with_keywords(**scale))):
        assert (row.rewards, row.caveats) == (earned, ())
    flagged = AgentFlags(agent=[[f"it={tmp_path}"]], trained_scale=[["it=linear"]]).load()["it"]
    assert flagged[str(tmp_path)].trained_scale == "linear"
    with pytest.raises(ValueError, match="db with its range"):
        load_agent(tmp_path, trained_scale="watts")


@pytest.mark.parametrize(
    ("max_power_dbm", "action", "said"),
    [
        (40, [10, 10, 2.5, 1, 0, 0], "50% of its actions lay outside -1 to 1"),
        (20, [0.1, 0.1, 0.025, 0.01, 0, 0], "as watts would"),
        (20, [1, 1, 0.05, -1, -1, 0], None),
        (40, [1, 1, 1, 1, 1, 1], None),
    ],
)
def test_a_policy_that_returns_watts_is_marked(max_power_dbm, action, said):
    scenario = PAIRS.with_keywords(max_power_dbm=max_power_dbm)
    caveats = row_of(PolicyAgent(lambda observation: np.float32(action)), scenario).caveats
    assert [said in caveat for caveat in caveats] == [True] * (said is not None)
