"""Stored answers earn what the method that made them earns, or are refused with their cause."""

import re
import shutil
import subprocess
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import scipy.io
from samples import ROOT, refusal
from tiny_benchmarks import declare, make

from d2denv import PairsScenario, Scenario, baselines, load_benchmark
from d2denv.agents import ScoreWarning
from d2denv.baselines import evaluate as command
from d2denv.baselines import export
from d2denv.baselines.core.instances import instance_id
from d2denv.baselines.evaluation import evaluate, load_evaluation
from d2denv.baselines.evaluation.plan import plan_evaluation
from d2denv.readers import read_problems
from d2denv.tasks.power.scenario import ContinuousPairsScenario, ContinuousScenario

OCTAVE = Path(__file__).with_name("octave")
CELL = Scenario(num_users=120, fading="rayleigh")
CELL_FLAGS = ["--num-users", "120", "--fading", "rayleigh"]
PAIRS = PairsScenario(num_links=8)
POWERS = ContinuousPairsScenario(num_links=8)


def rows_of(method, scenario, episodes):
    env = gym.make(scenario.env_id, **scenario.keywords()).unwrapped
    rows = []
    for seed in range(episodes):
        env.reset(seed=seed)
        for _ in range(scenario.delivery.phases_per_episode):
            rows.append(method(env.problem))
            env.step(env.action_space.sample())
    return rows


def padded(rows, fill=0.0):
    width = max(map(len, rows))
    return np.array([[*row, *[fill] * (width - len(row))] for row in rows], float)


def scored(scenario, table, episodes=12, **options):
    options = {"schedulers": [], "answers": {"mine": table}, "episodes": episodes} | options
    return evaluate(scenario, time_limit_s=0 if scenario.decides == "powers" else 5, **options)


def rates_by_octave(folder):
    return pytest.approx(scipy.io.loadmat(folder / "answers.mat")["sum_rate"].ravel(), rel=1e-9)


def watts(problem):
    return baselines.wmmse(problem).power_w


@pytest.fixture(scope="module")
def cell_bits():
    return padded(rows_of(baselines.greedy, CELL, 12))


@pytest.mark.parametrize(
    ("scenario", "method"),
    [
        (CELL.with_keywords(csi_error_db=4.0, phases_per_episode=2), baselines.greedy),
        (CELL.with_keywords(on_infeasible="zero"), baselines.admit_all),
        (Scenario(num_users=20), baselines.admit_all),  # some phases have no links
        (ContinuousScenario(num_users=120), watts),
        (POWERS, baselines.greedy),
    ],
)
def test_answers_earn_what_their_method_earns(scenario, method, tmp_path):
    rows = rows_of(method, scenario, 6)
    lines = (",".join(map(repr, row.tolist())) + "\n" for row in rows)
    (tmp_path / "ragged.csv").write_text("".join(lines))
    answers = {"list": rows, "text": tmp_path / "ragged.csv"}
    if scenario is not POWERS:
        answers["array"] = np.pad(padded(rows, np.nan), [(0, 0), (0, 9)])
    options = {"episodes": 6, "schedulers": [], "time_limit_s": 0}
    result = evaluate(scenario, agents={"live": method}, answers=answers, **options)
    for label in answers:
        assert result[label].rewards == result["live"].rewards
        assert result[label].percent_repaired == result["live"].percent_repaired
        assert result[label].decision_time_s is None


@pytest.mark.parametrize(
    "name", ["answers.mat", "bits.h5", "bits.txt", "bits.csv", "uint8.mat", "sparse.mat"]
)
def test_the_files_that_octave_wrote(name):
    assert scored(PAIRS, OCTAVE / name)["mine"].rewards == rates_by_octave(OCTAVE)


def test_octaves_watts_and_its_mistakes():
    expected = scored(PAIRS, OCTAVE / "answers.mat")["mine"].rewards
    assert scored(POWERS, f"{OCTAVE / 'watts.mat'}:x")["mine"].rewards == pytest.approx(expected)
    assert scored(POWERS, OCTAVE / "answers.mat")["mine"].rewards == pytest.approx(expected)
    for scenario, name, cause in [
        (PAIRS, "transposed.mat", "transposed"),
        (PAIRS, "cells.mat", "a cell array; save one full matrix"),
        (PAIRS.with_keywords(fading="rayleigh"), "answers.mat", "for other instances"),
        (POWERS, "bits.csv", "save them as logical"),
    ]:
        with pytest.raises(ValueError, match=cause):
            scored(scenario, OCTAVE / name)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("octave-cli"), reason="Octave is not installed")
def test_the_example_solves_a_benchmark_in_octave(tmp_path):
    export.main([str(tmp_path / "instances.mat"), "--benchmark", "pairs-50"])
    subprocess.run(["octave-cli", ROOT / "examples/octave_answers.m"], cwd=tmp_path, check=True)
    answers = {"octave": tmp_path / "answers.mat"}
    result = evaluate(benchmark="pairs-50", schedulers=[], answers=answers)
    assert result["octave"].rewards == rates_by_octave(tmp_path)


