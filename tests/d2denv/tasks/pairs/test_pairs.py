import gymnasium as gym
import numpy as np
import pytest
from samples import refusal
from scipy import stats

from d2denv import PairsScenario
from d2denv.baselines.evaluate import main
from d2denv.baselines.evaluation import evaluate, load_evaluation
from d2denv.baselines.pairs import task as pairs_task

ID = "D2DPairs-v0"


def ends_m(observation, side_m=500):
    ends = observation["links"].reshape(-1, 7)[:, 2:6].astype(float) * side_m
    return ends[:, :2], ends[:, 2:]


@pytest.mark.parametrize("gap_db", [6, 0])
def test_the_reward_is_the_benchmarks_sum_rate(gap_db):
    env = gym.make(ID, gap_db=gap_db)
    env.action_space.seed(0)
    (tx_m, rx_m), on = ends_m(env.reset(seed=0)[0]), env.action_space.sample()
    distance_m, wavelength_m = np.linalg.norm(tx_m[:, None] - rx_m, axis=2), 299_792_458 / 2.4e9
    beyond = np.log10(distance_m / (4 * 1.5**2 / wavelength_m))
    loss_db = 6 - 20 * np.log10(wavelength_m**2 / (8 * np.pi * 1.5**2))
    loss_db = loss_db + np.where(beyond > 0, 40, 20) * beyond - 2.5 * np.eye(50)
    heard_mw = on[:, None] * 10 ** ((40 - loss_db) / 10)
    signal_mw = np.diag(heard_mw)
    sinr = signal_mw / (heard_mw.sum(axis=0) - signal_mw + 5e6 * 10**-16.9)
    expected = np.log2(1 + sinr / 10 ** (gap_db / 10)).sum()
    assert env.step(on)[1] == pytest.approx(expected, rel=1e-4)


def test_layouts_keep_the_benchmarks_rules():
    env = gym.make(ID, num_links=100, field_side_m=100, min_distance_m=5, max_distance_m=20)
    for seed in range(20):
        tx_m, rx_m = ends_m(env.reset(seed=seed)[0], 100)
        distance_m = np.linalg.norm(tx_m[:, None] - rx_m, axis=2)
        assert distance_m.min() > 0.999
        assert 4.999 < np.diag(distance_m).min() < np.diag(distance_m).max() < 20.001
        assert 0 <= rx_m.min() < rx_m.max() <= 100
    tx_m, rx_m = ends_m(gym.make(ID, num_links=1000, field_side_m=2e4).reset(seed=0)[0], 2e4)
    assert stats.kstest(np.hypot(*(rx_m - tx_m).T), "uniform", (2, 63)).pvalue > 0.01


@pytest.mark.slow
@pytest.mark.parametrize(
    ("distances_m", "mbit_per_s", "percents"),
    [
        ((2, 65), 385, (97.6, 82.5, 48.1, 54.3, 105.1)),
        ((30, 30), 235, (84.5, 52.4, 50.8, 43.5, 107.0)),
    ],
)
def test_scores_agree_with_an_independent_implementation(
    distances_m, mbit_per_s, percents, monkeypatch
):
    """Within a point, and the interval of 300 layouts."""
    monkeypatch.setattr(pairs_task, "MOST_LINKS_TO_PROVE", 0)  # no score here needs the optimum
    rows = ["one_pass_greedy", "strongest_links", "random", "admit_all", "fplinq_flips"]
    scenario = PairsScenario(min_distance_m=distances_m[0], max_distance_m=distances_m[1])
    result = evaluate(scenario, episodes=300, schedulers=[*rows, "ppo-pairs"], time_limit_s=0)
    assert result["fplinq"].measures["mbit_per_s"] == pytest.approx(mbit_per_s, rel=0.02)
    for name, expected in zip(rows, percents, strict=True):
        percent, half_width = result[name].measure("percent_of_fplinq")
        assert percent == pytest.approx(expected, abs=1 + half_width)
    assert result["ppo-pairs"].measures["percent_of_fplinq"] > 104


def test_the_command_proves_small_layouts_and_saves_its_score(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    flags = ["--env", ID, "--num-links", "12", "--episodes", "4", "--tuning-episodes", "2"]
    main([*flags, "--json", "a.json", "--csv", "a.csv", "--plot", "a.png", "--free-power"])
    assert "The optimum is" in capsys.readouterr().out
    whole, brief = load_evaluation("a.json"), load_evaluation("a.csv")
    assert whole.scenario == brief.scenario == PairsScenario(num_links=12)
    assert whole["greedy"].measures == brief["greedy"].measures
    assert "num-users" in refusal(main, capsys, "--env", ID, "--num-users", "5")


@pytest.mark.parametrize(
    "keywords",
    [{"num_links": 0}, {"max_distance_m": 1}, {"gap_db": -1}, {"num_users": 5}, {"fading": "x"}],
    ids=str,
)
def test_a_bad_keyword_is_named(keywords):
    with pytest.raises(ValueError, match=next(iter(keywords))):
        gym.make(ID, **keywords)
