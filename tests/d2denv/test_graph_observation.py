import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from samples import assert_same, uneven_problem

from d2denv.wrappers import (
    FlatObservation,
    GraphObservation,
    PaddedGraphObservation,
    WeightsObservation,
)

WRAPPERS = [GraphObservation, PaddedGraphObservation]
SMALL = {
    "D2DCache-v0": {"num_users": 40, "phases_per_episode": 2},  # many phases have no link
    "D2DCacheSequential-v0": {"num_users": 100},
    "D2DPairs-v0": {"num_links": 1},
    "D2DCacheContinuous-v0": {"num_users": 100},
    "D2DPairsFair-v0": {"num_links": 3, "phases_per_episode": 2},
}


@pytest.mark.filterwarnings("error", "ignore:.*different from the unwrapped")
@pytest.mark.parametrize("wrapper", WRAPPERS)
@pytest.mark.parametrize("env_id", SMALL)
def test_the_checker_passes_and_a_batch_equals_single_environments(env_id, wrapper):
    def make():
        return wrapper(gym.make(env_id, **SMALL[env_id]))

    check_env(make(), skip_render_check=True)
    assert_same(gym.make(make().spec).reset(seed=1), make().reset(seed=1))
    native = wrapper(gym.make_vec(env_id, 2, autoreset_mode="same_step", **SMALL[env_id]))
    copies = gym.vector.SyncVectorEnv([make] * 2, autoreset_mode="SameStep")
    assert native.observation_space == copies.observation_space
    assert_same(native.reset(seed=0)[0], copies.reset(seed=0)[0])
    native.action_space.seed(0)
    for _ in range(2):
        actions = native.action_space.sample()
        (graphs, *_, info), (expected, *_, other) = native.step(actions), copies.step(actions)
        assert graphs in native.observation_space
        assert_same(graphs, expected)
        assert_same(list(info.get("final_obs", ())), list(other.get("final_obs", ())))


def test_the_features_are_the_documented_ratios():
    problem = uneven_problem(0, 5, users=6).with_weights([1, 2, 0, 8, 4])
    padded, graph = (
        wrapper(WeightsObservation(gym.make("D2DCache-v0"))).reset(options={"problem": problem})[0]
        for wrapper in reversed(WRAPPERS)
    )
    snr_db = 10 * np.log10(problem.snr)
    min_sinr = np.maximum(np.log10(problem.min_sinr) / 2, -1)
    columns = (snr_db - 60) / 20, (snr_db - snr_db.mean()) / 10, min_sinr, problem.weights / 8
    np.testing.assert_allclose(graph.nodes, np.stack(columns, 1), atol=1e-5)
    source, target = graph.edge_links.T
    assert len({*zip(source, target, strict=True)}) == len(source) == np.sum(source != target) == 20
    ratio = np.maximum(np.log10(np.maximum(problem.inr, 1e-20) / problem.snr) / 2, -10)
    columns = ratio[source, target], ratio[target, source], problem.conflicts[source, target]
    np.testing.assert_allclose(graph.edges, np.stack(columns, 1), atol=1e-5)
    assert problem.conflicts.any()

    assert padded["mask"].tolist() == [1] * 5 + [0] * 43
    assert_same((padded["nodes"][:5], padded["edges"][source, target]), graph[:2])
    padded["nodes"][:5] = padded["edges"][source, target] = 0
    assert not padded["nodes"].any()
    assert not padded["edges"].any()


def test_the_nodes_show_the_progress_of_an_episode():
    def third_on(env_id, action, **keywords):
        env, plain = gym.make(env_id, **keywords), gym.make(env_id, **keywords)
        env = GraphObservation(env)
        env.reset(seed=0)
        plain.reset(seed=0)
        return env.step(action)[0].nodes[:, 3:].T, plain.step(action)[0]

    nodes, seen = third_on("D2DPairsFair-v0", [1, 0, 1], num_links=3, phases_per_episode=4)
    np.testing.assert_allclose(nodes, [seen["weights"], np.log1p(seen["rates"]), [0.75] * 3])
    nodes, seen = third_on("D2DCacheSequential-v0", 1)
    expected = np.stack([seen["admitted"], seen["allowed"], 5 * seen["levels"]])
    np.testing.assert_allclose(nodes, expected[:, : nodes.shape[1]])


@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_other_observations_are_refused(wrapper):
    cell = gym.make("D2DCache-v0", num_users=20)
    timed = gym.wrappers.TimeAwareObservation(gym.wrappers.TimeLimit(cell, 1), flatten=False)
    for env in (gym.make("D2DCachePlacement-v0"), FlatObservation(cell), wrapper(cell), timed):
        with pytest.raises(ValueError, match="needs the unchanged observation"):
            wrapper(env)
    for env in (gym.make("CartPole-v1"), gym.make_vec("CartPole-v1", 2)):
        with pytest.raises(ValueError, match="an environment of d2denv"):
            wrapper(env)
