"""Agents that share a label make one row, whose intervals cover the training seeds."""

import dataclasses
import hashlib
import json
import shutil

import numpy as np
import pytest
import safetensors.numpy
from samples import ROOT, refusal
from stable_baselines3 import PPO

from d2denv import FairScenario, PlacementScenario, Scenario, baselines
from d2denv.agents import ScoreWarning
from d2denv.baselines.evaluate import main
from d2denv.baselines.evaluation import (
    Method,
    evaluate,
    load_evaluation,
    load_sweep,
    statistics,
    sweep,
)
from d2denv.baselines.tasks import TASKS

pytestmark = pytest.mark.filterwarnings("error::d2denv.agents.ScoreWarning")

RELEASED = ROOT / "tests/releases/463ff6f"
CELL = Scenario(num_users=120)
FEW = {"episodes": 12, "schedulers": ["greedy"]}
FLAGS = ["--episodes", "12", "--num-users", "120", "--schedulers", "greedy"]


def top(count):
    return lambda problem: (-problem.snr).argsort().argsort() < count


def write_run(folder, seed, /, **changes):
    """A run's folder whose weights are those of a released run, with noise added."""
    rng = np.random.default_rng(list(folder.name.encode()))
    weights = safetensors.numpy.load_file(RELEASED / "run/agent.safetensors")
    data = safetensors.numpy.save(
        {name: w + rng.normal(0, 0.3, w.shape).astype(w.dtype) for name, w in weights.items()}
    )
    description = json.loads((RELEASED / "run/agent.json").read_text())
    description["command"] += f" --seed {seed}" * bool(seed)
    description |= {"seed": seed, "sha256": hashlib.sha256(data).hexdigest(), **changes}
    folder.mkdir(parents=True)
    (folder / "agent.safetensors").write_bytes(data)
    (folder / "agent.json").write_text(json.dumps(description))
    return folder


@pytest.fixture
def runs(tmp_path):
    return [write_run(tmp_path / f"runs/seed-{seed}", seed) for seed in (0, 2, 10)]


@pytest.fixture(scope="module")
def result():
    agents = {"m": [top(1), top(2), top(9)], "n": {"a": top(3), "b": top(4)}, "one": top(9)}
    return evaluate(CELL, agents=agents, **FEW)


def test_the_row_is_the_mean_of_the_seeds_with_a_wider_interval(result):
    row, alone = result["m"], result["one"]
    assert [one.training_seeds for one in (row, alone, result["greedy"])] == [3, 1, None]
    assert [one.name for one in result["n"].seed_rows] == ["n (a)", "n (b)"]
    differing = {"name": "one", "decision_time_s": alone.decision_time_s}
    assert dataclasses.replace(row.seed_rows[2], **differing) == alone
    for key in ("throughput", "percent_of_reference", "links_served"):
        means, half_widths = np.array([one.measure(key) for one in row.seed_rows]).T
        assert row.measure(key)[0] == pytest.approx(means.mean())
        assert row.measure(key)[1] > 0.99 * statistics.half_width(means)
        assert row.measure(key)[1] > half_widths.min()
    assert row.rewards == pytest.approx(row.rewards_by_seed().mean(axis=0))


@pytest.mark.parametrize("other", ["n", "one", "greedy"])
def test_a_lead_covers_the_seeds_of_both_rows(result, other):
    difference, (low, high), p_value = result.compare("m", other)
    assert difference == pytest.approx(result["m"].throughput - result[other].throughput)
    seeds = (result[name].rewards_by_seed().mean(axis=1) for name in ("m", other))
    variance = sum(means.var(ddof=1) / len(means) for means in seeds if len(means) > 1)
    assert high - difference > 2.3 * variance**0.5 > 0
    assert (p_value < 0.05) == (low * high > 0)
    assert result.compare(other, "m").interval == pytest.approx((-high, -low))
    text = str(result.report(["m"], against=other))
    assert f"{difference:+.2f} ± {high - difference:.2f}" in text


def test_python_has_what_the_command_has(runs, tmp_path, capsys):
    saved = {flag: tmp_path / name for flag, name in [("--json", "j"), ("--latex", "l")]}
    saved["--markdown"] = tmp_path / "m"
    flags = [str(word) for pair in saved.items() for word in pair]
    main([*FLAGS, "--all", "--agent", f"m={runs[0].parent}", "one=ppo", *flags])
    loaded = load_evaluation(saved["--json"])
    assert capsys.readouterr().out == f"{loaded}\n"
    assert loaded.report().to_latex() == saved["--latex"].read_text("utf-8")
    assert loaded.report().to_markdown() == saved["--markdown"].read_text("utf-8")
    text = " ".join(str(loaded).split())
    assert "m (3 seeds)" in text
    assert "one is a single model, so the intervals and p-values leave out" in text
    assert f"m by seed, % of optimum: {loaded['m'].seed_rows[0].percent_of_reference:.2f}," in text
    with pytest.warns(ScoreWarning, match="^one is a single model"):
        loaded.compare("one", "m")
    loaded.report(["m", "greedy"]).save_plot(str(tmp_path / "bars.svg"))
    assert "one training seed" in (tmp_path / "bars.svg").read_text("utf-8")
    with pytest.raises(ValueError, match="did you mean 'greedy'"):
        loaded.report(against="gredy")


