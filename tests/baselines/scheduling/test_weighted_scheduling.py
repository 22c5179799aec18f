"""Every scheduler either maximises the weighted sum rate or refuses weights."""

import contextlib
import itertools

import numpy as np
import pytest
import reference
from samples import from_inr_db, listed, uneven_problem

from d2denv import (
    LinkProblem,
    PairsScenario,
    Scenario,
    UnsupportedWeightsError,
    allocate_power,
    baselines,
    repair,
)
from d2denv.agents import PolicyAgent, load_agent
from d2denv.baselines.evaluation import evaluate, load_evaluation
from d2denv.baselines.evaluation.tables import evaluation_table
from d2denv.baselines.pairs import task as pairs_task
from d2denv.baselines.tasks import TASKS
from d2denv.wrappers import WeightsObservation

RIVALS = [[30, 28], [28, 31]]


def test_fplinq_and_wmmse_serve_the_link_that_is_worth_more():
    for weights, best in (([1, 1e-2], [0]), ([1e-2, 1], [1]), ([1, 0], [0]), ([0, 0], [])):
        problem = from_inr_db(RIVALS, min_sinr=1e-3, weights=weights)
        assert listed(baselines.fplinq(problem)) == best
        assert listed(baselines.wmmse(problem).power_w) == best


def test_of_links_that_share_a_user_the_one_worth_more_stays():
    problem = from_inr_db([[40, -30], [-30, 20]], tx=[0, 0], rx=[1, 2], weights=[1, 3])
    assert listed(baselines.fplinq(problem)) == listed(baselines.wmmse(problem).power_w) == [1]


@pytest.mark.parametrize("scale", [1.0, 2.0**-600, 2.0**90])
def test_wmmse_ends_at_a_local_maximum_of_the_weighted_sum_rate(scale):
    for seed in range(5):
        rng = np.random.default_rng(seed)
        weights = 10 ** rng.uniform(-1, 1, 4)
        gain = rng.exponential(size=(4, 4)) + 3 * np.eye(4)
        problem = LinkProblem(gain, 0.3, 1.0, 1e-20, weights=scale * weights)
        found = baselines.wmmse(problem, rounds=1000)
        for link, step in itertools.product(range(4), (-1e-3, 1e-3)):
            power_w = np.clip(found.power_w + step * np.eye(4)[link], 0, 1)
            nearby = weights @ np.log2(1 + reference.sinr(problem, power_w))
            assert nearby <= found.weighted_sum_rate / scale + 1e-6


def weighted_problems(count, scale=1.0, power_control="full"):
    rng = np.random.default_rng(count)
    return [
        uneven_problem(seed, 7)
        .with_power_control(power_control)
        .with_weights(scale * 10 ** rng.uniform(-3, 3, 7) * (rng.random(7) > 0.15))
        for seed in range(count)
    ]


@pytest.mark.parametrize("rule", ["full", "max_min"])
def test_no_method_ignores_weights_in_silence(rule, monkeypatch):
    """Of two rival links, a method must follow the weights both ways, or else refuse them."""
    monkeypatch.setattr(pairs_task, "_usual_count", lambda scenario: 1)  # it takes seconds
    methods = {
        name: method.decide
        for scenario in (Scenario(power_control=rule), *[PairsScenario()] * (rule == "full"))
        for name, method in TASKS[scenario.env_id].baselines(scenario, None).items()
        if not method.grid
    }
    for name in ("ppo", "ppo-general", "ppo-pairs"):
        methods[name] = lambda problem, _, name=name: load_agent(name)(problem)
    methods["policy"] = lambda problem, _: PolicyAgent(lambda seen: None)(problem)
    followed = set()
    for (name, decide), best in itertools.product(methods.items(), (0, 1)):
        weights = np.where(np.arange(2) == best, 1.0, 1e-3)
        problem = from_inr_db(RIVALS, min_sinr=1e-3, power_control=rule, weights=weights)
        with contextlib.suppress(UnsupportedWeightsError):
            answer = decide(problem, [0])
            chosen = getattr(answer, "admitted", getattr(answer, "power_w", answer))
            assert listed(chosen) == [best], name
            followed.add(name)
    assert followed >= {"fplinq", "wmmse", "free_power"}
    assert rule == "max_min" or followed >= {"exhaustive", "greedy", "local_search"}


