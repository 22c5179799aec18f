"""Baselines know what an agent can know, and pursue the objective that they are scored by."""

import math
import pickle

import numpy as np
import pytest
from samples import drawn_problems, value
from scipy import integrate, stats

from d2denv import LinkProblem, Scenario, baselines, is_feasible
from d2denv.baselines.evaluate import main
from d2denv.baselines.evaluation import evaluate
from d2denv.core.env import D2DCacheEnv
from d2denv.model.estimation import ChannelLaw

NATS = math.log(10) / 10
NOISY = {"fading": "rayleigh", "csi_error_db": 6}


@pytest.mark.parametrize(
    "path_loss", [{}, {"path_loss": "itu_1411"}, {"path_loss": lambda d: 40 + 30 * np.log10(d)}]
)
def test_the_mean_gain_is_the_path_loss(path_loss):
    env = D2DCacheEnv(**NOISY, shadowing_db=8, **path_loss)
    env.reset(seed=0)
    problem = env.problem
    env.reset(seed=1)  # a problem outlives its phase
    [clean] = drawn_problems(1, **path_loss)
    np.testing.assert_array_equal(clean.mean_gain, clean.gain)
    mine, theirs = np.nonzero((problem.rx[:, None] == clean.rx) & (problem.tx[:, None] == clean.tx))
    assert len(mine) > 3
    np.testing.assert_array_equal(
        problem.mean_gain[np.ix_(mine, mine)], clean.gain[np.ix_(theirs, theirs)]
    )


def test_the_mean_gain_travels_with_its_problem():
    [problem] = drawn_problems(1, **NOISY)
    odd = np.arange(len(problem)) % 2 == 1
    np.testing.assert_array_equal(problem.subset(odd).mean_gain, problem.mean_gain[1::2, 1::2])
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(problem)).mean_gain, problem.mean_gain)
    env = D2DCacheEnv()
    env.reset(options={"problem": problem})
    np.testing.assert_array_equal(env.problem.mean_gain, problem.mean_gain)
    assert LinkProblem(problem.gain).mean_gain is None
    with pytest.raises(ValueError, match="mean_gain must have gain's shape"):
        LinkProblem(problem.gain, mean_gain=[[1.0]])
    with pytest.raises(ValueError, match="needs the problem's mean_gain"):
        baselines.posterior_search(LinkProblem(problem.gain), csi_error_db=6)


def integrated_mean(law, estimate):
    """E[gain | estimate] for a path gain of 1, by Bayes' rule over the log of the gain."""
    shadow, error = law.shadowing_db * NATS, law.csi_error_db * NATS
    log_gain = np.linspace(-40, 25, 6501)
    prior = stats.norm.pdf(log_gain, scale=shadow) if shadow else None
    if law.fading:
        fades = np.exp(log_gain - np.exp(log_gain))
        spread = stats.norm.pdf(np.arange(-2500, 2501) / 100, scale=shadow) if shadow else [1.0]
        prior = np.convolve(fades, spread, "same")
    weight = prior * stats.norm.pdf(math.log(estimate) - log_gain, scale=error)
    return integrate.simpson(weight * np.exp(log_gain)) / integrate.simpson(weight)


@pytest.mark.parametrize("error_db", [0.5, 6, 15])
@pytest.mark.parametrize(
    ("fading", "shadowing_db"), [(None, 1), (None, 8), ("rayleigh", 0), ("rayleigh", 8)]
)
def test_posterior_means_agree_with_numerical_integration(fading, shadowing_db, error_db):
    law, ratios = ChannelLaw(fading, shadowing_db, error_db), np.array([0.02, 0.3, 1, 4, 20])
    expected = [1e-9 * integrated_mean(law, ratio) for ratio in ratios]
    np.testing.assert_allclose(law.moment(1e-9 * ratios, np.full(5, 1e-9), 1), expected, rtol=2e-4)


