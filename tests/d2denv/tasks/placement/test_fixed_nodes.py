"""Cache placement under node_gains. The path-loss formula is the reference."""

import dataclasses
import pickle

import gymnasium as gym
import numpy as np
import pytest

from d2denv import NodeGains, PlacementScenario
from d2denv.baselines import placement
from d2denv.core.propagation import path_gains
from d2denv.tasks.placement.observation import HOLDERS, NEAREST, USERS
from d2denv.tasks.placement.simulator import features_in

ID = "D2DCachePlacement-v0"
SMALL = {"num_files": 12, "cell_side_m": 450.0, "cache_size": 2, "max_links": 25}
# Node 0 reaches nodes 1 and 2, which reach nobody. Node 3 has no path at all.
ONE_WAY = np.array([[0, 1e-6, 1e-7, 0], [0, 0, 1e-10, 0], [0, 0, 0, 0], [0, 0, 0, 0]])


def make(**keywords):
    return gym.make(ID, **keywords).unwrapped


def rules_for(scenario):
    kinds = placement.SpacingRule, placement.CoverageRule, placement.ProximityRule
    return [kind(scenario, placement.DecayingCounts(scenario)) for kind in kinds]


@pytest.mark.parametrize("more", [{}, {"path_loss_exponent": 3.0, "fading": "rayleigh"}])
def test_the_formulas_matrix_gives_what_the_positions_give(more):
    placed = make(num_users=25, **SMALL, **more)
    expected, _ = placed.reset(seed=1)
    position_m = placed.network.position_m
    gain = path_gains(placed.scenario.delivery, position_m, position_m)
    given = make(node_gains=gain, **SMALL, **more)  # it knows no positions
    observation, _ = given.reset(seed=1)
    rules = list(zip(rules_for(given.scenario), rules_for(placed.scenario), strict=True))
    for _ in range(6):
        np.testing.assert_allclose(observation["features"], expected["features"], atol=1e-5)
        for mine, theirs in rules:
            action = theirs(expected)
            assert mine(observation).tolist() == action.tolist()
        observation, reward, *_ = given.step(action)
        expected, expected_reward, *_ = placed.step(action)
        assert reward == expected_reward > 0
    assert given.marginal_credit().tolist() == placed.marginal_credit().tolist()
    assert not observation["positions"].any()


def test_features_and_rules_know_the_direction_of_a_path():
    env = make(node_gains=ONE_WAY, num_files=3, help_gain_db=-80.0)
    env.reset(seed=0)
    users = dataclasses.replace(env.network, cached=[[0]] * 4, requested=[1] * 4)
    observation, _ = env.reset(seed=0, options={"network": users})
    cached = features_in(observation)[:, 1]
    np.testing.assert_allclose(cached[:, NEAREST], [1, 0.05, 0.1**0.5 / 2, 1], rtol=1e-6)
    np.testing.assert_allclose(10 ** cached[:, HOLDERS] - 1, [0, 1, 1, 0], atol=1e-6)
    np.testing.assert_allclose(10 ** cached[:, USERS] - 1, [2, 0, 0, 0], atol=1e-6)
    # Nodes 1 and 2 get the top file from node 0, so only they gain by holding another.
    popularity = np.full(3, 0.01)
    popularity[env.network.cached[0, 0]] = 0.8
    popularity[env.network.requested[0]] = 0.19
    action = placement.coverage(observation, env.scenario, popularity)
    assert action.tolist() == [0, 1, 1, 0]
    caches = placement.OfflinePlacer(env.scenario, fall=0.0, congestion=0.0)(
        env.network, popularity
    )
    assert popularity[caches[:, 0]].tolist() == [0.8, 0.19, 0.19, 0.8]


def test_batches_copies_and_pictures():
    nodes = NodeGains(ONE_WAY, "abcd")
    keywords = {"node_gains": nodes, "num_files": 3}
    single = make(**keywords, render_mode="rgb_array")
    single.reset(seed=1)
    copied = pickle.loads(pickle.dumps(single))
    batch = gym.make_vec(ID, 2, **keywords)
    batch.reset(seed=0)
    for _ in range(4):
        observation, reward, *_ = single.step(np.ones(4, int))
        observations, rewards, *_ = batch.step(np.ones((2, 4), int))
        assert reward == rewards[1] == copied.step(np.ones(4, int))[1]
        np.testing.assert_array_equal(observations["features"][1], observation["features"])
    assert single.network.user_names == ("a", "b", "c", "d")
    assert single.render().std() > 0
    with pytest.raises(ValueError, match="in the nodes' order"):
        single.reset(options={"network": dataclasses.replace(single.network, user_names="badc")})


def test_nodes_cannot_move():
    with pytest.raises(ValueError, match="--speed-m-per-phase has no effect with --node-gains"):
        make(**PlacementScenario(node_gains=ONE_WAY, speed_m_per_phase=1.0).keywords())
