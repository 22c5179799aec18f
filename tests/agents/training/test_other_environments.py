import subprocess
import sys

import numpy as np
import pytest
from samples import ROOT, python, refusal

from d2denv import PairsScenario, PlacementScenario
from d2denv.agents import load_agent
from d2denv.agents.train import main
from d2denv.baselines.evaluation import evaluate

PLACING = {"num_users": 50, "cell_side_m": 400, "num_files": 100, "phases_per_episode": 50}
FLAGS = ["--env", "D2DCachePlacement-v0", "--validation-phases", "50", "--checkpoints", "2"]
FLAGS += [f"--{name.replace('_', '-')}={value}" for name, value in PLACING.items()]


@pytest.mark.slow
def test_a_run_on_pairs_learns(tmp_path):
    flags = ["--env", "D2DPairs-v0", "--num-links", "15", "--field-side-m", "200", "--width", "24"]
    flags += ["--depth", "2", "--validation-phases", "20", "--learning-rate", "0.005"]
    main([*flags, "--out", str(tmp_path), "--timesteps", "60000", "--phases-per-update", "16"])
    scenario = PairsScenario(num_links=15, field_side_m=200)
    result = evaluate(scenario, episodes=40, schedulers=[], agents={"mine": tmp_path})
    assert result["mine"].percent_of_reference > 90
    assert result["mine"].outside_training is None


@pytest.mark.draws
def test_validation_on_50_pairs_uses_the_proven_optimum(tmp_path, capsys):
    flags = "--env D2DPairs-v0 --width 16 --depth 1 --validation-phases 3 --timesteps 1"
    main([*flags.split(), "--phases-per-update", "1", "--out", str(tmp_path)])
    assert "% of the optimum)" in capsys.readouterr().out
    assert (tmp_path / "learning_curve.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_a_run_on_placement_learns_and_resumes(tmp_path, capsys):
    main([*FLAGS, "--out", str(tmp_path), "--timesteps", "1600", "--learning-rate", "0.005"])
    early, _ = load_agent(tmp_path), capsys.readouterr()
    assert "to resume" in refusal(
        main, capsys, *FLAGS, "--out", tmp_path, "--resume", "--width", 20
    )
    main(["--out", str(tmp_path), "--resume", "--timesteps", "9600"])
    agents = {"early": early, "late": tmp_path}
    result = evaluate(PlacementScenario(**PLACING), episodes=8, schedulers=[], agents=agents)
    assert load_agent(tmp_path).description["steps"] == 9600
    assert result.compare("late", "early").interval[0] > 0


@pytest.mark.parametrize("flags", [["--sequential"], ["--start-from", "ppo"]], ids=str)
def test_what_placement_has_no_form_for_is_refused(flags, tmp_path, capsys):
    assert flags[-1].lstrip("-") in refusal(main, capsys, *FLAGS, "--out", tmp_path, *flags)


def test_the_placement_agent_runs_without_torch():
    code = (
        "import sys, gymnasium, d2denv.agents; sys.modules['torch'] = None\n"
        "seen, _ = gymnasium.make('D2DCachePlacement-v0', cache_size=5).reset(seed=0)\n"
        "print(*d2denv.agents.load_agent('ppo-placement')(seen))"
    )
    action = np.array(python("-c", code).stdout.split(), int)
    assert action.shape == (300,)
    assert 0 == action.min() < action.max() <= 5


def test_a_bad_flag_gets_one_plain_line_on_an_ascii_terminal():
    told = python("baselines/evaluate.py", "--num-links", "5", PYTHONIOENCODING="ascii").stderr
    assert told.startswith("d2denv-evaluate: error: Unrecognized options: --num-links")
    assert "---" not in told


def test_help_that_nobody_reads_is_no_error():
    command = [sys.executable, ROOT / "baselines/evaluate.py", "--help"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)
