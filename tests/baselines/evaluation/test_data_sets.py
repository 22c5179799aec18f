"""Stored problems in every command and environment, and phases exported with their labels."""

import hashlib
import json
import pickle
import re

import gymnasium as gym
import h5py
import numpy as np
import pytest
import scipy.io
from gymnasium.utils.env_checker import check_env
from samples import ROOT, drawn_problems, python, refusal, value

from d2denv import LinkProblem, Scenario, baselines
from d2denv.agents import PolicyAgent, load_agent, train
from d2denv.baselines import evaluate as evaluate_command
from d2denv.baselines import export, schedule, tasks
from d2denv.baselines.core.methods import Method
from d2denv.baselines.evaluation import evaluate, load_evaluation
from d2denv.model import seeds
from d2denv.readers import read_problems

pytestmark = pytest.mark.filterwarnings("ignore::d2denv.readers.ReaderNote")

INPUTS = ROOT / "tests/inputs"
GAINS = np.random.default_rng(0).exponential(size=(30, 6, 6))
LIMITS = {"max_power_dbm": 30, "noise_dbm_per_hz": -50}
LIMIT_FLAGS = ["--max-power-dbm", "30", "--noise-dbm-per-hz", "-50"]
PROBLEMS = [LinkProblem(gain, 0.01, 1.0) for gain in GAINS]
OPTIMA = [value(problem, baselines.exhaustive(problem)) for problem in PROBLEMS]


@pytest.fixture
def stack(tmp_path):
    np.save(tmp_path / "stack.npy", GAINS)
    return tmp_path / "stack.npy"


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("list_cells.csv", 19.9143),
        ("label_order_db.csv --db", 24.6219),
        ("path_loss_db.csv", "--loss-db"),
        ("path_loss_db.csv --db", "--loss-db"),
        ("path_loss_db.csv --loss-db", 24.6219),
        ("matlab_display.txt", 24.6112),
        ("node_matrix_db.csv --db", "rows are links, not nodes"),
        ("scalar_gain.mat", "--variable"),
        ("scalar_gain.mat --variable G", 24.6112),
        ("stack_and_distances.mat", "--variable; it holds H (3, 3, 5), dist (3, 3)"),
        ("stack_and_distances.mat --variable H --index 4", 24.6112),
        ("stack_and_distances.mat --variable dist", "look like path losses"),
        ("stack.npy", "--index"),
        ("stack.npy --index 0", 24.6112),
        ("stack.npy --index 5", "from 0 to 4"),
        ("gain.h5", 24.6112),
        ("octave_text.mat", 20.9316),
        ("save_ascii.mat", 24.6112),
        ("tx_positions.mat", 24.6112),
        ("numeric_labels_db.csv --db", 24.6219),
        ("complex.csv", 28.7641),
        ("missing_value_db.csv --db", "row 2, column 4"),
        ("positions_only.csv", "lacks cached, requested"),
        ("struct.mat", 24.6112),
    ],
)
def test_files_in_the_forms_that_researchers_use(capsys, command, expected):
    name, *flags = command.split()
    if isinstance(expected, str):
        assert expected in refusal(schedule.main, capsys, INPUTS / name, *flags)
        return
    schedule.main([str(INPUTS / name), *flags])
    out, err = capsys.readouterr()
    assert f"Throughput: {expected:.4f}" in out
    assert {"tx_positions.mat": "tx and rx", "complex.csv": "|h|^2"}.get(name, "") in err


def test_other_alphabets_on_a_windows_terminal(tmp_path):
    command = "baselines/schedule.py", INPUTS / "other_alphabets.csv", "--json", tmp_path / "s.json"
    assert python(*command, PYTHONIOENCODING="cp1252:strict").returncode == 0
    assert json.loads((tmp_path / "s.json").read_text())["throughput"] == pytest.approx(
        19.9143, 1e-5
    )


