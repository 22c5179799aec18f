import errno
import importlib
import json
import re
import runpy

import gymnasium as gym
import numpy as np
import pytest
from samples import ROOT, refusal
from tiny_benchmarks import declare, make

from d2denv import FairScenario, PairsScenario, Scenario, baselines, load_benchmark
from d2denv.agents import PolicyAgent, ScoreWarning
from d2denv.baselines.evaluate import main
from d2denv.baselines.evaluation import (
    EvaluationInterrupted,
    evaluate,
    load_evaluation,
    plots,
    tuning,
)
from d2denv.baselines.evaluation.plan import plan_evaluation
from d2denv.baselines.scheduling import rule_searches
from d2denv.core.benchmark import declarations

SHIPPED = declarations()
LEADERBOARD = runpy.run_path(str(ROOT / "tools/leaderboard.py"))
PAIRS = "D2DPairs-v0", {"num_links": 8, "field_side_m": 400}
POOR = {"search": "tiny_benchmarks:all_on"}


@pytest.fixture
def small(tmp_path, monkeypatch):
    declare(tmp_path, monkeypatch, "small", *PAIRS, instances=12)
    return make("small")


def test_a_benchmark_scores_as_its_scenario_does_but_searches_nothing(small, monkeypatch):
    usual = evaluate(small.scenario, episodes=12, schedulers=["random"])
    monkeypatch.setitem(
        rule_searches.SEARCHES,
        "full",
        rule_searches.SEARCHES["full"]._replace(exact=None, local=None),
    )
    result = evaluate(
        benchmark="small", agents={"mine": baselines.admit_all}, schedulers=["random"]
    )
    assert result.reference == usual.reference
    assert result["random"].percent_of_reference == usual["random"].percent_of_reference < 90
    assert result.compare("mine", "random", usual).difference != 0
    alone = evaluate(benchmark="small", agents={"mine": baselines.admit_all})
    assert {row.name for row in alone.rows} == {"mine", "fplinq"}


def test_own_rows_may_be_named_like_baselines_that_do_not_run(small, tmp_path, capsys):
    np.save(tmp_path / "best.npy", small.solutions[:, 0])
    own = [
        "--answers",
        f"itlinq={tmp_path / 'best.npy'}",
        "--agent",
        "itis=d2denv.baselines:greedy",
    ]
    main(["--benchmark", "small", *own])
    assert {"itlinq", "itis"} <= set(re.findall(r"(?m)^(\w+) +\d", capsys.readouterr().out))


def test_the_plot_of_times_shows_a_row_above_100_percent(tmp_path, monkeypatch):
    declare(tmp_path, monkeypatch, "poor", *PAIRS, **POOR)
    make("poor")
    result = evaluate(benchmark="poor", schedulers=["greedy"])
    figures = []
    monkeypatch.setattr(plots, "save_figure", lambda figure, _: figures.append(figure))
    result.report().save_time_plot("times.png")
    [axes] = figures[0].axes
    assert min(axes.get_ylim()) < 100 - result["greedy"].percent_of_reference < -1
    assert axes.get_title().startswith("poor, ")


def test_no_agent_may_pass_for_the_bound():
    with pytest.raises(ValueError, match="names the proven bound"):
        evaluate(FairScenario(num_links=3), schedulers=[], agents={"upper_bound": lambda _: 0})


@pytest.mark.parametrize(
    "name", [pytest.param(one, marks=[pytest.mark.slow] * (one != "pairs-50")) for one in SHIPPED]
)
def test_the_default_rows_need_no_reference_and_no_tuning(name):
    plan = plan_evaluation(benchmark=name)
    methods = {method.name: method for method in plan.job.methods}
    assert plan.job.reference is None
    assert plan.job.task.reference(plan.job.scenario) not in methods
    assert not any(one.grid or "time_limit_s" in one.options for one in methods.values())
    key = name if SHIPPED[name].keywords else SHIPPED[name].env_id
    rows = tuning.shipped_settings(tuning.shipped_file(plan.job.task))[key]["rows"]
    tuned = rows.keys() & methods.keys()
    assert tuned
    for row in tuned:
        assert methods[row].options.items() >= rows[row]["settings"].items()


