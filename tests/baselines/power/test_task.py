"""Scoring methods that choose powers."""

import gymnasium as gym
import numpy as np
import pytest
from samples import drawn_problems, uneven_problem

from d2denv import (
    ContinuousPairsScenario,
    ContinuousScenario,
    allocate_power,
    baselines,
    is_feasible,
)
from d2denv.agents import PolicyAgent, ScoreWarning
from d2denv.baselines.evaluation import evaluate, load_evaluation, sweep
from d2denv.baselines.evaluation.tables import evaluation_table
from d2denv.baselines.power import task as power_task

PAIRS = ContinuousPairsScenario(num_links=5, field_side_m=120)


@pytest.fixture(autouse=True)
def short_searches(monkeypatch):
    monkeypatch.setattr(power_task, "_PERTURBATIONS", 5)
    monkeypatch.setattr(power_task, "_WMMSE_GRID", ({"rounds": 30, "restarts": 3},))
    monkeypatch.setattr(power_task, "_FPLINQ_GRID", ({"rounds": 30},))


def scores(scenario=PAIRS, **agents):
    return evaluate(scenario, episodes=2, schedulers=[], agents=agents)


def test_every_row_earns_what_its_function_does(tmp_path):
    result = evaluate(ContinuousScenario(num_users=200), episodes=3, tuning_episodes=1)
    problems = drawn_problems(3, num_users=200)
    wmmse = np.array([baselines.wmmse(one).throughput for one in problems])
    expected = {
        "free_power": [baselines.free_power(one, None, 5).throughput for one in problems],
        "wmmse": wmmse,
        "fplinq_powers": [baselines.fplinq_powers(one).throughput for one in problems],
        "best_max_min": [baselines.exhaustive_search(one).value for one in problems],
        "best_on_off": [
            baselines.exhaustive_search(one.with_power_control("full")).value for one in problems
        ],
    }
    for name, rewards in expected.items():
        assert result[name].rewards == pytest.approx(rewards)
        assert result[name].measures["percent_of_wmmse"] == pytest.approx(
            100 * np.mean(rewards / wmmse)
        )
    assert {"wmmse_tuned", "full_power", "random"} < {row.name for row in result.rows}
    assert result["free_power"].percent_of_reference == pytest.approx(100)
    result.save_json(tmp_path / "result.json")
    assert load_evaluation(tmp_path / "result.json").scenario == result.scenario


def test_watts_allocations_bools_and_actions_agree():
    def bools(problem):
        return np.arange(len(problem)) % 2 == 0

    result = scores(
        PAIRS.with_keywords(power_scale="db"),
        bools=bools,
        watts=lambda problem: (10.0 * bools(problem)).tolist(),
        rounded_up=lambda problem: np.nextafter(np.float32(10), np.float32(11)) * bools(problem),
        allocation=lambda problem: allocate_power(problem, bools(problem)),
        policy=PolicyAgent(lambda observation: np.array([1, -1, 1, -1, 1])),
    )
    assert len({tuple(row.rewards) for row in result.rows if row.name != "wmmse"}) == 1
    assert not any(row.caveats for row in result.rows)


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (np.full(5, 10.01), r"power_w\[0\] must be in watts .* limit of 10, got 10.01"),
        (np.linspace(-1, 1, 5), "not an action"),
        (np.full(5, np.nan), "got nan"),
        (np.ones(4), r"shape \(5,\)"),
        ([1, 0, 1, 0, 1], "floats for watts, or bools"),
        (None, "real numbers"),
    ],
)
def test_an_answer_that_cannot_be_watts_is_refused(answer, message):
    with pytest.raises(ValueError, match=message):
        scores(mine=lambda problem: answer)


def test_fractions_of_the_limit_are_pointed_out():
    with pytest.warns(ScoreWarning, match="10% of the limit"):
        scores(mine=lambda problem: np.ones(5))


@pytest.mark.filterwarnings("ignore:mine. it carries a state")
def test_a_method_sees_estimates_and_is_scored_on_the_truth():
    scenario = PAIRS.with_keywords(csi_error_db=8)
    seen = []
    result = scores(scenario, mine=lambda problem: seen.append(problem) or problem.max_power_w)
    env = gym.make(scenario.env_id, **scenario.keywords()).unwrapped
    env.reset(seed=1)
    assert seen[1] == env.problem != env.true_problem
    assert result["mine"].rewards[1] == env.step(np.ones(5))[1]


def test_a_method_that_beats_free_power_becomes_the_best_known(monkeypatch):
    monkeypatch.setattr(baselines, "free_power", lambda problem, **_: problem.max_power_w)
    result = evaluate(PAIRS, episodes=2, schedulers=["free_power"])
    assert result["free_power"].percent_of_reference < 99
    assert result["wmmse"].percent_of_reference == pytest.approx(100)


def test_weighted_data_sets_and_sweeps():
    problems = [uneven_problem(seed, 5).with_weights([9, 1, 1, 5, 0]) for seed in range(2)]
    result = evaluate(ContinuousScenario(), problems=problems)
    best = [baselines.free_power(one, None, 5).weighted_sum_rate for one in problems]
    assert result["free_power"].rewards == pytest.approx(best)
    assert [row.name for row in result.rows if row.caveats] == ["best_max_min"]
    assert "--power-control" not in "".join(evaluation_table(result, None, None).notes)
    swept = sweep("num_links", [2, 3], PAIRS, episodes=1, schedulers=["full_power"])
    assert [one["full_power"].links_served for one in swept.evaluations] == [2, 3]


def test_what_does_not_apply_is_refused():
    for arguments, message in (
        ({"scenario": ContinuousScenario(objective="links")}, "D2DCache-v0 has the proven"),
        ({"scenario": PAIRS, "env_id": "D2DPairs-v0"}, "that of D2DPairsContinuous-v0"),
        ({"scenario": PAIRS, "channels": 2}, "channels"),
        ({"scenario": PAIRS, "schedulers": ["best_max_min"]}, "does not apply"),
    ):
        with pytest.raises(ValueError, match=message):
            evaluate(**arguments)


def test_restarts_never_lose_to_one_link_alone():
    for problem in drawn_problems(3, num_users=100):
        alone = np.log2(1 + problem.snr.max(initial=0))
        assert baselines.wmmse(problem, 5, restarts=1).throughput >= alone * (1 - 1e-12)


def test_restarts_and_perturbations_find_better_valid_powers():
    problem = drawn_problems(15, fading="rayleigh", shadowing_db=8, min_sinr_db=10)[-1]
    for plain, thorough in (
        (baselines.wmmse(problem), baselines.wmmse(problem, restarts=12)),
        (baselines.free_power(problem), baselines.free_power(problem, perturbations=200)),
    ):
        assert thorough.throughput > 1.005 * plain.throughput
        sends = thorough.power_w > 0
        assert is_feasible(problem, sends)
        assert (thorough.power_w <= problem.max_power_w).all()
        assert (thorough.sinr[sends] >= 10 * (1 - 1e-11)).all()