def test_the_posterior_where_one_side_is_exact():
    [problem] = drawn_problems(1, csi_error_db=6)
    np.testing.assert_allclose(
        ChannelLaw(None, 0, 6).posterior_means(problem).gain, problem.mean_gain
    )
    assert ChannelLaw("rayleigh", 8, 0).posterior_means(problem) == problem
    np.testing.assert_allclose(ChannelLaw(None, 3, 4).posterior_std_db(problem), 2.4, rtol=1e-6)


def test_posterior_means_are_unbiased_in_the_simulator():
    env, law, ratios = D2DCacheEnv(**NOISY, shadowing_db=3), ChannelLaw("rayleigh", 3, 6), []
    for seed in range(100):
        env.reset(seed=seed)
        ratio = env.true_problem.gain / law.posterior_means(env.problem).gain
        ratios.append(ratio[~env.problem.conflicts & ~np.eye(len(ratio), dtype=bool)])
    assert np.concatenate(ratios).mean() == pytest.approx(1, abs=0.02)


@pytest.mark.slow
def test_posterior_search_joins_the_table_under_error():
    options = {"episodes": 2, "tuning_episodes": 1}
    assert "posterior_search" not in [row.name for row in evaluate(**options).rows]
    assert evaluate(Scenario(**NOISY), **options)["posterior_search"].settings == NOISY
    result = evaluate(
        Scenario(**NOISY), episodes=400, schedulers=["posterior_search", "exhaustive"]
    )
    assert result["posterior_search"].percent_of_reference == pytest.approx(85.8, abs=1.2)
    assert result["exhaustive"].percent_of_reference == pytest.approx(76.5, abs=1.5)
    env = D2DCacheEnv(**NOISY)
    env.reset(seed=0)
    action = env.to_action(baselines.posterior_search(env.problem, **NOISY))
    assert env.step(action)[1] == result["posterior_search"].rewards[0]


def test_heuristics_pursue_the_links_objective():
    names = ["greedy", "local_search", "flashlinq", "flashlinq_tuned"]
    result = evaluate(
        Scenario(objective="links"), episodes=150, tuning_episodes=10, schedulers=names
    )
    assert result["greedy"].percent_of_reference >= 98
    assert result["local_search"].percent_of_reference >= 99.5
    assert result["flashlinq_tuned"].percent_of_reference > 90
    assert result["flashlinq"].percent_of_reference < 50
    with pytest.raises(ValueError, match="objective"):
        baselines.greedy(LinkProblem([[1.0]]), "link")


@pytest.mark.parametrize(
    ("objective", "search"), [("throughput", "exhaustive"), ("links", "max_links")]
)
def test_a_search_out_of_time_is_never_below_another_row(objective, search):
    scenario = Scenario(num_users=800, fading="rayleigh", objective=objective, phases_per_episode=2)
    names = [search, "greedy", "ppo-sequential", "admit_all"]
    result = evaluate(scenario, episodes=3, schedulers=names, time_limit_s=0)
    assert result[search].percent_proven < 100
    assert result[search].percent_of_reference == pytest.approx(100)


def test_a_search_repairs_its_starts():
    [problem] = drawn_problems(1)
    starts = [np.ones(len(problem)), baselines.exhaustive(problem)]
    found = baselines.exhaustive_search(problem, 0, starts)
    assert found.value == pytest.approx(value(problem, starts[1]))
    assert is_feasible(problem, baselines.max_links_search(problem, 0, starts).admitted)


@pytest.mark.parametrize("sweep", [[], ["--sweep", "num_users", "1", "50", "80", "100"]])
def test_the_plot_of_decision_times(tmp_path, monkeypatch, sweep):
    monkeypatch.chdir(tmp_path)
    main(["--episodes", "2", "--schedulers", "greedy", "ppo", "--plot-time", "t.svg", *sweep])
    assert (tmp_path / "t.svg").read_text().count("Median decision time") == (4 if sweep else 1)
