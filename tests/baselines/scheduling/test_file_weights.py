"""A method that cannot use the weights of a file runs without them, and warns."""

import pickle
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from d2denv import LinkProblem, UnsupportedWeightsError, baselines
from d2denv.agents import load_agent
from d2denv.baselines.evaluation import evaluate
from d2denv.baselines.evaluation.caveats import IGNORES_WEIGHTS
from d2denv.readers import read_gains, read_problems

FILE = Path(__file__).with_name("weights_beside_gain.npz")
WARNS = {"expected_warning": UserWarning, "match": "as if the file's weights were all 1"}

pytestmark = pytest.mark.filterwarnings("ignore::d2denv.readers.ReaderNote")


@pytest.fixture
def contested(tmp_path):
    """Six links among which the weights change the best set."""
    rng = np.random.default_rng(1)
    gain = rng.exponential(1e-9, (6, 6)) + 4e-9 * np.eye(6)
    np.savez(tmp_path / "links.npz", gain=gain, weights=[9, 0.1, 0, 0.1, 5, 0.1])
    return tmp_path / "links.npz"


def test_greedy_gives_the_schedule_of_the_release_that_read_no_weights():
    with pytest.warns(**WARNS):
        assert baselines.greedy(read_gains(FILE)).tolist() == [True] * 4


METHODS = {
    **{
        name: getattr(baselines, name)
        for name in (
            *("admit_all", "cpc_removal", "dcpc_removal", "exhaustive", "flashlinq", "greedy"),
            *("itis", "itlinq", "local_search", "max_links", "strongest_link", "strongest_links"),
        )
    },
    "random": lambda problem: baselines.random_links(problem, seed=0),
    "channels": lambda problem: baselines.channel_search(problem, 2, moves_per_link=20),
    "links": lambda problem: baselines.greedy(problem.with_power_control("full"), "links"),
    "agent": lambda problem: load_agent("ppo-general")(problem),
}


@pytest.mark.parametrize("name", METHODS)
def test_a_method_runs_as_without_the_weights_but_refuses_those_of_its_caller(name, contested):
    problem = read_gains(contested)
    with pytest.warns(**WARNS):
        answer = METHODS[name](problem)
    assert answer.tolist() == METHODS[name](problem.with_weights(None)).tolist()
    with pytest.raises(UnsupportedWeightsError):
        METHODS[name](problem.with_weights(problem.weights))


def seen_in(env_id, options=None, **keywords):
    env = gym.make(env_id, **keywords).unwrapped
    env.reset(seed=0, options=options)
    return env.problem


@pytest.mark.parametrize(
    "passed_on",
    [
        lambda path: read_gains(path).subset([True] * 5 + [False]),
        lambda path: pickle.loads(pickle.dumps(read_gains(path))),
        lambda path: baselines.without_gap(read_gains(path)),
        lambda path: seen_in("D2DCache-v0", {"problem": read_gains(path)}),
        lambda path: seen_in("D2DCache-v0", problems=path),
        lambda path: seen_in("D2DCache-v0", problems=list(read_problems(path))),
        lambda path: seen_in("D2DPairs-v0", problems=path),
    ],
)
def test_the_weights_keep_their_origin(passed_on, contested):
    problem = passed_on(contested)
    assert problem.is_weighted
    with pytest.warns(**WARNS):
        baselines.flashlinq(problem)


def test_an_environment_still_refuses_the_weights_of_its_caller():
    problem = LinkProblem(1e-9 * np.eye(2), weights=[1, 2])
    with pytest.raises(UnsupportedWeightsError):
        baselines.greedy(seen_in("D2DCache-v0", {"problem": problem}))


def test_an_environment_that_counts_links_leaves_them_out():
    env = gym.make("D2DCache-v0", objective="links").unwrapped
    with pytest.warns(**WARNS):
        env.reset(options={"problem": read_gains(FILE)})
    assert env.step(np.ones(env.max_links))[1] == 4


@pytest.mark.filterwarnings("error:.*as if the file's weights")
def test_methods_that_use_weights_still_do_and_tables_mark_the_others(contested):
    problem = read_gains(contested).with_power_control("full")
    best = baselines.exhaustive(problem)
    assert best.tolist() == baselines.exhaustive(problem.with_weights(problem.weights)).tolist()
    assert best.tolist() != baselines.exhaustive(problem.with_weights(None)).tolist()
    result = evaluate(problems=contested, schedulers=["exhaustive"])
    assert result["exhaustive"].caveats == (IGNORES_WEIGHTS,)
    assert result.reference.name == "best known"