@pytest.mark.parametrize("scale", [1e-15, 1.0, 1e20])
def test_the_evaluation_agrees_with_plain_enumeration(scale):
    problems = weighted_problems(5, scale)
    rows = ["exhaustive", "local_search", "greedy", "fplinq", "free_power", "wmmse"]
    result = evaluate(Scenario(power_control="full"), problems=problems, schedulers=rows)
    optima = []
    for problem in problems:
        values = []
        for on in itertools.product((0, 1), repeat=7):
            sinr = reference.sinr(problem, on * problem.max_power_w)
            links = listed(on)
            if (sinr >= problem.min_sinr)[links].all() and not reference.has_conflict(
                problem, links
            ):
                values.append(problem.weights @ np.log2(1 + sinr))
        optima.append(max(values))
    assert result["exhaustive"].rewards == pytest.approx(optima, rel=1e-9, abs=0)
    assert result.reference.name == "optimum"
    assert not any(row.caveats for row in result.rows)
    for row in result.rows:
        shares = np.divide(row.rewards, optima)
        assert row.sets_powers or shares.max() <= 1 + 1e-9
        assert row.name != "free_power" or shares.min() >= 1 - 1e-9
        assert row.name not in ("greedy", "local_search") or shares.mean() > 0.95


def all_on(observation):
    return np.ones(7)


def heaviest(observation):
    return observation["weights"] == 1


def test_the_table_tells_weighted_from_plain_and_marks_who_ignores_weights(tmp_path):
    problems = weighted_problems(6, scale=1e-12)
    result = evaluate(
        Scenario(power_control="full"),
        problems=problems,
        schedulers=["fplinq", "itlinq", "ppo-general"],
        agents={"blind": PolicyAgent(all_on), "seeing": PolicyAgent(heaviest, WeightsObservation)},
    )
    assert {row.name for row in result.rows if row.caveats} == {"itlinq", "ppo-general", "blind"}
    served = [
        allocate_power(one, repair(one, baselines.itlinq(one.with_weights(None))))
        for one in problems
    ]
    row = result["itlinq"]
    assert row.rewards == pytest.approx([one.weighted_sum_rate for one in served], abs=0)
    assert row.throughput == pytest.approx(np.mean([one.throughput for one in served]))
    means = [row.measures["weighted_sum_rate"] for row in result.rows]
    assert means == sorted(means, reverse=True)
    table = evaluation_table(result, None, "itlinq")
    assert table.headers[1:4:2] == ["Weighted\nsum rate", "Throughput\n(bit/s/Hz)"]
    assert float(table.lines[0][1].split()[0]) == pytest.approx(means[0], rel=1e-4, abs=0)
    for path, save in (
        (tmp_path / "r.csv", result.save_csv),
        (tmp_path / "r.json", result.save_json),
    ):
        save(path)
        assert load_evaluation(path).is_weighted
        assert load_evaluation(path)["itlinq"].caveats == row.caveats


def test_a_search_that_ignores_weights_proves_nothing():
    result = evaluate(problems=weighted_problems(3, 1.0, "max_min"), schedulers=["exhaustive"])
    assert (result.reference.name, result.reference.percent_proven) == ("best known", 0)
    assert result["exhaustive"].caveats
    assert result["exhaustive"].percent_proven is None


def test_later_channels_keep_the_weights():
    problem = from_inr_db(np.full((3, 3), 30), power_control="full", weights=[1, 9, 3])
    assert baselines.multi_channel(problem, baselines.fplinq, 3).tolist() == [2, 0, 1]