def test_the_command_names_the_benchmark_in_its_notes_and_files(small, tmp_path, capsys):
    files = [tmp_path / "result.json", tmp_path / "result.csv"]
    flags = ["--agent", "mine=d2denv.baselines:admit_all", "--against", "greedy"]
    main(["--benchmark", "small", *flags, "--json", str(files[0]), "--csv", str(files[1])])
    text = " ".join(capsys.readouterr().out.split())
    assert f"all 12 instances, checksum {small.checksum}." in text
    for loaded in map(load_evaluation, files):
        assert (loaded.benchmark["name"], loaded.benchmark["checksum"]) == ("small", small.checksum)
        assert {row.name for row in loaded.rows} == {"mine", "greedy", "fplinq"}
    main(["--list-benchmarks"])
    assert "small D2DPairs-v0 12" in " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize(
    "flags",
    [
        *("--episodes 6", "--seed=1", "--channels 2", "--sweep num_links 4 5", "--problems a.npy"),
        *("--num-users 300", "--num_links 4", "--fading rayleigh", "--generator a:b"),
        *("--env D2DCache-v0", "--tuning-episodes 3", "--free-power", "--node-gains a.csv"),
    ],
)
def test_the_command_refuses_what_would_change_the_instances(flags, capsys):
    flag = flags.split()[0].split("=")[0].replace("_", "-")
    line = refusal(main, capsys, "--benchmark", "pairs-50", *flags.split())
    assert f"{flag} cannot be used with a benchmark" in line


def test_so_does_the_function(small):
    changes = [
        *({"scenario": one} for one in (Scenario(), PairsScenario())),
        *({"episodes": 6}, {"seed": 1}, {"channels": 2}, {"env_id": "D2DPairsContinuous-v0"}),
        *({"problems": small.problems}, {"tuning_episodes": 3}, {"free_power": True}),
    ]
    for change in changes:
        with pytest.raises(ValueError, match="cannot be used with a benchmark"):
            evaluate(benchmark="small", **change)
    for name, reason in [("itlinq_tuned", "would have to be tuned"), ("wmmse", "chooses powers")]:
        with pytest.raises(ValueError, match=reason):
            evaluate(benchmark="small", schedulers=[name])
    small.keywords["num_links"] = 3
    assert load_benchmark("small").scenario.num_links == 8


def test_a_wrapper_changes_neither_the_reward_nor_the_instances(small):
    def scored(wrapper):
        agent = PolicyAgent(lambda _: np.ones(8), wrapper=wrapper)
        return evaluate(benchmark="small", schedulers=["admit_all"], agents={"mine": agent})

    def spreading(env):
        env.unwrapped.scenario = small.scenario.with_keywords(field_side_m=5000)
        return gym.Wrapper(env)

    with pytest.raises(ValueError, match="changes the scenario"):
        scored(spreading)
    with pytest.warns(ScoreWarning, match="reward of its own"):
        result = scored(lambda env: gym.wrappers.TransformReward(env, lambda reward: reward + 100))
    assert result["mine"].rewards == result["admit_all"].rewards


def stopped_result(benchmark):
    def stopping(problem):
        if problem == benchmark.problems[5]:
            raise KeyboardInterrupt
        return baselines.exhaustive(problem)

    with pytest.raises(EvaluationInterrupted) as stop:
        evaluate(benchmark=benchmark.name, agents={"mine": stopping})
    return stop.value.evaluation


def test_a_stopped_run_gives_no_line_to_cite(small):
    result = stopped_result(small)
    assert result.reference.reward == pytest.approx(small.best_values[:5].mean())
    assert "PARTIAL" in str(result)
    assert "Cite as" not in str(result)