def test_the_note_gives_the_true_reason_for_a_withheld_interval(result):
    gaps = np.array([0.0] + [0.1] * 47 + [9.0] * 2)
    base = dataclasses.replace(result["greedy"], rewards=[30.0] * 50)
    rows = [base, dataclasses.replace(result["one"], rewards=list(30 - gaps))]
    text = str(dataclasses.replace(result, rows=rows).report(["one"], against="greedy"))
    assert "the lead of one: the differences are skewed" in " ".join(text.split())
    assert "too few episodes" not in " ".join(text.split())


@pytest.mark.parametrize("path", sorted(ROOT.glob("tests/releases/*/[es][vw]*.json")), ids=str)
def test_a_released_result_prints(path):
    load = load_sweep if path.stem == "sweep" else load_evaluation
    assert str(load(path)).splitlines()[:6] == str(load(path.with_suffix(".csv"))).splitlines()[:6]


def test_saved_results_keep_each_seed(result, tmp_path):
    result.save_json(tmp_path / "r.json")
    result.save_csv(tmp_path / "r.csv")
    assert load_evaluation(tmp_path / "r.json") == result
    bare = [dataclasses.replace(one, rewards=[]) for one in result["m"].seed_rows]
    expected = dataclasses.replace(result["m"], rewards=[], seed_rows=bare)
    assert load_evaluation(tmp_path / "r.csv")["m"] == expected


def test_every_way_to_name_the_seeds_gives_the_same_row(runs, tmp_path, capsys):
    expected = evaluate(CELL, agents={"m": runs}, **FEW)["m"].rewards_by_seed().tolist()
    for index, run in enumerate(runs):
        shutil.copytree(run, tmp_path / f"folders/{index}")
        for file in run.iterdir():
            (tmp_path / "files/logs").mkdir(parents=True, exist_ok=True)
            shutil.copy(file, tmp_path / f"files/{index}{file.suffix}")
    for agents in (runs, *([tmp_path / name] for name in ("runs", "folders", "files"))):
        main([*FLAGS, "--json", "-", "--against", "m", *(f"--agent=m={one}" for one in agents)])
        [row] = [row for row in json.loads(capsys.readouterr().out)["rows"] if row["name"] == "m"]
        assert [one["rewards"] for one in row["seed_rows"]] == expected
    folder = runs[0].parent
    assert evaluate(CELL, agents=[folder], **FEW)[str(folder)].training_seeds == 3


def test_a_model_that_is_given_twice_counts_once(runs, tmp_path):
    copy = shutil.copytree(runs[0], tmp_path / "copy")
    for seeds in ([*runs[:2], runs[0]], [*runs[:2], copy], [top(1), *[baselines.greedy] * 2]):
        with pytest.warns(ScoreWarning, match="counts once"):
            assert evaluate(CELL, agents={"m": seeds}, **FEW)["m"].training_seeds == 2


@pytest.mark.parametrize(
    ("changes", "caveat"),
    [
        ({"steps": 2000}, "trained for 2,000 to 4,096 steps"),
        ({"seed": 2}, "share a training seed"),
        ({"command": "python agents/train.py --entropy 0.1"}, "flags of their training"),
    ],
)
def test_runs_that_are_no_seeds_of_one_method_are_marked(runs, changes, caveat):
    write_run(runs[0].with_name("seed-3"), 3, **changes)
    with pytest.warns(ScoreWarning, match=caveat):
        assert "m (4 seeds) *" in str(evaluate(CELL, agents={"m": runs[0].parent}, **FEW))


def test_an_unfinished_run_is_marked(tmp_path):
    for planned, marks in ((4000, 0), (9000, 1)):
        run = write_run(tmp_path / str(planned), 0, planned_steps=planned)
        assert str(evaluate(CELL, agents={"m": run}, **FEW)).count("is unfinished") == marks


def test_other_kinds_and_equal_scores_are_marked(runs):
    for seeds, caveat in (
        ([runs[0], top(1)], "kind of model"),
        ([top(1), top(1)], "earn the same"),
    ):
        with pytest.warns(ScoreWarning, match=caveat):
            evaluate(CELL, agents={"m": seeds}, **FEW)


def test_no_seed_is_left_out_silently(runs, tmp_path, capsys):
    folder = runs[0].parent
    (folder / "seed-3").mkdir()
    assert "seed-3 holds no model" in refusal(main, capsys, "--agent", folder)
    (folder / "seed-3").rename(folder / "logs")
    assert evaluate(CELL, agents={"m": folder}, **FEW)["m"].training_seeds == 3
    for run in runs:
        run.rename(run.with_name(run.name.replace("seed-", "s")))
    with pytest.warns(ScoreWarning, match="logs holds no model"):
        assert evaluate(CELL, agents={"m": folder}, **FEW)["m"].training_seeds == 3
    for name in ("best_model.zip", "last.zip"):
        (folder / "logs" / name).touch()
    assert "unclear which models" in refusal(main, capsys, "--agent", folder)
    assert "models of one run" in refusal(main, capsys, "--agent", folder / "logs")
    with pytest.raises(ValueError, match="one or more"):
        evaluate(agents={"m": []})