def test_a_folder_in_natural_order(tmp_path):
    for number in range(12):
        np.savetxt(tmp_path / f"run{number}.txt", GAINS[number, : 2 + number % 3, : 2 + number % 3])
    np.save(tmp_path / "z.npy", GAINS[12:15])
    (tmp_path / "README.md").write_text("Measured in May.")
    problems = pickle.loads(pickle.dumps(read_problems(tmp_path)))
    assert [problem.gain[0, 1] for problem in problems] == GAINS[:15, 0, 1].tolist()
    assert problems.max_links == 6
    (tmp_path / "run3.txt").write_text("1 2\n3 x\n")
    with pytest.raises(ValueError, match=r"run3\.txt, row 2, column 2"):
        read_problems(tmp_path)


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped", "ignore:.*masked ones")
@pytest.mark.parametrize("env_id", ["D2DCache-v0", "D2DCacheSequential-v0"])
def test_environments_play_the_problems(stack, env_id):
    check_env(gym.make(env_id, problems=stack).unwrapped, skip_render_check=True)
    for given in ({"problems": str(stack), **LIMITS}, {"problems": PROBLEMS}):
        env, met = pickle.loads(pickle.dumps(gym.make(env_id, **given).unwrapped)), set()
        for seed in range(200):
            env.reset(seed=seed)
            np.testing.assert_allclose(env.problem.inr, PROBLEMS[env.problem_index].inr)
            met.add(env.problem_index)
        assert (len(met), env.max_links) == (30, 6)
    assert str(stack) in gym.make(env_id, problems=stack).spec.to_json()


def test_a_batch_equals_single_environments(stack):
    keywords = {"problems": read_problems(stack, Scenario(**LIMITS))[5:], "phases_per_episode": 2}
    envs, env = gym.make_vec("D2DCache-v0", 3, **keywords), gym.make("D2DCache-v0", **keywords)
    envs.reset(seed=4)
    rewards = [envs.step(np.ones((3, 6)))[1][2] for _ in range(2)]
    env.reset(seed=6)
    assert rewards == [env.step(np.ones(6))[1] for _ in range(2)]
    assert rewards[0] != rewards[1]
    assert env.unwrapped.scenario.max_power_dbm == 30


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"fading": "rayleigh"}, "no effect on a gain matrix"),
        ({"min_sinr_db": 3}, "has its own"),
        ({"max_links": 5}, "at least 6"),
        ({"problems": []}, "at least one"),
        ({"problems": GAINS}, "sequence of LinkProblems"),
    ],
)
def test_keywords_that_would_be_ignored(keywords, message):
    with pytest.raises(ValueError, match=message):
        gym.make("D2DCache-v0", **{"problems": PROBLEMS} | keywords)


def test_the_command_scores_every_problem(stack, tmp_path, capsys):
    outputs = ["--json", str(tmp_path / "r.json"), "--csv", str(tmp_path / "r.csv")]
    evaluate_command.main(["--problems", str(stack), *LIMIT_FLAGS, "--slice", "4:", *outputs])
    result = load_evaluation(tmp_path / "r.json")
    assert "26 problems" in capsys.readouterr().out
    assert result["exhaustive"].rewards == pytest.approx(OPTIMA[4:])
    assert result["ppo"].outside_training
    assert result.problems["sha256"] == hashlib.sha256(stack.read_bytes()).hexdigest()
    assert result.problems == load_evaluation(tmp_path / "r.csv").problems
    assert result.problems["path"] == str(stack)
    assert "overwritten" in refusal(
        evaluate_command.main, capsys, "--problems", stack, "--json", stack
    )
    assert "is for --problems" in refusal(evaluate_command.main, capsys, "--db")


def test_policies_and_workers_meet_the_same_problems(stack):
    agents = {"all": PolicyAgent(lambda observation: np.ones(6))}
    options = {"schedulers": ["admit_all", "flashlinq_tuned"], "agents": agents}
    here = evaluate(problems=PROBLEMS, **options)
    there = evaluate(Scenario(**LIMITS), problems=stack, jobs=2, **options)
    assert here["all"].rewards == here["admit_all"].rewards
    for row in here.rows:
        assert there[row.name].rewards == pytest.approx(row.rewards)
    assert here["all"].download_time_s < 6 * 2000
    with pytest.raises(ValueError, match="problems of the other evaluation"):
        here.compare("all", "all", evaluate(problems=PROBLEMS[::-1], **options))


@pytest.mark.parametrize("episodes", [None, 29, 8])
def test_tuning_never_sees_the_problems_that_it_is_scored_on(monkeypatch, episodes):
    """A row that could learn one problem by heart gains nothing by it."""

    def by_heart(problem, known):
        return baselines.exhaustive(problem) & (problem == PROBLEMS[known])

    def methods(scenario, time_limit_s):
        grid = tuple({"known": index} for index in range(30))
        return usual.baselines(scenario, time_limit_s) | {
            "cheat": Method("cheat", by_heart, grid=grid)
        }

    usual = tasks.TASKS["D2DCache-v0"]
    monkeypatch.setitem(
        tasks.TASKS, usual.env_id, tasks.Task(**vars(usual) | {"baselines": methods})
    )
    row = evaluate(problems=PROBLEMS, episodes=episodes, schedulers=["cheat"])["cheat"]
    assert row.rewards == [0] * (episodes or 30)


