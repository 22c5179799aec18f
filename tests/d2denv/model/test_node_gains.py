"""The keyword node_gains in the environments. The path-loss formula is the reference."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from samples import ROOT

from d2denv import Network, NodeGains, Scenario, baselines
from d2denv.baselines.scheduling.clusters import one_per_cluster
from d2denv.core.propagation import path_gains
from d2denv.multiagent import D2DCacheParallelEnv
from d2denv.readers import ReaderNote
from d2denv.readers.nodes.in_use import note_doubts

SMALL = {"num_files": 8, "cell_side_m": 400.0}
RANDOM_CHANNEL = {"fading": "rayleigh", "shadowing_db": 6.0, "csi_error_db": 3.0}


def sparse_nodes(count=24, **more):
    """Directions differ, and two thirds of the pairs have no path."""
    rng = np.random.default_rng(0)
    gain = 10.0 ** rng.uniform(-9.0, -5.0, (count, count)) * (rng.random((count, count)) < 0.35)
    return NodeGains(gain, **more)


def make(env_id="D2DCache-v0", **keywords):
    return gym.make(env_id, **keywords).unwrapped


@pytest.mark.parametrize(
    "keywords",
    [{}, RANDOM_CHANNEL | {"cache_size": 2}, {"path_loss": "itu_1411", "help_distance_m": 90.0}],
)
def test_the_formulas_matrix_gives_what_the_positions_give(keywords):
    keywords = SMALL | keywords | {"max_links": 30, "phases_per_episode": 3}
    placed = make(num_users=30, **keywords)
    for seed in range(3):
        expected, _ = placed.reset(seed=seed)
        position_m = placed.network.position_m
        gain = path_gains(placed.scenario, position_m, position_m)
        given = make(node_gains=NodeGains(gain, position_m=position_m), **keywords)
        observation, _ = given.reset(seed=seed)
        for _ in range(3):
            assert len(placed.problem) > 3
            assert given.true_problem.tx.tolist() == placed.true_problem.tx.tolist()
            assert given.true_problem.rx.tolist() == placed.true_problem.rx.tolist()
            # Only links that conflict have a gain from a node to itself.
            others = given.problem.tx[:, None] != given.problem.rx
            for name in ("gain", "mean_gain"):
                mine, theirs = (getattr(env.problem, name) for env in (given, placed))
                np.testing.assert_array_equal(mine[others], theirs[others])
            for name in expected:
                np.testing.assert_allclose(observation[name], expected[name], atol=1e-6)
            observation, reward, *_ = given.step(np.ones(30))
            expected, expected_reward, *_ = placed.step(np.ones(30))
            assert reward == expected_reward


def test_reach_and_gains_go_from_the_helper_to_the_user():
    gain = np.array([[7.0, 1e-6, 1e-9], [1e-7, np.nan, 0.0], [1e-5, 1e-8, np.inf]])
    users = Network(None, cached=[[0], [1], [2]], requested=[1, 2, 0])
    env = make(node_gains=gain)
    env.reset(options={"network": users})
    assert (env.problem.tx.tolist(), env.problem.rx.tolist()) == ([1, 2], [0, 1])
    assert env.problem.gain[1].tolist() == [1e-5, 1e-8]
    for help_gain_db, links in ((-90.0, 3), (-70.0, 1), (-69.9, 0)):
        env = make(node_gains=gain, help_gain_db=help_gain_db)
        assert env.reset(options={"network": users})[1]["num_links"] == links


def test_users_find_their_nodes_by_name():
    gain = [[0, 1e-6, 2e-6], [3e-6, 0, 4e-6], [5e-6, 6e-6, 0]]

    def gain_between(names, user_names):
        env = make(node_gains=NodeGains(gain, names))
        users = Network(None, [[0], [1]], [-1, 0], user_names=user_names)
        env.reset(options={"network": users})
        return env.problem.gain.item()

    assert gain_between(["ann", "bob", "7"], ("07", "Ann")) == 5e-6
    assert gain_between(None, ("2", "0")) == 5e-6
    assert gain_between(None, ("3", "2")) == 6e-6  # counted from 1, as in MATLAB
    for names, user_names, cause in (
        (["ann", "bob", "cy"], ("ann", "bobb"), "no node for the user 'bobb'.*'bob'"),
        (["ann", "bob", "cy"], ("ann", "ANN"), "are one node"),
        (None, ("1", "2"), "from 0 or from 1"),
        (None, ("ann", "bob"), "3 nodes, and there are 2 users"),
    ):
        with pytest.raises(ValueError, match=cause):
            gain_between(names, user_names)


def test_every_form_plays_the_same_phases():
    keywords = {"node_gains": sparse_nodes(), "num_files": 8, **RANDOM_CHANNEL}
    single = make(**keywords)
    batch = gym.make_vec("D2DCache-v0", 3, **keywords)
    batch.reset(seed=0)
    rewards = batch.step(np.ones((3, single.max_links)))[1]
    for seed in range(3):
        single.reset(seed=seed)
        assert single.preview(np.ones(single.max_links))[0] == rewards[seed] > 0
    problem = single.problem
    sequential = make("D2DCacheSequential-v0", **keywords)
    team = D2DCacheParallelEnv(**keywords)
    for env in (sequential, team, pickle.loads(pickle.dumps(single)), copy.deepcopy(single)):
        env.reset(seed=2)
        assert env.problem == problem
    single.reset(seed=2, options={"network": single.network})
    assert single.problem == problem
    check_env(single, skip_render_check=True)


def test_a_picture_needs_no_positions():
    env = make(node_gains=sparse_nodes(), num_files=8, render_mode="rgb_array")
    env.reset(seed=0)
    assert env.network.position_m is None
    assert env.render().std() > 0


@pytest.mark.filterwarnings("error")
def test_pairs_without_a_path_stay_without_one():
    env = make(node_gains=sparse_nodes(), num_files=8, **RANDOM_CHANNEL)
    observation, _ = env.reset(seed=1)
    problem = env.problem
    assert (problem.mean_gain == 0).any()
    assert ((problem.gain == 0) == (problem.mean_gain == 0)).all()
    assert observation in env.observation_space
    best = env.preview(env.to_action(baselines.exhaustive(env.true_problem)))[0]
    assert 0 < env.preview(env.to_action(baselines.greedy(problem)))[0] <= best


def test_a_hub_has_enough_slots():
    gain = np.zeros((200, 200))
    gain[0] = 1e-6
    env = gym.make_vec("D2DCache-v0", 64, node_gains=gain, request_exponent=1.5)
    _, info = env.reset(seed=0)
    assert info["num_links"].max() > 40
    assert not info["links_overflowed"].any()


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"num_users": 10}, "whose 24 nodes are the users"),
        ({"helper_rule": "cluster"}, "needs users with positions"),
        ({"caching": "cluster_optimal"}, "needs users with positions"),
        ({"help_gain_db": -80, "help_distance_m": 10}, "not both"),
        ({"help_gain_db": -80, "node_gains": None}, "is for node_gains"),
        ({"node_gains": [[0, -60], [-60, 0]]}, r"node_gains\[0, 1\].*from dB"),
        ({"node_gains": np.ones((2, 3))}, "shape"),
        ({"generator": lambda rng: rng.random((5, 2))}, "takes no positions"),
        ({"problems": []}, "--node-gains has no effect"),
    ],
)
def test_what_contradicts_the_gains_is_refused(keywords, cause):
    with pytest.raises(ValueError, match=cause):
        make(**{"node_gains": sparse_nodes()} | keywords)


def test_what_needs_positions_says_so():
    env = make(node_gains=sparse_nodes(), num_files=8)
    env.reset(seed=0)
    with pytest.raises(ValueError, match="one_per_cluster needs the users' positions"):
        one_per_cluster(env.problem, env.network, 100.0)
    with pytest.raises(ValueError, match="without node_gains, the path loss needs"):
        make().reset(options={"network": env.network})


def test_gains_that_do_not_suit_the_scenario_get_a_note():
    note_doubts.cache_clear()
    with pytest.warns(ReaderNote, match=r"no gain reaches -83.2 dB"):
        make(node_gains=np.full((3, 3), 1e-12))
    with pytest.warns(ReaderNote, match="SNR of 130 dB"):
        make(node_gains=np.ones((3, 3)))
    with pytest.warns(ReaderNote, match="37 dB above the noise.*too high"):
        make(node_gains=ROOT / "examples/node_gains.csv")


def test_other_gains_bring_their_own_number_of_users():
    scenario = Scenario(node_gains=sparse_nodes())
    assert scenario.num_users == scenario.with_keywords(cache_size=2).num_users == 24
    assert scenario.with_keywords(node_gains=sparse_nodes(5)).num_users == 5
    assert scenario == Scenario(node_gains=sparse_nodes().gain) != Scenario(num_users=24)
