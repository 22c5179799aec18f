import functools

import gymnasium as gym
import numpy as np
import pytest
from samples import refusal
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from d2denv import PlacementScenario
from d2denv.agents import PolicyAgent, load_agent
from d2denv.baselines import placement, schedule
from d2denv.baselines.evaluate import main
from d2denv.baselines.evaluation import evaluate, load_evaluation, load_sweep
from d2denv.wrappers import FlatObservation

ID = "D2DCachePlacement-v0"
SMALL = PlacementScenario(num_users=40, cell_side_m=350, num_files=50, phases_per_episode=10)
FLAGS = ["--env", ID, "--num-users", "40", "--cell-side-m", "350", "--phases-per-episode", "10"]


def mean_reward(rule, episodes, **keywords):
    env, rewards = gym.make(ID, **keywords).unwrapped, []
    for seed in range(episodes):
        (seen, _), ended = env.reset(seed=seed), False
        while not ended:
            seen, reward, _, ended, _ = env.step(rule(seen, env))
            rewards.append(reward)
    return np.mean(rewards)


def more_popular(seen, env):
    return placement.spacing(seen, env.popularity, power=0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        (lambda seen, env: placement.lru(seen), 11.0),
        (more_popular, 11.8),
        (lambda seen, env: placement.lfu(seen), 11.8),
        (lambda seen, env: placement.never(seen), 20.2),
        (lambda seen, env: placement.coverage(seen, env.scenario, env.popularity), 21.8),
        (lambda seen, env: placement.coverage(seen, env.scenario, env.popularity, 0.5), 23.7),
        (lambda seen, env: placement.spacing(seen, env.popularity), 24.1),
        (lambda seen, env: placement.spacing(seen), 23.9),
    ],
)
def test_means_agree_with_an_independent_implementation(rule, expected):
    """Its figures are ±0.2, and 20 episodes here are ±0.15."""
    assert mean_reward(rule, 20) == pytest.approx(expected, abs=0.35)


