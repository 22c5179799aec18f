"""On/off scheduling and free powers, against plain enumeration."""

import itertools
import json

import gymnasium as gym
import numpy as np
import pytest
import reference
from samples import drawn_problems, listed, mask, refusal, uneven_problem, value

from d2denv import LinkProblem, Scenario, allocate_power, baselines, is_feasible, repair
from d2denv.baselines import export, schedule
from d2denv.baselines.evaluate import main
from d2denv.baselines.evaluation import evaluate, load_evaluation
from d2denv.readers import read_problems


def on_off(seed, n):
    return uneven_problem(seed, n).with_power_control("full")


def margins(problem, links):
    return (reference.sinr(problem, problem.max_power_w * mask(problem, links)) / problem.min_sinr)[
        links
    ]


def rate(problem, links):
    return np.log2(1 + margins(problem, links) * problem.min_sinr[links]).sum()


def feasible_sets(problem):
    every = (itertools.combinations(range(len(problem)), k) for k in range(len(problem) + 1))
    return [
        links
        for links in map(list, itertools.chain(*every))
        if not reference.has_conflict(problem, links) and (margins(problem, links) >= 1).all()
    ]


def assert_allowed(problem, allocation):
    senders = np.flatnonzero(allocation.power_w)
    sinr = reference.sinr(problem, allocation.power_w)
    assert not reference.has_conflict(problem, senders)
    assert (allocation.power_w <= problem.max_power_w).all()
    assert (sinr[senders] >= problem.min_sinr[senders] * (1 - 1e-9)).all()
    assert allocation.sinr == pytest.approx(sinr)
    assert allocation.throughput == pytest.approx(np.log2(1 + sinr).sum())


@pytest.mark.parametrize("seed", range(25))
def test_the_searches_equal_enumeration(seed):
    problem = on_off(seed, 2 + seed % 10)
    sets = feasible_sets(problem)
    best = max(rate(problem, links) for links in sets)
    assert value(problem, baselines.exhaustive(problem)) == pytest.approx(best, rel=1e-9)
    assert baselines.max_links(problem).sum() == max(map(len, sets))
    found = [value(problem, one(problem)) for one in (baselines.greedy, baselines.local_search)]
    assert found[0] <= found[1] * (1 + 1e-12) <= best * (1 + 1e-9)
    for links in itertools.combinations(range(len(problem)), 2):
        assert is_feasible(problem, mask(problem, links)) == (list(links) in sets)


@pytest.mark.parametrize("seed", range(20))
def test_the_repair_removes_the_link_furthest_below_its_floor(seed):
    problem, kept = on_off(seed, 25), []
    for link in reference.by_snr(problem):
        kept += [link] * (not reference.has_conflict(problem, [*kept, link]))
    while kept and margins(problem, kept).min() < 1:
        kept.pop(margins(problem, kept).argmin())
    assert listed(repair(problem, np.ones(25))) == sorted(kept)


@pytest.mark.parametrize("keywords", [{}, {"fading": "rayleigh", "min_sinr_db": 10}])
def test_every_form_of_the_environment_pays_each_links_own_rate(keywords):
    keywords = keywords | {"power_control": "full"}
    env, steps = (gym.make(f"D2DCache{kind}-v0", **keywords) for kind in ("", "Sequential"))
    batch = gym.make_vec("D2DCache-v0", 1, **keywords)
    for seed in range(5):
        for one in (env, steps, batch):
            one.reset(seed=seed)
        problem = env.unwrapped.problem
        _, reward, _, _, info = env.step(np.ones(48))
        links = listed(info["served"])
        assert reward == pytest.approx(rate(problem, links))
        assert info["power_w"][links] == pytest.approx(0.1)
        assert batch.step(np.ones((1, 48)))[1] == [reward]
        assert sum(steps.step(link)[1] for link in links) == pytest.approx(reward)