def with_entry(table, value):
    table = table.copy()
    table[2, 0] = value
    return table


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda bits: bits[:-1], "11 rows .* 12 instances"),
        (lambda bits: bits.T, "transposed"),
        (lambda bits: bits.ravel(), "a column for each link"),
        (lambda bits: np.stack([bits, bits]), "each training seed"),
        (lambda bits: bits[:, :-1], "each link needs a column"),
        (lambda bits: with_entry(bits, np.nan), "row 3: entry 1 is NaN"),
        (lambda bits: with_entry(bits, np.inf), "row 3: .* 0 or 1, got inf"),
        (lambda bits: 5 * bits, "powers or probabilities"),
        (lambda bits: 0.9 * bits, "powers or probabilities"),
        (lambda bits: [np.flatnonzero(row) for row in bits], "link numbers"),
        (lambda bits: bits * np.arange(1, bits.shape[1] + 1), "link numbers"),
        (lambda bits: bits[::-1], "in another order"),
        (lambda bits: bits.astype(str), "real numbers"),
        (lambda bits: [], "0 rows"),
    ],
)
def test_bad_bits(cell_bits, spoil, cause):
    with pytest.raises(ValueError, match=cause):
        scored(CELL, spoil(cell_bits))


@pytest.mark.parametrize(
    ("highest", "cause"),
    [
        (40, "dBm; convert"),
        (1e4, "milliwatts"),
        (10.001, "rounded up"),
        (13, "limit of 10, got 13"),
    ],
)
def test_a_power_over_its_limit(highest, cause):
    with pytest.raises(ValueError, match=f"row 3: .*{cause}"):
        scored(POWERS, with_entry(np.full((12, 8), 2.0), highest))


def test_fractions_of_a_high_limit_are_marked():
    with pytest.warns(ScoreWarning, match="fractions of the limit"):
        scored(POWERS, np.full((2, 8), 0.9), episodes=2)


def test_a_square_table_has_to_show_which_way_it_lies():
    rows = rows_of(baselines.greedy, PAIRS, 8)
    with pytest.raises(ValueError, match="might be transposed"):
        scored(PAIRS, np.array(rows), 8)
    wider = scored(PAIRS, np.pad(rows, [(0, 0), (0, 1)]), 8, schedulers=["greedy"])
    assert (
        wider["mine"].rewards == wider["greedy"].rewards == scored(PAIRS, rows, 8)["mine"].rewards
    )
    scored(PAIRS, np.ones((8, 8)), 8)  # it is the same both ways


def test_answers_that_do_not_belong_to_their_instances_are_marked():
    bits = np.array(rows_of(baselines.greedy, PAIRS, 40))
    wrong = {
        "shifted": np.roll(bits, 1, axis=0),
        "reshaped": bits.ravel().reshape(bits.shape, order="F"),
        "mirrored": bits[:, ::-1],
    }
    with pytest.warns(ScoreWarning, match="in another order"):
        result = scored(PAIRS, None, 40, answers=wrong | {"right": bits, "all": bits | True})
    assert {row.name for row in result.rows if row.caveats} == set(wrong)


def test_good_answers_are_not_marked_where_the_repair_makes_any_answer_good():
    scenario = Scenario(fading="rayleigh", objective="links")
    result = scored(scenario, rows_of(baselines.greedy, scenario, 40), 40)
    assert result["mine"].caveats == ()


def test_a_rule_that_looks_only_at_the_direct_gains_is_not_marked():
    rows = rows_of(lambda problem: problem.snr >= 0.3 * problem.snr.max(), Scenario(), 100)
    assert scored(Scenario(), rows, 100)["mine"].caveats == ()


def test_answers_for_a_benchmark_with_the_same_layouts_are_marked(tmp_path, monkeypatch):
    for name, least_m in [("near", 2), ("far", 40)]:
        keywords = {"num_links": 8, "field_side_m": 150, "min_distance_m": least_m}
        declare(tmp_path, monkeypatch, name, PAIRS.env_id, keywords, instances=15)
    near, far = make("near"), make("far")
    wrong = near.solutions[:, 0]
    np.savez(tmp_path / "sure.npz", answers=wrong, instance_id=list(map(instance_id, far.problems)))
    answers = {"wrong": wrong, "sure": tmp_path / "sure.npz", "right": far.solutions[:, 0]}
    with pytest.warns(ScoreWarning, match="resemble the solutions of near"):
        result = evaluate(benchmark="far", answers=answers)
    assert [row.name for row in result.rows if row.caveats] == ["wrong"]


