import json
import re
import subprocess
import sys
import time

import pytest
import torch
from samples import ROOT, python, refusal

from d2denv.agents import load_agent
from d2denv.agents.train import main
from d2denv.baselines.evaluation import evaluate

SMALL = ["--width", "24", "--depth", "2", "--validation-phases", "60"]


def checkpoint(folder):
    return torch.load(folder / "checkpoint.pt", weights_only=True)


def share_of_optimum(folder):
    return evaluate(episodes=60, schedulers=[], agents=[folder]).rows[0].percent_of_reference


@pytest.mark.slow
@pytest.mark.draws
def test_a_killed_run_resumes_and_learns(tmp_path, capsys):
    flags = [
        "--out",
        str(tmp_path),
        *SMALL,
        "--timesteps",
        "120000",
        "--checkpoints",
        "4",
        "--learning-rate",
        "0.005",
    ]
    run = subprocess.Popen([sys.executable, "agents/train.py", *flags], cwd=ROOT)
    try:
        while not ((tmp_path / "checkpoint.pt").exists() and checkpoint(tmp_path)["steps"]):
            assert run.poll() is None
            time.sleep(0.1)
    finally:
        run.kill()
        run.wait()
    killed = checkpoint(tmp_path)
    assert 0 < killed["steps"] < 120_000
    assert "not empty" in refusal(main, capsys, *flags)
    assert "to resume" in refusal(main, capsys, "--out", tmp_path, "--resume", "--num-users", 50)
    main(["--out", str(tmp_path), "--resume"])
    history = checkpoint(tmp_path)["history"]
    assert history[: len(killed["history"])] == killed["history"]
    assert len(history) == 5
    assert load_agent(tmp_path).description["steps"] >= 120_000
    assert history[0]["reward"] < 0.75 * history[-1]["reward"]  # the untrained policy
    assert share_of_optimum(tmp_path) > 90
    assert list((tmp_path / "tensorboard").iterdir())
    assert (tmp_path / "learning_curve.png").exists()


@pytest.mark.slow
def test_sequential_with_a_warm_start_on_mixed_sizes(tmp_path):
    flags = [
        "--sequential",
        "--warm-start-phases",
        "600",
        "--train-users",
        "30",
        "300",
        "--phases-per-update",
        "8",
        "--tries",
        "2",
    ]
    main(
        [
            "--out",
            str(tmp_path),
            *SMALL,
            *flags,
            "--timesteps",
            "600",
            "--checkpoints",
            "1",
            "--learning-rate",
            "1e-4",
        ]
    )
    assert share_of_optimum(tmp_path) > 90
    assert "--train-users 30 300" in json.loads((tmp_path / "agent.json").read_text())["command"]


def test_bad_runs(tmp_path, capsys):
    assert "timesteps" in refusal(main, capsys, "--timesteps", 0)
    assert "--generator" in refusal(main, capsys, "--train-users", 9, "--generator", "mine:users")
    assert "does not exist" in refusal(main, capsys, "--out", tmp_path, "--resume")
    (tmp_path / "checkpoint.pt").write_bytes(b"PK\x03\x04")
    assert "cut off" in refusal(main, capsys, "--out", tmp_path, "--resume")


@pytest.mark.slow
def test_the_shared_policy_example_learns(tmp_path):
    done = python("examples/shared_policy.py", 40_000, 40, tmp_path)
    assert done.returncode == 0, done.stderr
    shares = dict(re.findall(r"^(\w+) +([\d.]+)%", done.stdout, re.MULTILINE))
    assert float(shares["shared"]) > float(shares["strongest_link"])
