"""A model's spaces show which of our wrappers it needs, so its zip is scored without a flag."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from samples import drawn_problems, refusal
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from d2denv import PairsScenario, Scenario, UnderlayScenario, allocate_power, env_record
from d2denv.agents import load_agent
from d2denv.baselines.evaluate import main
from d2denv.baselines.evaluation import evaluate
from d2denv.wrappers import LinkByLink, PaddedGraphObservation

pytestmark = pytest.mark.filterwarnings("error::d2denv.agents.ScoreWarning")


def saved(model, path):
    """Make the actions depend strongly on the observation, and save the model."""
    with torch.no_grad():
        for weights in model.policy.parameters():
            weights.normal_(0.0, 0.5 * (weights.ndim > 1))
    model.save(path)
    return model, path


def earned(model, env, **reset):
    (observation, _), total, ended = env.reset(**reset), 0.0, False
    while not ended:
        action = model.predict(observation, deterministic=True)[0]
        observation, reward, ended, _, _ = env.step(action)
        total += reward
    return total


@pytest.fixture(scope="module", params=[PPO, DQN])
def link_model(request, tmp_path_factory):
    model = request.param("MlpPolicy", LinkByLink(gym.make("D2DCache-v0")), seed=1)
    return saved(model, tmp_path_factory.mktemp("link") / "model.zip")


@pytest.mark.parametrize(
    "scenario",
    [Scenario(num_users=150, csi_error_db=4, phases_per_episode=2), PairsScenario(num_links=9)],
    ids=["cell", "pairs"],
)
def test_a_link_by_link_model_earns_what_it_earns_in_its_own_loop(link_model, scenario):
    model, path = link_model
    row = evaluate(scenario, episodes=2, schedulers=[], agents={"mine": path})["mine"]
    env = LinkByLink(gym.make(scenario.env_id, **scenario.keywords()))
    expected = [earned(model, env, seed=seed) / scenario.phases_per_episode for seed in (0, 1)]
    assert row.rewards == pytest.approx(expected)
    assert sum(expected) > 0
    assert not row.caveats


def test_it_decides_on_a_weighted_problem_of_any_size(link_model):
    model, path = link_model
    [problem] = drawn_problems(1, num_users=600)
    problem = problem.with_weights(np.linspace(0.5, 2, len(problem)))
    assert len(problem) > 48
    env = LinkByLink(gym.make("D2DCache-v0", max_links=len(problem)))
    answer = load_agent(path)(problem)
    expected = earned(model, env, options={"problem": problem})
    assert allocate_power(problem, answer).weighted_sum_rate == pytest.approx(expected)


def test_the_command_scores_it_and_refuses_another_task(link_model, capsys):
    flags = ["--agent", f"mine={link_model[1]}", "--episodes", "1", "--schedulers", "local_search"]
    main([*flags, "--num-users", "100"])
    assert "\nmine " in capsys.readouterr().out
    fair = ["--env", "D2DPairsFair-v0", "--num-links", "3"]
    assert "LinkByLink needs" in refusal(main, capsys, *flags, *fair)


@pytest.mark.parametrize(
    ("wrapper", "policy", "env_id", "keywords"),
    [
        (PaddedGraphObservation, "MultiInputPolicy", "D2DPairs-v0", {"num_links": 5}),
        (LinkByLink, "MlpPolicy", "D2DUnderlay-v0", {"num_pairs": 3, "num_bands": 2}),
    ],
)
def test_the_other_views_are_recognised(wrapper, policy, env_id, keywords, tmp_path):
    env = wrapper(gym.make(env_id, **keywords))
    model, path = saved(PPO(policy, env, seed=1), tmp_path / "model.zip")
    scenario = env_record(env_id).scenario_type(**keywords)
    row = evaluate(scenario, episodes=2, schedulers=[], agents={"mine": path})["mine"]
    assert row.rewards == pytest.approx([earned(model, env, seed=seed) for seed in (0, 1)])


def test_a_users_own_wrapper_with_the_same_spaces_is_not_taken_for_ours(tmp_path):
    env = gym.Wrapper(gym.make("D2DCache-v0"))
    env.observation_space = gym.spaces.Box(-5, 5, (12,), np.float32)
    env.action_space = gym.spaces.Discrete(2)
    assert env.observation_space == LinkByLink(gym.make("D2DCache-v0")).observation_space
    _, path = saved(PPO("MlpPolicy", env), tmp_path / "model.zip")
    with pytest.raises(ValueError, match="name the wrapper"):
        evaluate(Scenario(), episodes=1, schedulers=[], agents={"mine": path})


def test_as_many_choices_with_another_meaning_are_refused(tmp_path):
    env = LinkByLink(gym.make("D2DUnderlay-v0", num_pairs=3, num_bands=2))
    _, path = saved(PPO("MlpPolicy", env), tmp_path / "model.zip")
    other = UnderlayScenario(num_pairs=3, num_bands=3, power_levels_dbm=(5, 23))
    with pytest.raises(ValueError, match=r"2 bands and 3 power levels, but .* 3 bands and 2"):
        evaluate(other, episodes=1, schedulers=[], agents={"mine": path})


@pytest.mark.parametrize(
    ("wrapper", "policy"), [(LinkByLink, "MlpPolicy"), (gym.Wrapper, "MultiInputPolicy")]
)
def test_an_underlay_model_decides_on_a_bare_problem(wrapper, policy, tmp_path):
    keywords = {"num_pairs": 4, "num_bands": 2, "power_levels_dbm": (1, 17), "cellular_weight": 2}
    env = wrapper(gym.make("D2DUnderlay-v0", **keywords))
    model, path = saved(PPO(policy, env, seed=1), tmp_path / "model.zip")
    agent = load_agent(path)
    for seed in range(3):
        expected = earned(model, env, seed=seed)
        problem = env.unwrapped.problem
        assert problem.rewards([agent(problem)])[0] == pytest.approx(expected)


def test_observations_are_normalised_once_whether_or_not_the_wrapper_does_it(tmp_path):
    scenario = UnderlayScenario(num_pairs=4, num_bands=2)

    def as_vector(env):
        return DummyVecEnv([lambda: LinkByLink(env)])

    def wrapper(env):
        return VecNormalize.load(tmp_path / "vecnormalize.pkl", as_vector(env))

    envs = VecNormalize(as_vector(gym.make(scenario.env_id, **scenario.keywords())))
    model = PPO("MlpPolicy", envs, n_steps=32, batch_size=32, n_epochs=1, seed=1).learn(32)
    _, path = saved(model, tmp_path / "model.zip")
    envs.save(tmp_path / "vecnormalize.pkl")
    agents = {"found": path, "wrapped": load_agent(path, wrapper=wrapper)}
    result = evaluate(scenario, episodes=4, schedulers=[], agents=agents)
    assert result["wrapped"].rewards == pytest.approx(result["found"].rewards)
