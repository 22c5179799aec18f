import json
import shutil

import gymnasium as gym
import numpy as np
import pytest
import torch
from samples import drawn_problems, relabelled, uneven_problem

from d2denv import ContinuousPairsScenario, ContinuousScenario, LinkProblem
from d2denv.agents import load_agent
from d2denv.agents.power.agent import SumRateNetwork
from d2denv.agents.power.architecture import SumRateArchitecture, link_arrays
from d2denv.agents.power.torch_network import as_tensors, forward, rate_losses
from d2denv.agents.tasks import WEIGHTS_FOLDER
from d2denv.baselines import wmmse
from d2denv.kernels.compiler import as_python
from d2denv.model.power import allocation_at

NAMES = ["gnn-power", "gnn-fair"]


def pairs(count, **keywords):
    env = gym.make("D2DPairs-v0", **keywords).unwrapped
    return [(env.reset(seed=seed), env.problem)[1] for seed in range(count)]


def bare(gain, noise_w=1e-4, **keywords):
    return LinkProblem(gain, noise_w, 1.0, 1e-20, power_control="full", **keywords)


def fractions(name, problem):
    """The agent's choice, as fractions of the power limits."""
    choice = load_agent(name)(problem)
    return choice * 1.0 if choice.dtype == bool else choice / problem.max_power_w


def decisions_in_both_libraries(network, problems):
    """For each problem, its logits and levels in NumPy alone, and in torch in a padded batch."""
    sets_powers, repeats = network.architecture.sets_powers, network.architecture.repeats
    weights = {key: torch.tensor(array) for key, array in network.weights.items()}
    weights["biases"] = weights["biases"].repeat_interleave(repeats, 0)
    padded = forward(weights, as_tensors(link_arrays(problems)), sets_powers)[-1]
    for row, problem in enumerate(problems):
        theirs = [array[row, : len(problem)].numpy() for array in (padded.on_logit, padded.level)]
        yield network.decide(link_arrays([problem])), theirs


@pytest.mark.parametrize("sets_powers", [True, False])
def test_numpy_equals_torch_in_every_feature_and_padding_changes_nothing(sets_powers):
    """Random weights give each feature an effect, and a shallow network amplifies no rounding."""
    rng = np.random.default_rng(0)
    sizes = SumRateArchitecture(sets_powers, width=8, depth=2, repeats=2)
    weights = {
        name: 0.15 * rng.standard_normal(shape, np.float32)
        for name, shape in sizes.shapes().items()
    }
    env = gym.make("D2DPairsFair-v0", num_links=5, max_power_dbm=-10, csi_error_db=3).unwrapped
    env.reset(seed=0)
    gain = rng.exponential(size=(9, 9))
    problems = [
        LinkProblem(gain, 0.1, 1.0, 0.5, weights=np.arange(9.0)),
        bare(np.ones((2, 2)), 0.1),
        env.problem,
    ]
    for ours, theirs in decisions_in_both_libraries(SumRateNetwork(sizes, weights), problems):
        assert ours[0].dtype == np.float32
        np.testing.assert_allclose(ours, theirs, atol=2e-4)


@pytest.mark.parametrize("name", NAMES)
def test_the_shipped_weights_choose_the_same_in_numpy_and_torch(name):
    problems = [uneven_problem(seed, n) for seed, n in enumerate([7, 1, 13])]
    # Here most links end with levels so low that their rates are near the rounding of float32.
    problems += [
        bare(gain, 0.01) for gain in np.random.default_rng(0).exponential(size=(20, 20, 20))
    ]
    for ours, theirs in decisions_in_both_libraries(load_agent(name).numpy_network, problems):
        np.testing.assert_allclose(*((on > 0.0) * level for on, level in (ours, theirs)), atol=0.02)


@pytest.mark.parametrize("name", NAMES)
def test_the_kernels_give_the_same_bits_as_python_and_compiled(name):
    network, links = load_agent(name).numpy_network, link_arrays([uneven_problem(0, 3)])
    with as_python():
        plain = network.decide(links)
    np.testing.assert_array_equal(plain, network.decide(links))


@pytest.mark.parametrize("name", NAMES)
def test_reordering_the_links_reorders_the_choice(name):
    rng = np.random.default_rng(0)
    weights = rng.uniform(0.5, 2.0, 17)
    order = rng.permutation(17)
    problem = uneven_problem(3, 17)
    expected = fractions(name, problem.with_weights(weights))[order]
    found = fractions(name, relabelled(problem, order).with_weights(weights[order]))
    assert 0 < np.count_nonzero(expected) < 17
    np.testing.assert_allclose(found, expected, atol=1e-3)


