import itertools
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
from d2denv.agents.training.run import Run
from d2denv.baselines.evaluation import evaluate

SMALL = ["--width", "24", "--depth", "2", "--validation-phases", "60"]


def checkpoint(folder):
    return torch.load(folder / "checkpoint.pt", weights_only=True)


def share_of_optimum(folder):
    return evaluate(episodes=60, schedulers=[], agents=[folder]).rows[0].percent_of_reference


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


def test_the_stock_policy_trains_and_resumes(tmp_path):
    flags = [
        "--out",
        str(tmp_path),
        "--policy",
        "stock",
        "--num-users",
        "60",
        "--validation-phases",
        "5",
        "--checkpoints",
        "1",
    ]
    main([*flags, "--timesteps", "2048"])
    with pytest.raises(SystemExit):  # the default, typed, is not the run's
        main(["--out", str(tmp_path), "--resume", "--policy", "graph"])
    main([*flags, "--timesteps", "4096", "--resume"])
    assert load_agent(tmp_path).description["steps"] == 4096
    with pytest.raises(ValueError, match="needs num_users=60"):
        share_of_optimum(tmp_path)


def stop_at_checkpoint(monkeypatch, last):
    original, calls = Run.checkpoint, itertools.count(1)

    def checkpoint_and_stop(run):
        original(run)
        if next(calls) == last:
            raise KeyboardInterrupt

    monkeypatch.setattr(Run, "checkpoint", checkpoint_and_stop)


TINY = "--width 16 --depth 1 --phases-per-update 4 --tries 2"


@pytest.mark.parametrize(
    "recipe",
    [
        f"{TINY} --timesteps 600 --train-users 100 200",
        f"{TINY} --timesteps 600 --sequential --warm-start-phases 100 --num-users 100",
        f"{TINY} --timesteps 300 --mix {ROOT / 'examples/general_mix.toml'} --seed 1",
        "--policy stock --num-users 20 --timesteps 6144",
        f"{TINY} --timesteps 300 --num-users 30 --generator crowd:draw",
    ],
    ids=["graph", "sequential", "mix", "stock", "generator"],
)
def test_a_resumed_run_equals_an_unbroken_one(recipe, tmp_path, monkeypatch, capsys):
    (tmp_path / "crowd.py").write_text("def draw(rng): return rng.uniform(0, 200, (30, 2))")
    monkeypatch.syspath_prepend(tmp_path)
    flags = [*recipe.split(), "--validation-phases", "4", "--checkpoints", "3"]
    main([*flags, "--out", str(tmp_path / "whole")])
    stop_at_checkpoint(monkeypatch, 2)
    with pytest.raises(SystemExit):
        main([*flags, "--out", str(tmp_path / "broken")])
    latest = tmp_path / "broken/checkpoint.pt"
    data = bytearray(latest.read_bytes())
    data[len(data) // 2 : len(data) // 2 + 200] = b"\xff" * 200
    latest.write_bytes(data)
    main(["--resume", "--out", str(tmp_path / "broken")])
    assert "checkpoint.pt is damaged" in capsys.readouterr().err
    whole, resumed = (checkpoint(tmp_path / name) for name in ("whole", "broken"))
    assert whole["steps"] == resumed["steps"] > 0
    torch.testing.assert_close(whole["policy"], resumed["policy"], rtol=0, atol=0)


def test_bad_runs(tmp_path, capsys):
    assert "timesteps" in refusal(main, capsys, "--timesteps", 0)
    assert "--generator" in refusal(main, capsys, "--train-users", 9, "--generator", "mine:users")
    assert "does not exist" in refusal(main, capsys, "--out", tmp_path, "--resume")
    (tmp_path / "checkpoint.pt").write_bytes(b"PK\x03\x04")
    assert "cut off" in refusal(main, capsys, "--out", tmp_path, "--resume")


def test_the_shared_policy_example_learns(tmp_path):
    done = python("examples/shared_policy.py", 40_000, 40, tmp_path)
    assert done.returncode == 0, done.stderr
    shares = dict(re.findall(r"^(\w+) +([\d.]+)%", done.stdout, re.MULTILINE))
    assert float(shares["shared"]) > float(shares["strongest_link"])
