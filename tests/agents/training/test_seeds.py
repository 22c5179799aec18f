"""Several seeds in one folder are the runs that `--seed` would give, however they are run."""

import itertools
import threading

import numpy as np
import pytest
from samples import refusal

from d2denv.agents import load_agent
from d2denv.agents.curves import read_curves
from d2denv.agents.train import main
from d2denv.agents.training import seeds
from d2denv.agents.training.run import Run
from d2denv.support.atomic import exclusive_lock

TINY = "--width 16 --depth 1 --phases-per-update 4 --tries 2 --timesteps 128 --validation-phases 4"
TINY += " --checkpoints 2"


def train(words):
    main(words.split())


def checksums(out):
    return {
        seed: load_agent(folder).description["sha256"]
        for seed, folder in seeds.seed_folders(out).items()
    }


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_stopped_seeds_resume_and_a_waiting_seed_keeps_the_recipe(tmp_path, monkeypatch, capsys):
    (tmp_path / "mix.toml").write_text("[[part]]\nnum_users = [150, 200]")
    flags = f"{TINY} --mix mix.toml"
    for seed in (3, 1):
        train(f"{flags} --seed {seed} --out alone/seed-{seed}")
    original, calls = Run.checkpoint, itertools.count(1)

    def checkpoint_and_stop(run):
        original(run)
        if next(calls) == 1:
            raise KeyboardInterrupt

    monkeypatch.setattr(Run, "checkpoint", checkpoint_and_stop)
    with pytest.raises(SystemExit):
        train(f"{flags} --seeds 3 1 --out both")
    assert "--resume --out both\n" in capsys.readouterr().err
    (tmp_path / "mix.toml").unlink()
    assert "not empty" in refusal(main, capsys, "--seeds", 4, "--out", "both")
    assert "to resume" in refusal(main, capsys, "--resume", "--out", "both", "--width", 32)
    with exclusive_lock(tmp_path / "both/.seed-1.lock"):
        assert "still training" in refusal(main, capsys, "--resume", "--out", "both")
    train("--resume --out both")
    assert checksums(tmp_path / "both") == checksums(tmp_path / "alone")
    assert len(set(checksums(tmp_path / "both").values())) == 2
    for resumed, whole in zip(read_curves("both"), read_curves("alone"), strict=True):
        assert (resumed.steps, resumed.rewards) == (whole.steps, whole.rewards)
        assert (len(resumed.steps), resumed.unit) == (3, "bit/s/Hz")
        assert (np.diff(resumed.seconds) > 0).all()

    train("--resume --out both --seeds 1 --timesteps 130")
    capsys.readouterr()
    assert "differ in timesteps" in refusal(main, capsys, "--resume", "--out", "both")


@pytest.mark.parametrize("flags", ["--seed 0", "--seeds 0 1"])
def test_a_kill_during_the_first_checkpoint_leaves_the_folder_free(flags, tmp_path):
    folder = tmp_path / "runs" / ("seed-0" if "seeds" in flags else "")
    folder.mkdir(parents=True)
    (folder / ".0123.d2denv-scratch").write_bytes(b"half a checkpoint")
    train(f"{TINY} {flags} --out runs --timesteps 64 --checkpoints 1")
    assert load_agent(folder).description["steps"] == 64


def test_bad_seeds_leave_the_folder_free(tmp_path, capsys):
    for flags, cause in {
        "--seeds 0 0": "all different",
        "--seeds -1": "seed",
        "--seeds 0 1 --seed 0": "single run",
        "--jobs 2": "for --seeds",
        "--seeds 0 1 --jobs 0": "jobs",
        "--seeds 0 1 --resume": "no checkpoint",
        "--seeds 0 1 --mix missing.toml": "missing.toml",
    }.items():
        assert cause in refusal(main, capsys, "--out", "runs", *flags.split())
    assert list(tmp_path.glob("runs/[!.]*")) == []


@pytest.mark.slow
def test_processes_and_the_threads_of_a_cluster_give_the_same_weights(
    tmp_path, monkeypatch, capsys
):
    from distributed import LocalCluster

    flags = f"{TINY} --seeds 0 1 --num-users 100"
    train(f"{flags} --out here")
    train(f"{flags} --out processes --jobs 2")
    options = {"processes": False, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=2, protocol="tcp", **options) as cluster:
        flags += f" --dask {cluster.scheduler_address}"
        train(f"{flags} --out cluster")
        # A worker on another machine has no such folder.
        is_dir = type(tmp_path).is_dir
        monkeypatch.setattr(
            type(tmp_path),
            "is_dir",
            lambda path: (
                is_dir(path)
                and (
                    threading.current_thread() is threading.main_thread() or "far" not in path.parts
                )
            ),
        )
        with pytest.raises(SystemExit):
            train(f"{flags} --out far")
        assert "error: a dask worker does not see" in capsys.readouterr().err
    assert checksums(tmp_path / "processes") == checksums(tmp_path / "here")
    assert checksums(tmp_path / "cluster") == checksums(tmp_path / "here")