def test_a_search_out_of_time_gives_a_valid_bound():
    [problem] = drawn_problems(1, power_control="full", num_users=420)
    cut, best = baselines.exhaustive_search(problem, 0.0), baselines.exhaustive_search(problem)
    assert best.proven
    assert not cut.proven
    assert value(problem, cut.admitted) == pytest.approx(cut.value)
    assert cut.value <= best.value <= cut.upper_bound


def test_what_is_made_for_max_min_powers_refuses(capsys):
    for scheduler in (baselines.cpc_removal, baselines.dcpc_removal, baselines.throughput_frontier):
        with pytest.raises(ValueError, match="max"):
            scheduler(on_off(0, 4))
    flags = "--power-control", "full", "--schedulers", "cpc_removal"
    assert "does not apply" in refusal(main, capsys, *flags)
    with pytest.raises(ValueError, match="power_control"):
        gym.make("D2DCache-v0").reset(options={"problem": on_off(0, 4)})
    with pytest.raises(ValueError, match="power_control"):
        Scenario(power_control="free")


def test_no_row_passes_the_proven_optimum():
    result = evaluate(Scenario(power_control="full", num_users=200), episodes=8, tuning_episodes=2)
    assert result.reference.name == "optimum"
    assert {"greedy", "local_search", "ppo-pairs"} <= {row.name for row in result.rows}
    assert max(row.percent_of_reference for row in result.rows) == pytest.approx(100)


def test_labels_are_exported_for_the_rule(tmp_path):
    export.main([str(tmp_path / "a.npz"), "--power-control", "full", "--phases", "3"])
    labels = np.load(tmp_path / "a.npz")
    problems = read_problems(tmp_path / "a.npz", Scenario(power_control="full"))
    best = [value(problem, baselines.exhaustive(problem)) for problem in problems]
    assert labels["reward"] == pytest.approx(best)


@pytest.mark.parametrize("problem", [*drawn_problems(4), *map(uneven_problem, range(8), [9] * 8)])
def test_free_powers_are_allowed_and_never_below_either_rule(problem):
    free, rival = baselines.free_power(problem), baselines.wmmse(problem)
    assert_allowed(problem, free)
    assert_allowed(problem, rival)
    ruled = [problem.with_power_control(rule) for rule in ("max_min", "full")]
    others = [allocate_power(one, baselines.exhaustive(one)) for one in ruled]
    assert free.throughput >= max(one.throughput for one in (*others, rival))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
def test_free_powers_match_a_fine_grid(seed):
    problem = uneven_problem(seed, 3, users=1000)
    levels = np.append(0.0, np.geomspace(1e-3, 1, 60))
    power_w = np.array(list(itertools.product(levels, repeat=3))) * problem.max_power_w
    sinr = reference.sinr(problem, power_w)
    allowed = ((sinr >= problem.min_sinr) | (power_w == 0)).all(axis=1)
    best = np.log2(1 + sinr[allowed]).sum(axis=1).max()
    assert best - 1e-6 <= baselines.free_power(problem).throughput <= best + 0.2


def test_no_links_get_no_power():
    empty = LinkProblem(np.zeros((0, 0)))
    assert baselines.free_power(empty).throughput == baselines.wmmse(empty).throughput == 0


def test_free_rows_are_marked_and_leave_the_optimum_alone(tmp_path, capsys):
    flags = ["--episodes", "4", "--tuning-episodes", "1", "--schedulers", "exhaustive"]
    main([*flags, "--free-power", "--csv", str(tmp_path / "a.csv")])
    assert "free_power (free)" in capsys.readouterr().out
    result = load_evaluation(tmp_path / "a.csv")
    assert [row.name for row in result.rows if not row.sets_powers] == ["exhaustive"]
    assert result["exhaustive"].percent_of_reference == 100 < result.rows[0].percent_of_reference


def test_schedule_prints_free_powers(capsys):
    schedule.main(["examples/gains_db.csv", "--db", "--free-power", "--json", "-"])
    document = json.loads(capsys.readouterr().out)
    [problem] = read_problems("examples/gains_db.csv", db=True)
    assert document["free_power"]
    assert document["throughput"] == pytest.approx(baselines.free_power(problem).throughput)
