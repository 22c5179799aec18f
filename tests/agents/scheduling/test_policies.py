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
from d2denv.wrappers import BoxAction, FlatObservation, WeightsObservation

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


def small_model(env, algorithm=PPO, policy=LinkGraphPolicy, **options):
    """A model whose outputs depend on all of its inputs."""
    options["features_extractor_kwargs"] = {"width": 8, "depth": 1}
    model = algorithm(
        policy, env, n_steps=4, batch_size=4, n_epochs=1, policy_kwargs=options, seed=0
    )
    with torch.no_grad():
        for weights in model.policy.parameters():
            weights.normal_(0.0, 0.3)
    return model


@torch.no_grad()
def test_a_large_batch_runs_in_two_sizes_and_gives_the_same_outputs():
    envs = D2DCacheVecEnv(64, num_users=150)
    envs.seed(0)
    batch = network.as_tensors(envs.reset())
    policy = small_model(envs).policy
    expected = torch.cat(network_of(policy)(batch), 1)
    sizes = []
    network_of(policy).embed.register_forward_pre_hook(lambda _, x: sizes.append(x[0].shape[1]))
    torch.testing.assert_close(policy.features_extractor(batch), expected, atol=1e-4, rtol=1e-4)
    smaller, larger = sizes
    assert smaller < 0.8 * larger


def weighted_env(env_id):
    [problem] = drawn_problems(1, num_users=150)
    return gym.make(env_id, problems=[problem.with_weights(1.0 + np.arange(len(problem)))])


def fair_env():
    return gym.make("D2DPairsFair-v0", num_links=4, phases_per_episode=3)


@pytest.mark.parametrize(
    ("env_id", "kind"),
    [
        ("D2DCache-v0", "ppo"),
        ("D2DCacheContinuous-v0", "ppo"),
        ("D2DCacheSequential-v0", "ppo-sequential"),
    ],
)
def test_weights_are_used_if_they_are_shown_and_refused_if_not(env_id, kind, tmp_path):
    kinds = KINDS[kind][:2]
    with pytest.raises(ValueError, match="WeightsObservation"):
        small_model(weighted_env(env_id), *kinds)
    env = WeightsObservation(weighted_env(env_id))
    model = small_model(env, *kinds).learn(4)
    seen, _ = env.reset(seed=0)
    plain, other = model.policy.features_extractor(
        as_tensors([seen, seen | {"weights": seen["weights"] ** 3}])
    )
    assert (plain - other).abs().max() > 0.1
    if kind == "ppo":  # its zip must not be scored as if it had no such input
        model.save(tmp_path / "model")
        problem = env.unwrapped.problem
        reward = env.unwrapped.preview(
            env.unwrapped.to_action(load_agent(tmp_path / "model")(problem))
        )[0]
        assert reward == pytest.approx(env.step(model.predict(seen, deterministic=True)[0])[1])


def test_a_batch_of_weighted_problems_is_refused_too():
    problems = weighted_env("D2DCache-v0").spec.kwargs["problems"]
    with pytest.raises(ValueError, match="WeightsObservation"):
        small_model(D2DCacheVecEnv(2, problems=problems))


@pytest.mark.parametrize("entry", ["weights", "rates", "time_left"])
def test_the_logits_follow_the_state_of_fair_scheduling(entry):
    env = fair_env()
    env.reset(seed=0)
    seen = env.step([1, 0, 1, 0])[0]
    batch = as_tensors([seen, seen | {entry: seen[entry] / 4}])
    plain, other = small_model(env).policy.features_extractor(batch)[:, :-1]
    assert (plain - other).abs().max() > 1e-3


@pytest.mark.parametrize("shared", [True, False])
def test_a_zip_without_further_inputs_loads_with_a_warning_and_acts_the_same(shared, tmp_path):
    model = small_model(fair_env(), share_features_extractor=shared)
    policy = model.policy  # as earlier releases made it
    policy.pi_features_extractor.further = policy.vf_features_extractor.further = None
    policy.optimizer = torch.optim.Adam(policy.parameters())
    model.learn(4).save(tmp_path / "old")
    with pytest.warns(UserWarning, match="trained without rates, time_left, weights"):
        loaded = PPO.load(tmp_path / "old", fair_env())
    batch = as_tensors([fair_env().reset(seed=0)[0]])
    assert torch.equal(loaded.policy.features_extractor(batch), policy.features_extractor(batch))
    loaded.learn(4)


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
