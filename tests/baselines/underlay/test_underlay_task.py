"""The evaluation of `D2DUnderlay-v0`."""

import gymnasium as gym
import numpy as np
import pytest

from d2denv import UnderlayScenario
from d2denv.agents import PolicyAgent
from d2denv.baselines import underlay
from d2denv.baselines.evaluate import main
from d2denv.baselines.evaluation import evaluate, load_evaluation, sweep
from d2denv.baselines.underlay import posterior
from d2denv.model.estimation import ChannelLaw

SMALL = {"num_pairs": 6, "num_bands": 2}


def played(method, episodes, **keywords):
    """Each episode's reward, and its info, from the environment itself."""
    env = gym.make("D2DUnderlay-v0", **keywords).unwrapped
    for seed in range(episodes):
        env.reset(seed=seed)
        _, reward, _, _, info = env.step(method(env))
        yield reward, info


def test_the_command_prints_and_saves_the_table(tmp_path, capsys):
    path = tmp_path / "results.json"
    main(["--env", "D2DUnderlay-v0", "--episodes", "20", "--jobs", "1", "--json", str(path)])
    assert "proven on 100% of phases" in " ".join(capsys.readouterr().out.split())
    result = load_evaluation(path)
    names = ["exhaustive", "local_search", "greedy", "local_rule_tuned", "matching", "random"]
    percents = [result[name].percent_of_reference for name in names]
    assert percents == sorted(percents, reverse=True)
    assert percents[1] > 99.5
    assert percents[3] > 87


def test_own_methods_earn_the_weighted_reward_of_the_true_gains():
    keywords = SMALL | {"cellular_weight": 3.0, "csi_error_db": 6.0}
    agents = {"function": underlay.greedy, "policy": PolicyAgent(lambda _: np.full(6, 3))}
    scenario = UnderlayScenario(**keywords)
    result = evaluate(scenario, episodes=5, schedulers=["exhaustive"], agents=agents)
    rewards, infos = zip(*played(lambda e: underlay.greedy(e.problem), 5, **keywords), strict=True)
    assert result["function"].rewards == list(rewards)
    for key in ("cellular_rate", "d2d_rate"):
        assert result["function"].measure(key)[0] == pytest.approx(np.mean([x[key] for x in infos]))
    assert result["policy"].rewards == [x for x, _ in played(lambda _: [3] * 6, 5, **keywords)]
    best = [x for x, _ in played(lambda e: underlay.exhaustive(e.true_problem), 5, **keywords)]
    assert result.reference.reward == pytest.approx(np.mean(best))
    assert result["exhaustive"].percent_of_reference < 100
    assert "by cellular_weight" in " ".join(str(result).split())


def test_without_time_the_reference_is_the_best_known():
    agents = {"best": underlay.exhaustive}
    scenario = UnderlayScenario()
    result = evaluate(
        scenario, episodes=3, schedulers=["exhaustive"], agents=agents, time_limit_s=0
    )
    assert (result.reference.name, result.reference.percent_proven) == ("best known", 0)
    assert result["exhaustive"].rewards == result["best"].rewards


def test_own_problems_are_played_with_their_own_budget():
    env = gym.make("D2DUnderlay-v0", **SMALL, cellular_weight=0.2, power_levels_dbm=[0, 20])
    problems = [(env.reset(seed=seed), env.unwrapped.problem)[1] for seed in range(4)]
    names = ["greedy", "local_rule_tuned"]
    result = evaluate(UnderlayScenario(), problems=problems, schedulers=names)
    assert result["greedy"].rewards == [one.rewards([underlay.greedy(one)])[0] for one in problems]


@pytest.mark.parametrize("has_prior", [True, False])
def test_posterior_sampling_beats_a_search_on_the_estimates(has_prior):
    problems = None
    if not has_prior:
        env = gym.make("D2DUnderlay-v0", **SMALL).unwrapped
        cells = [(env.reset(seed=seed), env.problem)[1] for seed in range(30)]
        problems = [type(one).of_arrays(one.all_gains.copy(), one.budget.copy()) for one in cells]
    scenario = UnderlayScenario(**SMALL, csi_error_db=5)
    names = ["posterior_sampling", "exhaustive"]
    result = evaluate(scenario, episodes=30, schedulers=names, problems=problems)
    assert result["posterior_sampling"].throughput > result["exhaustive"].throughput


@pytest.mark.parametrize(
    ("fading", "bands", "most"), [(None, 4, 9), ("rayleigh", 4, 22), (None, 1, 26)]
)
def test_the_posterior_uses_the_other_bands_and_knows_its_own_error(fading, bands, most):
    """From one band alone, the mean square error is 23 dB^2, and 26 dB^2 with fading."""
    law = {"fading": fading, "shadowing_db": 8, "csi_error_db": 6}
    env = gym.make("D2DUnderlay-v0", num_pairs=40, num_bands=bands, **law).unwrapped
    env.reset(seed=0)
    known = env.problem.all_gains, env.problem.mean_gains
    drawn = posterior._sample_gains(ChannelLaw(**law), *known, 50, np.random.default_rng(0))
    errors_db = 10 * np.log10(drawn / env.true_problem.all_gains)
    square_error = (errors_db.mean(axis=0) ** 2).mean()
    assert square_error < most
    assert errors_db.var(axis=0).mean() == pytest.approx(square_error, rel=0.12)
    assert abs(errors_db.mean()) < 0.3


def test_a_wrong_answer_is_refused():
    with pytest.raises(ValueError, match=r"scheduler own: action.*from 0 to 12"):
        evaluate(UnderlayScenario(), schedulers=[], agents={"own": lambda _: np.full(12, 13)})
    with pytest.raises(ValueError, match=r"scheduler own: .*true names no band"):
        evaluate(UnderlayScenario(), schedulers=[], agents={"own": lambda _: [True] * 12})


@pytest.mark.parametrize("name", sorted({*underlay.__all__} - {"UnderlayResult", "local_choices"}))
def test_a_baseline_refuses_another_kind_of_problem(name):
    with pytest.raises(ValueError, match=r"problem must be a d2denv\.UnderlayProblem"):
        getattr(underlay, name)({"csi": np.zeros(3)})


@pytest.mark.parametrize("value", [np.nan, -1, "a"])
def test_the_local_rule_refuses_a_bad_setting(value):
    with pytest.raises(ValueError, match="max_share must be"):
        underlay.local_choices(np.zeros((1, 9)), 1, 1, max_share=value)


@pytest.mark.parametrize("name", ["greedy", "local_rule", "posterior_sampling"])
def test_the_notes_are_on_the_rows_that_ran(name):
    scenario = UnderlayScenario(**SMALL, csi_error_db=2)
    result = sweep("power_levels_dbm", [5, (5, 23)], scenario, episodes=2, schedulers=[name])
    for text in map(str, (result, result.evaluations[0])):
        assert ("local_rule" in text) == ("sees only" in text) == (name == "local_rule")
        assert ("knows more" in text) == (name == "posterior_sampling")
    assert "(5, 23)" in str(result)


@pytest.mark.parametrize("suffix", ["json", "csv"])
def test_no_download_time_is_saved(tmp_path, suffix):
    result = evaluate(UnderlayScenario(**SMALL), episodes=2, schedulers=["greedy"])
    getattr(result, f"save_{suffix}")(tmp_path / f"results.{suffix}")
    assert load_evaluation(tmp_path / f"results.{suffix}")["greedy"].download_time_s is None