def test_one_problem_cannot_tune():
    assert not [row for row in evaluate(problems=PROBLEMS[:1]).rows if "tuned" in row.name]
    with pytest.raises(ValueError, match="second problem"):
        evaluate(problems=PROBLEMS[:1], schedulers=["itis_tuned"])


@pytest.mark.parametrize(
    "flags",
    [
        "--width 16 --depth 1",
        pytest.param("--width 16 --depth 1 --sequential --tries 2", marks=pytest.mark.slow),
        pytest.param("--policy stock", marks=pytest.mark.slow),
    ],
)
def test_training_holds_problems_out(tmp_path, stack, capsys, flags):
    np.save(stack, np.concatenate([GAINS[:24], 1e-9 * GAINS[24:]]))  # the last can serve nobody
    run = ["--out", str(tmp_path / "run"), "--timesteps", "500", "--checkpoints", "1"]
    train.main([*run, "--problems", str(stack), *LIMIT_FLAGS, "--held-out", "0.2", *flags.split()])
    assert "validation reward 0.000" in capsys.readouterr().out
    scenario, options = Scenario(**LIMITS), {"schedulers": [], "agents": [tmp_path / "run"]}
    problems = read_problems(stack)
    assert not evaluate(scenario, problems=problems[24:], **options).rows[0].caveats
    [caveat] = evaluate(scenario, problems=problems[20:], **options).rows[0].caveats
    assert caveat == "it was trained on 4 of these problems; --slice 24: leaves them out"
    assert load_agent(tmp_path / "run").description["problems"]["indices"] == [0, 24, 1]
    train.main([*run[:2], "--resume", "--timesteps", "600"])
    np.save(stack, GAINS)
    capsys.readouterr()
    assert "has changed" in refusal(train.main, capsys, *run[:2], "--resume")


LOADERS = {
    "npz": lambda path: dict(np.load(path)),
    "mat": lambda path: scipy.io.loadmat(path, squeeze_me=True),
    "h5": lambda path: {name: data[()] for name, data in h5py.File(path).items()},
}


@pytest.mark.parametrize("suffix", LOADERS)
@pytest.mark.parametrize(
    "flags",
    ["--min-sinr-db 7", "--num-users 30", "--objective links --fading rayleigh --csi-error-db 3"],
)
def test_an_export_reads_back_to_the_same_rewards(tmp_path, suffix, flags):
    path = tmp_path / f"labels.{suffix}"
    export.main([str(path), "--phases", "25", *flags.split()])
    saved, problems = LOADERS[suffix](path), read_problems(path)
    objective = "links" if "links" in flags else "throughput"
    env = gym.make("D2DCache-v0", max_links=problems.max_links, objective=objective)
    assert (saved["d2denv_format_version"], len(problems), saved["proven"].all()) == (1, 25, True)
    for index, problem in enumerate(problems):
        env.reset(options={"problem": problem})
        _, reward, _, _, info = env.step(saved["best"][index])
        assert reward == saved["reward"][index]
        np.testing.assert_array_equal(info["power_w"], saved["power_w"][index])
    scored = evaluate(Scenario(objective=objective), problems=path, schedulers=["greedy"])
    assert scored.reference.reward == pytest.approx(saved["reward"].mean())
    assert saved["seed"][0] == seeds.training_seed(0)
    assert (problems[0].mean_gain is not None) == ("fading" in flags)
    assert problems[0] not in drawn_problems(25, min_sinr_db=7)


def test_bad_exports(tmp_path, capsys):
    assert ".npz" in refusal(export.main, capsys, tmp_path / "a.csv")
    assert ".h5 has no limit" in refusal(export.main, capsys, tmp_path / "a.mat", "--phases", 10**6)
    export.main(
        [str(tmp_path / "a.npz"), "--phases", "2", "--num-users", "900", "--time-limit-s", "0"]
    )
    assert re.search(r"2 phases .* 0 are proven", capsys.readouterr().out)
    np.savez(tmp_path / "b.npz", **{**np.load(tmp_path / "a.npz"), "d2denv_format_version": 2})
    with pytest.raises(ValueError, match="a later d2denv"):
        read_problems(tmp_path / "b.npz")
