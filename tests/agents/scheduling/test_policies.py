import gymnasium as gym
import numpy as np
import pytest
import torch
from samples import assert_same, drawn_problems, relabelled
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import SubprocVecEnv

from d2denv import Scenario
from d2denv.agents import D2DCacheVecEnv, LinkGraphPolicy, MaskableLinkGraphPolicy, load_agent
from d2denv.agents.scheduling import torch_network as network
from d2denv.agents.scheduling.agent import stacked
from d2denv.agents.scheduling.policies import network_of
from d2denv.baselines.evaluation import evaluate
from d2denv.wrappers import BoxAction, FlatObservation

KINDS = {
    "ppo": (PPO, LinkGraphPolicy, "D2DCache-v0"),
    "ppo-sequential": (MaskablePPO, MaskableLinkGraphPolicy, "D2DCacheSequential-v0"),
}


def as_tensors(observations):
    return network.as_tensors(stacked(observations))


def trained_policy(name, problem, max_links, first_link=0):
    """The shipped weights in an SB3 policy, and an observation of `problem`."""
    _, policy_type, env_id = KINDS[name]
    env = gym.make(env_id, max_links=max_links)
    policy = policy_type(env.observation_space, env.action_space, lambda _: 0.0)
    network_of(policy).load_state_dict(load_agent(name).network.state_dict())
    observation, _ = env.reset(options={"problem": problem})
    if name == "ppo-sequential":
        observation = env.step(first_link)[0]
    return policy, observation


@pytest.mark.parametrize("name", KINDS)
@torch.no_grad()
def test_reordering_links_reorders_the_output(name):
    [problem] = drawn_problems(1)
    order = np.random.default_rng(0).permutation(len(problem))
    policy, plain = trained_policy(name, problem, 48)
    _, shuffled = trained_policy(name, relabelled(problem, order), 48, order.argmin())
    logits, values = network_of(policy)(as_tensors([plain, shuffled]))
    assert logits[0, : len(problem)].std() > 1
    torch.testing.assert_close(logits[0, order], logits[1, : len(problem)], atol=2e-3, rtol=0)
    torch.testing.assert_close(values[0], values[1], atol=2e-3, rtol=0)


@pytest.mark.parametrize("name", KINDS)
@torch.no_grad()
def test_padding_changes_nothing(name):
    [problem], [larger] = drawn_problems(1), drawn_problems(1, num_users=600)
    results = []
    for slots, company in ((len(problem), problem), (90, larger)):
        policy, observation = trained_policy(name, problem, slots)
        batch = as_tensors([observation, trained_policy(name, company, slots)[1]])
        # One step: every bit is set, the unused ones too. Sequential: stop.
        actions = torch.ones(2, slots) if name == "ppo" else torch.full((2,), slots)
        results.append(
            [
                one[0]
                for one in (
                    *policy.evaluate_actions(batch, actions),
                    network_of(policy)(batch)[0][:, : len(problem)],
                )
            ]
        )
    torch.testing.assert_close(*results, atol=5e-3, rtol=1e-4)


@pytest.mark.parametrize("graph", [False, True])
@pytest.mark.parametrize("name", KINDS)
def test_sb3_trains_with_no_wrapper_and_its_zip_is_scored(name, graph, tmp_path):
    algorithm, policy_type, env_id = KINDS[name]
    model = algorithm(
        policy_type if graph else "MultiInputPolicy",
        gym.make(env_id),
        n_steps=32,
        batch_size=32,
        n_epochs=1,
        seed=0,
    )
    model.learn(32).save(tmp_path / "model")
    torch.manual_seed(123)
    state = torch.get_rng_state()
    [row] = evaluate(episodes=3, schedulers=[], agents=[tmp_path / "model.zip"]).rows
    assert torch.equal(state, torch.get_rng_state())
    env = gym.make(env_id).unwrapped
    for seed, expected in enumerate(row.rewards):
        (observation, _), total, ended = env.reset(seed=seed), 0.0, False
        while not ended:
            masks = {"action_masks": env.action_masks()} if algorithm is MaskablePPO else {}
            observation, reward, ended, _, _ = env.step(
                model.predict(observation, deterministic=True, **masks)[0]
            )
            total += reward
        assert total == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*render_mode")
def test_the_native_vec_env_equals_subprocesses():
    remote = make_vec_env(
        "d2denv:D2DCache-v0",
        2,
        seed=7,
        env_kwargs={"phases_per_episode": 2},
        vec_env_cls=SubprocVecEnv,
    )
    native = D2DCacheVecEnv(2, phases_per_episode=2)
    native.seed(7)
    try:
        assert_same(native.reset(), dict(remote.reset()))
        for _ in range(4):
            actions = np.array([native.action_space.sample() for _ in range(2)], np.float32)
            ours, theirs = native.step(actions), remote.step(actions)
            assert_same((ours[0], ours[2]), (dict(theirs[0]), theirs[2]))
            np.testing.assert_allclose(ours[1], theirs[1], rtol=1e-6)
            assert_same(
                ours[3], [{k: v for k, v in info.items() if k != "episode"} for info in theirs[3]]
            )
    finally:
        remote.close()


def test_the_native_vec_env_answers_for_each_environment():
    envs, given = D2DCacheVecEnv(3, wrappers=[FlatObservation, BoxAction]), drawn_problems(2)
    envs.set_options([{"problem": given[1]}, {}, {"problem": given[0]}])
    observations = envs.reset()
    problems = envs.get_attr("problem")
    assert (problems[0], problems[2]) == (given[1], given[0])
    assert problems[1] not in given
    assert observations.shape == (3, *envs.observation_space.shape)
    previews = [reward for reward, _ in envs.env_method("preview", np.ones(48))]
    _, rewards, ended, infos = envs.step(np.full((3, 48), 0.5))
    np.testing.assert_allclose(rewards, previews, rtol=1e-6)
    assert ended.all()
    np.testing.assert_array_equal(infos[1]["terminal_observation"], observations[1])
    envs.set_attr("scenario", Scenario(max_power_dbm=0), indices=1)
    envs.reset()
    assert [one.max_power_w[0] for one in envs.get_attr("problem")] == [0.1, 0.001, 0.1]
