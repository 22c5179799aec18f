"""From a run to a paper: paired tests, saved results, tables and sweeps."""

import dataclasses
import json
import re

import numpy as np
import pytest
import scipy.stats
from samples import ROOT, refusal

from d2denv import Scenario, __version__, baselines
from d2denv.agents import train
from d2denv.baselines import export, figures, schedule
from d2denv.baselines.evaluate import main
from d2denv.baselines.evaluation import evaluate, load_evaluation, load_sweep, sweep

RELEASED = ROOT / "tests/releases/d17ff49"
FEW = ["--episodes", "4", "--tuning-episodes", "2", "--num-users", "150"]


@pytest.fixture(scope="module")
def result():
    scenario = Scenario(num_users=200, phases_per_episode=2, fading="rayleigh")
    agents = {'=twin, "é"': baselines.greedy}
    names = ["greedy", "flashlinq_tuned", "random"]
    return evaluate(scenario, episodes=30, tuning_episodes=3, schedulers=names, agents=agents)


def test_compare_is_scipys_paired_test(result):
    expected = scipy.stats.ttest_rel(result["greedy"].rewards, result["flashlinq_tuned"].rewards)
    found = result.compare("greedy", "flashlinq_tuned")
    assert found.interval == pytest.approx(tuple(expected.confidence_interval()), rel=1e-9)
    assert found.p_value == pytest.approx(expected.pvalue, rel=1e-9)
    assert found.difference == pytest.approx(np.mean(found.interval))
    assert result.compare("flashlinq_tuned", "greedy").difference == -found.difference
    assert result.compare("greedy", '=twin, "é"') == (0, (0, 0), 1)


def test_only_the_same_episodes_are_compared(result):
    options = {"episodes": 30, "schedulers": ["random"]}
    same = evaluate(result.scenario, **options)
    assert result.compare("greedy", "random", same) == result.compare("greedy", "random")
    for other in (evaluate(result.scenario, seed=1, **options), evaluate(**options)):
        with pytest.raises(ValueError, match="of the other evaluation"):
            result.compare("greedy", "random", other)
        with pytest.raises(ValueError, match="from another evaluation"):
            result.compare("greedy", other["random"])


def test_saved_results_come_back(result, tmp_path):
    result.save_json(tmp_path / "r.json")
    result.save_csv(tmp_path / "r.csv")
    assert load_evaluation(tmp_path / "r.json") == result
    bare = [dataclasses.replace(row, rewards=[]) for row in result.rows]
    from_csv = load_evaluation(tmp_path / "r.csv")
    assert from_csv == dataclasses.replace(result, rows=bare)
    with pytest.raises(ValueError, match="only the JSON"):
        from_csv.compare("greedy", "random")
    for name in ("r.json", "r.csv"):
        whole = (tmp_path / name).read_bytes()
        (tmp_path / name).write_bytes(whole[: len(whole) - 150])
        with pytest.raises(ValueError, match="cut off"):
            load_evaluation(tmp_path / name)


def test_released_results_open():
    document = json.loads((RELEASED / "evaluation.json").read_text())
    from_json, from_csv = (
        load_evaluation(RELEASED / f"evaluation.{end}") for end in ("json", "csv")
    )
    assert [row.rewards for row in from_json.rows] == [row["rewards"] for row in document["rows"]]
    assert from_json.versions == document["versions"]
    assert from_json.compare("exhaustive", "random").difference > 0
    bare = [dataclasses.replace(row, rewards=[]) for row in from_json.rows]
    assert from_csv == dataclasses.replace(from_json, rows=bare)


def test_the_short_table_fits_and_saves_all(capsys, tmp_path):
    main([*FEW, "--json", str(tmp_path / "r.json")])
    short = capsys.readouterr().out
    main([*FEW, "--all"])
    whole, names = (
        capsys.readouterr().out,
        [r.name for r in load_evaluation(tmp_path / "r.json").rows],
    )

    def printed(text):
        return {name for name in names if re.search(rf"^\W*{name} +\d", text, re.MULTILINE)}

    assert max(map(len, short.splitlines())) <= 80
    assert printed(whole) == set(names)
    assert len(printed(short)) <= 11 < 22 <= len(names)
    assert printed(short) > {"exhaustive", "ppo", "greedy", "cpc_removal_tuned", "random"}


def test_against_prints_the_paired_lead(capsys, tmp_path):
    path = str(tmp_path / "r.json")
    main([*FEW, "--schedulers", "greedy", "random", "--against", "random", "--json", path])
    lead = load_evaluation(path).compare("greedy", "random")
    half_width = lead.interval[1] - lead.difference
    assert f"+{lead.difference:.2f} ± {half_width:.2f}" in capsys.readouterr().out
    assert "did you mean 'greedy'" in refusal(main, capsys, "--against", "gredy")


def test_names_stay_text_in_latex_and_markdown(tmp_path):
    latex, markdown = tmp_path / "t.tex", tmp_path / "t.md"
    agent = r"a_b|*c*&\x{$}=d2denv.baselines:greedy"
    outputs = ["--latex", str(latex), "--markdown", str(markdown)]
    main([*FEW, "--schedulers", "random", "--agent", agent, *outputs])
    assert r"a\_b\textbar{}{*}c{*}\&\textbackslash{}x\{\$\} &" in latex.read_text()
    assert r"| a\_b\|\*c\*\&\\x{\$} |" in markdown.read_text()


@pytest.mark.parametrize("command", [main, export.main, figures.main, schedule.main, train.main])
def test_every_command_has_a_version(command, capsys):
    with pytest.raises(SystemExit) as stop:
        command(["--version"])
    assert (stop.value.code, capsys.readouterr().out.split()[1]) == (0, __version__)


def test_a_sweep_is_an_evaluation_for_each_value(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    flags = [*FEW, "--schedulers", "greedy", "flashlinq_tuned", "--agent", "mine=ppo"]
    main([*flags, "--sweep", "min-sinr-db", "-5", "20", "--json", "s.json", "--csv", "s.csv"])
    assert "by min_sinr_db" in capsys.readouterr().out
    assert (tmp_path / "sweeps/min_sinr_db.png").read_bytes().startswith(b"\x89PNG")
    result = load_sweep("s.json")
    assert result.values == load_sweep("s.csv").values == [-5, 20]
    alone = evaluate(
        Scenario(num_users=150, min_sinr_db=20),
        episodes=4,
        tuning_episodes=2,
        schedulers=["greedy", "flashlinq_tuned"],
        agents={"mine": "ppo"},
    )
    assert [row.rewards for row in result.evaluations[1].rows] == [r.rewards for r in alone.rows]
    assert "did you mean" in refusal(main, capsys, "--sweep", "num_user", 100)
    assert "num_users must be" in refusal(main, capsys, "--sweep", "num_users", 100, -1)


def test_a_sweep_resumes_unless_an_agent_has_changed(tmp_path):
    def run(values, count):
        agents = {"top": lambda problem: np.arange(len(problem)) < count}
        options = {"folder": tmp_path, "episodes": 3, "schedulers": [], "agents": agents}
        return [one["top"] for one in sweep("num_users", values, **options).evaluations]

    [first] = run([200], 1)
    kept, _ = run([200, 250], 1)
    assert kept == first  # the decision time too, so it was not measured again
    assert run([200], 2)[0].links_served > first.links_served
    for path in tmp_path.iterdir():
        path.write_text("{")
    assert run([200], 1)[0].rewards == first.rewards