@pytest.mark.parametrize("keywords", [{"cache_size": 2}, {"helper_rule": "cluster"}])
def test_coverage_equals_its_definition(keywords):
    env = gym.make(ID, **SMALL.keywords() | keywords).unwrapped
    seen, _ = env.reset(seed=1)
    position_m, reach_m = env.network.position_m, SMALL.help_distance_m
    reaches = np.linalg.norm(position_m[:, None] - position_m, axis=2) <= reach_m
    if "helper_rule" in keywords:
        reaches = (position_m[:, None] // reach_m == position_m // reach_m).all(axis=2)
    for _ in range(5):
        action, network = placement.coverage(seen, env.scenario, env.popularity, 0.37), env.network
        for user, cache in enumerate(network.cached):
            files, others = [network.requested[user], *cache], np.arange(40) != user
            holders = [reaches[(network.cached == f).any(1) & others].sum(0) for f in files]
            worth = env.popularity[files] * (0.37 ** np.array(holders) @ reaches[user])
            stores = files[0] not in cache and worth[0] > worth[1:].min()
            assert action[user] == stores * (1 + worth[1:].argmin())
        seen = env.step(action)[0]


def test_lru_replaces_the_file_that_has_been_idle_longest():
    env = gym.make(ID, num_users=1, num_files=6, cache_size=3, request_exponent=0).unwrapped
    (seen, _), recent = env.reset(seed=0), []
    for _ in range(100):
        recent = [seen["received"][0], *(f for f in recent if f != seen["received"][0])][:3]
        seen = env.step(placement.lru(seen))[0]
        assert set(recent) == set(seen["cached"]) or len(recent) < 3


@pytest.mark.slow
def test_the_shipped_agent_leads_the_spacing_rule():
    rule = functools.partial(placement.spacing, power=2, cap=1.25, trust=1)
    agent = load_agent("ppo-placement")
    ours = mean_reward(lambda seen, _: agent(seen), 30)
    assert ours > max(24.0, mean_reward(lambda seen, _: rule(seen), 30) + 0.1)


def test_the_agent_names_all_the_sizes_that_it_was_trained_on():
    (difference,) = load_agent("ppo-placement").outside_training(PlacementScenario(num_users=1000))
    assert difference == "num_users=1000 (trained on 300 or 80 to 400)"


def test_the_offline_reference_leads_the_agent():
    result = evaluate(PlacementScenario(), episodes=3, schedulers=["ppo-placement"])
    assert result.reference.name == "best known"
    assert result.reference.reward > result["ppo-placement"].measures["reward"] + 0.2


def test_every_kind_of_own_agent_gets_its_own_score(tmp_path):
    def flat_lru(observation):
        return placement.lru(gym.spaces.unflatten(space, observation))

    space = gym.make(ID, **SMALL.keywords()).observation_space
    venv = VecNormalize(DummyVecEnv([lambda: FlatObservation(gym.make(ID, **SMALL.keywords()))]))
    model = PPO("MlpPolicy", venv, n_steps=16, batch_size=16, seed=0).learn(16)
    model.save(tmp_path / "model.zip")
    venv.save(tmp_path / "statistics.pkl")

    def by_hand(seen, env):
        flat = venv.normalize_obs(gym.spaces.flatten(space, seen))
        return model.predict(flat, deterministic=True)[0]

    def normalised(env):
        return VecNormalize.load(
            tmp_path / "statistics.pkl", DummyVecEnv([lambda: FlatObservation(env)])
        )

    agents = {
        "function": placement.lru,
        "policy": PolicyAgent(flat_lru, FlatObservation),
        "zip": tmp_path / "model.zip",
        "wrapped": load_agent(tmp_path / "model.zip", wrapper=normalised),
    }
    result = evaluate(SMALL, episodes=3, schedulers=["lru"], agents=agents)
    assert result["function"].rewards == result["policy"].rewards == result["lru"].rewards
    expected = mean_reward(by_hand, 3, **SMALL.keywords())
    assert result["zip"].measures["reward"] == pytest.approx(expected)
    assert result["wrapped"].rewards == result["zip"].rewards
    with pytest.raises(ValueError, match="needs num_users=40"):
        evaluate(PlacementScenario(), schedulers=[], agents=[tmp_path / "model.zip"])


def test_never_tuned_plays_the_best_caching_exponent():
    scenario = SMALL.with_keywords(caching_exponent=0.0, phases_per_episode=50)
    result = evaluate(scenario, episodes=4, schedulers=["never", "never_tuned"])
    tuned = scenario.with_keywords(**result["never_tuned"].settings)
    expected = mean_reward(lambda seen, _: placement.never(seen), 4, **tuned.keywords())
    assert result["never_tuned"].measures["reward"] == pytest.approx(expected)
    assert expected > result["never"].measures["reward"]


@pytest.mark.slow
def test_tuning_follows_the_best_spacing_into_a_dense_cell():
    def reward(**settings):
        return mean_reward(
            lambda seen, _: placement.spacing(seen, **settings), 20, **dense.keywords()
        )

    dense = PlacementScenario(num_users=150, cell_side_m=300, phases_per_episode=60)
    result = evaluate(dense, episodes=1, schedulers=["spacing_tuned"])
    # The best of a wide grid on other seeds, where no cap of 1.25 or more came within 4%.
    assert reward(**result["spacing_tuned"].settings) > 0.98 * reward(power=2, cap=0.5, trust=1)


def test_the_command_saves_and_plots(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    few = [*FLAGS, "--episodes", "2", "--tuning-episodes", "1"]
    main([*few, "--json", "a.json", "--csv", "a.csv", "--plot", "a.png", "--against", "never"])
    assert "proximity_turns_tuned" in capsys.readouterr().out
    whole, brief = load_evaluation("a.json"), load_evaluation("a.csv")
    assert whole.scenario == brief.scenario
    assert whole["lru"].measures == brief["lru"].measures
    assert np.mean(whole["lru"].reward_by_phase) == pytest.approx(np.mean(whole["lru"].rewards))
    main([*few, "--schedulers", "lfu", "--sweep", "cache_size", "1", "2", "--json", "b.json"])
    assert load_sweep("b.json").values == [1, 2]
    assert (tmp_path / "a.png").stat().st_size


def test_what_does_not_apply_is_refused(capsys):
    assert "chooses links" in refusal(main, capsys, *FLAGS, "--schedulers", "ppo")
    assert "chooses files" in refusal(main, capsys, "--schedulers", "ppo-placement")
    assert "channels" in refusal(main, capsys, *FLAGS, "--channels", "2")
    assert "free_power" in refusal(main, capsys, *FLAGS, "--free-power")
    assert "greedy" in refusal(main, capsys, *FLAGS, "--schedulers", "greedy")
    flags = "examples/users.csv", "--scheduler", "ppo-placement"
    assert "chooses files" in refusal(schedule.main, capsys, *flags)