@pytest.mark.parametrize("name", NAMES)
def test_units_change_nothing(name):
    """Each receiver, each transmitter and the weights get a unit of their own."""
    rng = np.random.default_rng(1)
    problem = pairs(1, num_links=11, field_side_m=200)[0].with_weights(rng.uniform(0.5, 2.0, 11))
    at_sender, at_receiver = 10.0 ** rng.uniform(-8, 8, (2, 11))
    scaled = LinkProblem(
        problem.gain * at_receiver / at_sender[:, None],
        problem.noise_w * at_receiver,
        problem.max_power_w * at_sender,
        problem.min_sinr,
        weights=problem.weights * 1e-25,
    )
    np.testing.assert_allclose(fractions(name, scaled), fractions(name, problem), atol=1e-3)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    ("problem", "is_on"),
    [
        (LinkProblem([]), []),
        (LinkProblem([[1e-8]]), [True]),
        (LinkProblem([[1e-20]]), [False]),  # it misses its minimum SINR even alone
        (bare([[1e-15]]), [True]),
        (bare(np.eye(5)), [True] * 5),
        (bare(np.eye(3), weights=[1, 0, 1]), [True, False, True]),
        (bare(np.eye(2), weights=[0, 0]), [False, False]),
        (bare(np.ones((2, 2))), [True, False]),
        (bare(np.ones((3, 3)), weights=[1, 1, 3]), [False, False, True]),
        (bare([[1e30, 1e30], [1e30, 1e29]], noise_w=1e-40), [True, False]),
        (bare(np.eye(2), tx=[0, 1], rx=[1, 2], weights=[1, 3]), [False, True]),
    ],
    ids=range(11),
)
def test_problems_with_an_obvious_answer(name, problem, is_on):
    with np.errstate(divide="raise", over="raise", invalid="raise"):
        power = fractions(name, problem)
    assert (power > 1e-4).tolist() == is_on
    assert power.max(initial=0.0) == any(is_on)


def test_an_edge_is_the_rate_that_one_link_takes_from_another():
    [problem] = pairs(1, num_links=4, field_side_m=100)
    links = link_arrays([problem])
    level = np.array([[1.0, 0.5, 0.1, 1.0]], np.float32)
    power = level * np.float32([1, 1, 1, 0])
    arrays = map(torch.from_numpy, (power, level, 1.0 + power @ links.inr[0]))
    losses = rate_losses(as_tensors(links), *arrays)[0].numpy()

    def rate_of_link_0(is_on):
        return np.log1p(allocation_at(problem, level[0] * is_on * problem.max_power_w).sinr[0])

    now = rate_of_link_0([1, 1, 1, 0])
    assert losses[1, 0] == pytest.approx(rate_of_link_0([1, 0, 1, 0]) - now, abs=2e-3)
    assert losses[3, 0] == pytest.approx(now - rate_of_link_0([1, 1, 1, 1]), abs=2e-3)


def test_powers_are_valid_and_beat_wmmse():
    agent = load_agent("gnn-power")
    rng = np.random.default_rng(2)
    far = pairs(10, min_distance_m=30, max_distance_m=70)
    weighted = [one.with_weights(rng.uniform(0.1, 1.0, 50)) for one in far]
    uneven = [uneven_problem(seed, 15) for seed in range(20)]
    for problems in (far, weighted, drawn_problems(20), uneven):
        lead = 0.0
        for problem in problems:
            power_w = agent(problem)
            served = allocation_at(problem, power_w)
            assert np.array_equal(served.power_w, power_w)
            assert (power_w <= problem.max_power_w).all()
            lead += served.weighted_sum_rate - wmmse(problem).weighted_sum_rate
        assert lead > 0.0


def test_the_power_agent_knows_both_environments_of_its_training():
    agent = load_agent("gnn-power")
    assert agent.outside_training(ContinuousScenario(num_users=500, power_scale="db")) == []
    assert agent.outside_training(ContinuousPairsScenario()) == []
    [difference] = agent.outside_training(ContinuousScenario(num_users=2000))
    assert difference.startswith("num_users=2000")


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"sets_powers": False}, "sets_powers"), ({"depth": 3}, "biases is not there")],
)
def test_a_description_that_does_not_fit_is_refused(changes, message, tmp_path):
    weights = shutil.copy(WEIGHTS_FOLDER / "gnn-power.safetensors", tmp_path)
    description = json.loads((WEIGHTS_FOLDER / "gnn-power.json").read_text())
    (tmp_path / "gnn-power.json").write_text(json.dumps(description | changes))
    with pytest.raises(ValueError, match=message):
        load_agent(weights)
