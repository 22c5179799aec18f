"""Every kind of agent works in an environment that is registered after the package is imported."""

import copyreg
import json
import shutil
from dataclasses import dataclass
from typing import ClassVar

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO

from d2denv import EnvRecord, Scenario, register_env
from d2denv.agents import D2DCacheVecEnv, PolicyAgent, load_agent
from d2denv.agents.tasks import WEIGHTS_FOLDER
from d2denv.model import registry
from d2denv.tasks.cache.generators import RandomCell


@dataclass(frozen=True, kw_only=True)
class Village(Scenario):
    env_id: ClassVar[str] = "Village-v0"
    num_users: int = 100


@dataclass(frozen=True, kw_only=True)
class Relays(Scenario):
    env_id: ClassVar[str] = "Relays-v0"
    decides: ClassVar[str] = "relays"


RECORD = EnvRecord(Village, RandomCell, sequential_id="VillageSequential-v0")


@pytest.fixture(autouse=True)
def temporary_registry(monkeypatch):
    monkeypatch.setattr(registry, "_RECORDS", dict(registry._RECORDS))
    yield
    for env_id in (*RECORD.ids, Relays.env_id):
        gym.registry.pop(env_id, None)
    for scenario_type in (Village, Relays):
        copyreg.dispatch_table.pop(scenario_type, None)


def first_phase(env_id="Village-v0"):
    env = gym.make(env_id)
    return env, env.reset(seed=3)[0]


@pytest.mark.parametrize(
    ("name", "env_id"), [("ppo", RECORD.id), ("ppo-sequential", RECORD.sequential_id)]
)
def test_weights_load_once_their_environment_is_registered(name, env_id, tmp_path):
    path = shutil.copy(WEIGHTS_FOLDER / f"{name}.safetensors", tmp_path)
    description = json.loads((WEIGHTS_FOLDER / f"{name}.json").read_text())
    (tmp_path / f"{name}.json").write_text(json.dumps(description | {"env_id": env_id}))
    with pytest.raises(ValueError, match="import the module that registers"):
        load_agent(path)
    register_env(RECORD)
    problem = first_phase()[0].unwrapped.problem
    agent = load_agent(path)
    assert agent(problem).tolist() == load_agent(name)(problem).tolist()
    assert agent.outside_training(Village(num_users=300)) == []
    assert agent.outside_training(Scenario()) == ["D2DCache-v0 (trained on Village-v0)"]


def test_a_zip_trained_on_the_batch_acts_as_its_model_does(tmp_path):
    register_env(RECORD)
    envs = D2DCacheVecEnv(2, env_id=RECORD.id)
    assert envs.get_attr("scenario") == [Village()] * 2
    model = PPO("MultiInputPolicy", envs, n_steps=2, batch_size=4, n_epochs=1, seed=0).learn(4)
    model.save(tmp_path / "model")
    action, _ = model.predict(first_phase()[1], deterministic=True)
    [decision] = load_agent(tmp_path).player(Village()).episode(3)
    assert decision.env_reward == first_phase()[0].step(action)[1] > 0


def test_a_sequential_policy_gets_the_sequential_form():
    register_env(RECORD)
    agent = PolicyAgent(lambda seen: np.append(seen["allowed"], 1).argmax(), env_id=RECORD.ids[1])
    env, observation = first_phase(RECORD.sequential_id)
    total = 0.0
    has_ended = False
    while not has_ended:
        observation, reward, has_ended, _, _ = env.step(agent.policy(observation))
        total += reward
    [decision] = agent.player(agent.scenario).episode(3)
    assert decision.admitted.sum() > 1
    assert decision.env_reward == total


def test_a_policy_agent_can_choose_a_kind_of_action_that_is_registered_later():
    agent = PolicyAgent(len)
    assert "relays" not in agent.decides
    register_env(EnvRecord(Relays, RandomCell))
    assert "relays" in agent.decides