def test_the_seeds_of_a_method_with_a_failure_are_not_averaged():
    agents = {"m": [top(1), lambda problem: 1 / 0, top(2)]}
    result = evaluate(CELL, agents=agents, on_error="record", **FEW)
    assert {row.name for row in result.rows} == {"greedy", "m (0)", "m (2)"}
    assert [failure.name for failure in result.failures] == ["m (1)"]


def test_a_folder_of_zips(tmp_path, capsys):
    for seed in range(2):
        model = PPO("MultiInputPolicy", "D2DCache-v0", seed=seed, policy_kwargs={"net_arch": []})
        model.save(tmp_path / f"ppo_{seed}")
    row = evaluate(episodes=2, schedulers=[], agents={"m": tmp_path})["m"]
    assert (row.training_seeds, row.caveats) == (2, ())
    flags = ["--agent", f"m={tmp_path}", "--vec-normalize"]
    assert "ZIP=PATH" in refusal(main, capsys, *flags, "m=a.pkl")
    assert "b.pkl cannot be read" in refusal(
        main, capsys, *flags, f"{tmp_path / 'ppo_1.zip'}=b.pkl"
    )
    model.save(tmp_path / "ppo_1_again")
    with pytest.warns(ScoreWarning, match="share a training seed"):
        evaluate(episodes=2, schedulers=[], agents={"m": tmp_path})


def test_the_best_models_of_sb3s_callback_may_be_from_different_steps(tmp_path):
    for seed in range(2):
        model = PPO("MultiInputPolicy", "D2DCache-v0", seed=seed, policy_kwargs={"net_arch": []})
        model.num_timesteps = 1000 * (1 + seed)
        (tmp_path / str(seed)).mkdir()
        model.save(tmp_path / str(seed) / "best_model")
    row = evaluate(episodes=2, schedulers=[], agents={"m": tmp_path})["m"]
    assert (row.training_seeds, row.caveats) == (2, ())


def test_a_sweep_measures_again_if_one_seed_changes(tmp_path):
    def run(last):
        agents = {"m": [top(1), top(last)]}
        return sweep("num_users", [150], folder=tmp_path, episodes=3, schedulers=[], agents=agents)

    first = run(3)
    assert "m (2 seeds)" in str(first)
    assert run(3) == first
    assert run(5).evaluations[0]["m"].rewards != first.evaluations[0]["m"].rewards


def test_with_dynamics_the_best_known_is_a_row_and_not_its_best_seed(monkeypatch):
    scenario = PlacementScenario(num_users=60, cell_side_m=300, num_files=30, phases_per_episode=20)
    task = TASKS[scenario.env_id]
    weak = Method("weak", lambda seen: (seen["received"] > seen["cached"]) * 1)
    task = dataclasses.replace(
        task, baselines=lambda *_: {"weak": weak}, reference=lambda _: "weak"
    )
    monkeypatch.setitem(TASKS, scenario.env_id, task)
    seeds = [lambda seen, n=n: ((seen["received"] < n) & (seen["cached"] >= n)) * 1 for n in (4, 8)]
    result = evaluate(scenario, episodes=4, schedulers=["weak"], agents={"m": seeds})
    row = result["m"]
    assert (row.percent_of_reference, row.percent_of_reference_ci) == (100, 0)
    assert max(one.percent_of_reference for one in row.seed_rows) > 100
    of_seeds = statistics.half_width(row.rewards_by_seed().mean(axis=1)) / result.reference.reward
    assert result["weak"].percent_of_reference_ci >= of_seeds * result["weak"].percent_of_reference


def test_fair_measures_are_those_of_each_seed_and_not_of_their_pooled_rates():
    scenario = FairScenario(num_links=4, phases_per_episode=6)
    halves = [lambda problem, k=k: np.arange(4) % 2 == k for k in range(2)]
    row = evaluate(scenario, episodes=3, schedulers=[], agents={"m": halves})["m"]
    assert row.measures["jain_index"] <= 0.5
    each = [one.measures["fair_rate"] for one in row.seed_rows]
    assert row.measures["fair_rate"] == pytest.approx(np.mean(each))
    assert len(row.link_rates) == 2 * 3 * 4


def test_labels_may_be_numbers():
    agents = {1: baselines.admit_all, 2: baselines.strongest_link}
    result = evaluate(episodes=3, schedulers=[], agents=agents)
    assert result.compare(1, 2).difference == pytest.approx(
        result[1].throughput - result[2].throughput
    )
    assert "are single models" in str(result)