@pytest.mark.slow
def test_answers_for_the_cell_without_fading_are_marked_under_fading():
    plain, fading = (load_benchmark(name).problems for name in ("cache-300", "cache-fading"))
    # This honest rule also correlates a little more with the solutions of cache-300.
    strongest = [problem.snr >= np.quantile(problem.snr, 0.7) for problem in fading]
    answers = {"wrong": list(map(baselines.greedy, plain)), "strongest": strongest}
    with pytest.warns(ScoreWarning):
        result = evaluate(benchmark="cache-fading", answers=answers)
    assert "solutions of cache-300" in result["wrong"].caveats[-1]
    assert "solutions of" not in str(result["strongest"].caveats)


def test_each_job_is_sent_only_its_own_answers(cell_bits):
    job = plan_evaluation(CELL, episodes=12, schedulers=[], answers={"mine": cell_bits}).job
    assert [len(part.methods[0].function.answers) for part in job.split()] == [1] * 12


def test_a_dict_names_the_seeds(cell_bits):
    row = scored(CELL, {"a": cell_bits, "b": cell_bits * 0})["mine"]
    assert [one.name for one in row.seed_rows] == ["mine (a)", "mine (b)"]


def test_an_export_answered_by_its_labels(tmp_path):
    path = tmp_path / "labels.npz"
    export.main([str(path), "--phases", "7", *CELL_FLAGS])
    saved = np.load(path)
    for part, rows in [
        (slice(None), f"{path}:best"),
        (slice(4, 6), f"{path}:best"),
        (slice(4, 6), saved["best"][4:6]),
    ]:
        result = evaluate(problems=read_problems(path)[part], schedulers=[], answers={"best": rows})
        assert result["best"].rewards == saved["reward"][part].tolist()
    with pytest.raises(ValueError, match="with --problems and its file"):
        scored(CELL, f"{path}:best", 7)
    np.savez(
        tmp_path / "turned.npz", answers=saved["best"][::-1], instance_id=saved["instance_id"][::-1]
    )
    with pytest.raises(
        ValueError, match="row 1: by its instance_id, the rows are in another order"
    ):
        evaluate(problems=path, answers={"best": tmp_path / "turned.npz"})


def test_the_solutions_of_a_benchmark_earn_its_best_values():
    benchmark = load_benchmark("cache-300")
    answers = {"best": benchmark.solutions[:, 0]}
    row = evaluate(benchmark="cache-300", schedulers=[], answers=answers)["best"]
    assert (row.rewards, row.caveats) == (pytest.approx(benchmark.best_values), ())


def test_the_command_joins_seeds_and_shows_no_time(cell_bits, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", cell_bits)
    np.savetxt("b.csv", cell_bits * (np.arange(cell_bits.shape[1]) > 0), delimiter=",")
    flags = [*CELL_FLAGS, "--episodes=12", "--schedulers=greedy", "--json=r.json", "--csv=r.csv"]
    command.main([*flags, "--answers", "mine=a.npy", "mine=b.csv", "a.npy"])
    assert re.search(r"(?m)^ *a\.npy .* - *$", capsys.readouterr().out)
    result = load_evaluation("r.json")
    assert result["mine"].training_seeds == 2
    assert (
        result["mine"].seed_rows[0].rewards == result["a.npy"].rewards == result["greedy"].rewards
    )
    assert load_evaluation("r.csv")["mine"].decision_time_s is None


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--agent a.npy", "--answers"),
        (f"--agent {OCTAVE.name}/bits.csv", "--answers"),
        ("--answers a.npy --channels 2", "channels"),
        ("--answers a.npy --sweep num_users 50 60", "sweep"),
        ("--answers a.npy --env D2DPairsFair-v0", "what comes next"),
        ("--answers a.npy --csv a.npy", "overwritten"),
        ("--answers b.npy", "no such file"),
        ("--answers a.npy", "--episodes"),
        ("--answers x=a.npy --agent x=ppo --episodes 12 " + " ".join(CELL_FLAGS), "label"),
    ],
)
def test_flags_that_do_not_go_with_answers(cell_bits, tmp_path, monkeypatch, capsys, flags, cause):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", cell_bits)
    shutil.copytree(OCTAVE, OCTAVE.name)
    assert cause in refusal(command.main, capsys, *flags.split())


@pytest.mark.slow
def test_other_processes_get_the_right_rows(cell_bits):
    result = scored(CELL, cell_bits, schedulers=["greedy"], jobs=2)
    assert result["mine"].rewards == result["greedy"].rewards


@pytest.mark.parametrize("flags", ["--for-answers", "--for-answers --seed 1", ""])
def test_training_on_exported_evaluation_phases_is_marked(tmp_path, flags):
    def agent(problem):
        return problem.snr > 0

    export.main([str(tmp_path / "a.mat"), "--phases", "2", *CELL_FLAGS, *flags.split()])
    agent.description = {"started_from": {"problems": read_problems(tmp_path / "a.mat").record()}}
    row = evaluate(CELL, episodes=1, schedulers=[], agents={"mine": agent})["mine"]
    assert ["trained on an export" in one for one in row.caveats] == [True] * (
        flags == "--for-answers"
    )
