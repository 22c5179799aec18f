import gymnasium as gym
import numpy as np
import pytest

from d2denv.agents import load_agent
from d2denv.agents.placement.geometry import GAIN, Geometry
from d2denv.agents.placement.help_distance import help_distance_in
from d2denv.baselines import placement
from d2denv.placement.observation import POPULARITY, REQUESTS
from d2denv.placement.simulator import features_in

NAME = "ppo-placement-v2"
SMALL = {"num_users": 40, "cell_side_m": 350, "num_files": 50, "phases_per_episode": 12}


def make(**keywords):
    return gym.make("D2DCachePlacement-v0", **keywords).unwrapped


def play(env, policy, seed=0, change=lambda observation: observation):
    """Return the actions and the rewards of one episode."""
    policy.reset()
    observation, _ = env.reset(seed=seed)
    actions = []
    rewards = []
    for _ in range(env.scenario.phases_per_episode):
        actions.append(policy(change(observation)))
        observation, reward, *_ = env.step(actions[-1])
        rewards.append(reward)
    return np.array(actions), np.array(rewards)


def test_it_leads_the_tuned_rule_under_fast_drift():
    env = make(popularity_drift=0.05, phases_per_episode=100)
    counts = placement.DecayingCounts(env.scenario, decay=0.45, trust=0.3)
    rule = placement.ProximityRule(env.scenario, counts, fall=1.4)
    agent = load_agent(NAME)
    leads = [play(env, agent, seed)[1] - play(env, rule, seed)[1] for seed in range(4)]
    assert np.mean(leads) > 0.3


def test_reset_forgets_the_last_episode():
    env = make(**SMALL, speed_m_per_phase=10)
    agent = load_agent(NAME)
    first, _ = play(env, agent)
    play(make(**SMALL, help_distance_m=60), agent, seed=1)
    assert first.any()
    assert np.array_equal(play(env, agent)[0], first)


def test_an_observation_out_of_order_is_refused():
    env = make(**SMALL)
    agent = load_agent(NAME)
    play(env, agent)
    observation, _ = env.reset(seed=1)
    with pytest.raises(ValueError, match=r"call agent\.reset\(\)"):
        agent(observation)
    agent.reset()
    agent(observation)
    with pytest.raises(ValueError, match="once per step"):
        agent(observation)


def test_it_reads_neither_the_drift_nor_the_file_numbers():
    """The observation's own counts decay at the rate of the drift, and so would reveal it."""
    env = make(**SMALL, popularity_drift=0.1, cache_size=2)
    renumbered = np.append(np.random.default_rng(0).permutation(50) + 1000, -1)

    def disguised(observation):
        features = features_in(observation).copy()
        features[..., [POPULARITY, REQUESTS]] = np.nan
        files = {name: renumbered[observation[name].astype(int)] for name in ("received", "cached")}
        return observation | files | {"features": features.ravel()}

    agent = load_agent(NAME)
    assert np.array_equal(play(env, agent, change=disguised)[0], play(env, agent)[0])


@pytest.mark.parametrize(
    "keywords",
    [{}, {"help_distance_m": 30}, {"cell_side_m": 100}, {"num_users": 5, "cell_side_m": 200}],
    ids=str,
)
def test_the_help_distance_is_read_from_the_observation(keywords):
    env = make(**keywords)
    observation, _ = env.reset(seed=0)
    position = observation["positions"].reshape(-1, 2).astype(float)
    found_m = help_distance_in(features_in(observation), position) * env.scenario.cell_side_m
    assert found_m == pytest.approx(env.scenario.help_distance_m, rel=1e-3)


@pytest.mark.parametrize(
    "keywords",
    [
        {"num_users": 1},
        {"num_files": 1},
        {"help_distance_m": 0.01},
        {"cell_side_m": 0.01},
        {"cache_size": 20},
        {"speed_m_per_phase": 350},
    ],
    ids=str,
)
def test_extreme_scenarios_get_valid_actions(keywords):
    env = make(**SMALL | keywords)
    with np.errstate(over="raise", invalid="raise", divide="raise"):
        actions, _ = play(env, load_agent(NAME))
    assert all(action in env.action_space for action in actions)


def test_empty_cache_slots_are_filled_first():
    env = make(num_users=40, cache_size=2, new_files_per_phase=20, phases_per_episode=3)
    actions, _ = play(env, load_agent(NAME))
    assert (actions[0] == 1).all()
    assert set(actions[1]) <= {0, 2}


def test_absent_users_change_nothing_for_the_others():
    rng = np.random.default_rng(0)
    files = rng.integers(5, size=(30, 2))
    files[20:] = -1
    everyone = Geometry()
    only_present = Geometry()
    for position in rng.random((2, 30, 2)):
        position[20:] = -1.0
        expected = only_present.update(position[:20], files[:20], 0.3)
        assert np.array_equal(everyone.update(position, files, 0.3)[:20], expected)


def test_it_says_when_there_are_no_positions():
    observation, _ = make(**SMALL).reset(seed=0)
    with pytest.raises(ValueError, match="needs the users' positions"):
        load_agent(NAME)(observation | {"positions": 0 * observation["positions"]})


def test_files_that_rise_and_fade_are_within_its_training():
    scenario = make(new_files_per_phase=2).scenario
    assert load_agent(NAME).outside_training(scenario) == []


def test_a_copy_beside_another_adds_less_than_a_self_hit():
    """Its user was served by a short link before, and that link is lost."""
    position = np.array([[0.5, 0.5], [0.51, 0.5]])
    gain = np.exp(Geometry().update(position, np.array([[7, 3], [4, 7]]), 0.2)[..., GAIN])
    assert gain[0, 0] < 0.3
    assert gain[0, 1] > 1.9