@pytest.mark.parametrize(
    ("env_id", "keywords", "row"),
    [
        (*PAIRS, "greedy"),
        ("D2DPairsContinuous-v0", PAIRS[1], "wmmse"),
        ("D2DPairsFair-v0", PAIRS[1] | {"phases_per_episode": 9}, "greedy"),
        ("D2DCachePlacement-v0", {"num_users": 80, "phases_per_episode": 9}, "never"),
    ],
)
def test_better_solutions_are_announced_saved_and_taken_in(
    env_id, keywords, row, tmp_path, monkeypatch
):
    score = {"score_attribute": "fair_rate"} if "Fair" in env_id else {}
    declare(tmp_path, monkeypatch, "poor", env_id, keywords, 3, **POOR, **score)
    poor = make("poor")
    result = evaluate(benchmark="poor", schedulers=[row])
    assert result.reference.reward == pytest.approx(poor.best_values.mean())
    assert result[row].percent_of_reference > 100
    assert f"{row} beat the stored best value on" in " ".join(str(result).split())
    result.save_json(tmp_path / "result.json")
    better = make("poor", "--take", tmp_path / "result.json")
    expected = np.maximum(poor.best_values, result[row].rewards)
    np.testing.assert_allclose(better.best_values, expected, rtol=1e-6)
    assert "beat the" not in str(evaluate(benchmark="poor", schedulers=[row]))


def test_a_baseline_that_sets_caches_offers_no_solution(tmp_path, monkeypatch):
    keywords = {"num_users": 80, "phases_per_episode": 3}
    declare(tmp_path, monkeypatch, "poor", "D2DCachePlacement-v0", keywords, 1, **POOR)
    make("poor")
    evaluate(benchmark="poor", schedulers=["never"]).save_json(tmp_path / "result.json")
    make("poor", "--take", tmp_path / "result.json")
    result = evaluate(benchmark="poor", schedulers=["offline"])
    assert result["offline"].percent_of_reference > 100
    assert result.benchmark["better_solutions"] == []


def test_the_leaderboard_is_up_to_date():
    """If this fails, run `python tools/leaderboard.py`."""
    page = LEADERBOARD["page"]()
    assert page == LEADERBOARD["PAGE"].read_text("utf-8")
    assert all(section.count("\n| `") >= 4 for section in page.split("\n## ")[1:])


@pytest.mark.slow
@pytest.mark.parametrize("name", SHIPPED)
def test_the_quickest_stored_rows_score_the_same_again(name):
    path = LEADERBOARD["folder_of"](SHIPPED[name]) / f"{name}.json"
    rows = sorted(json.loads(path.read_bytes())["rows"], key=lambda row: row["decision_time_s"])
    quick = [row for row in rows if row["name"] != "time_sharing"][:2]
    result = evaluate(benchmark=name, schedulers=[row["name"] for row in quick])
    for row in quick:
        assert np.mean(result[row["name"]].rewards) == pytest.approx(row["score"], rel=1e-6)


def test_a_users_row_reaches_the_leaderboard(small, tmp_path, monkeypatch):
    tool = LEADERBOARD["main"]
    monkeypatch.setitem(tool.__globals__, "PAGE", tmp_path / "page.md")
    monkeypatch.setitem(tool.__globals__, "folder_of", lambda _: tmp_path / "results")
    saved = tmp_path / "result.json"
    seeds = [baselines.greedy, baselines.strongest_link]
    result = evaluate(benchmark="small", agents={"mine": seeds})
    result.save_json(saved)
    add = ["--add", str(saved), "--machine", "an M2"]
    with pytest.raises(ValueError, match="say how mine was trained"):
        tool(add)
    tool([*add, "--note", "mine=PPO"])
    tool(["--run", "small", "random"])
    tool(["--refresh"])
    lines = (tmp_path / "page.md").read_text("utf-8").splitlines()
    rows = {line.split("`")[1]: line for line in lines if line.startswith("| `")}
    assert rows.keys() == {"mine", "fplinq", "random"}
    assert f"| {result['mine'].percent_of_reference:.2f} ± " in rows["mine"]
    assert rows["mine"].endswith("| PPO; 2 seeds; timed on an M2 |")
    for unfit in (stopped_result(small), evaluate(small.scenario, episodes=2, schedulers=[])):
        unfit.save_json(saved)
        with pytest.raises(ValueError, match="not the result of a whole run"):
            tool(add)


def test_the_list_may_be_cut_short_by_a_closed_pipe(monkeypatch):
    def fail(*_):
        raise BrokenPipeError(errno.EPIPE, "Broken pipe")

    given_up = []
    monkeypatch.setattr("d2denv.console.tables.Table.print", fail)
    monkeypatch.setattr("d2denv.baselines.evaluate.give_up_stdout", lambda: given_up.append(True))
    importlib.import_module("d2denv.baselines.evaluate").main(["--list-benchmarks"])
    assert given_up == [True]
