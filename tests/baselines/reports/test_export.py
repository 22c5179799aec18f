"""However export.py is stopped, it keeps every finished phase, and the same command resumes."""

import os
import signal
import subprocess
import sys
import threading
import time
import tracemalloc

import gymnasium as gym
import numpy as np
import pytest
from samples import ROOT, refusal
from systems import file_size_limit, posix_only

from d2denv import load_benchmark
from d2denv.baselines import export, wmmse
from d2denv.baselines.reports import exporting, label_files, labels
from d2denv.baselines.reports.exporting import Journal
from d2denv.core.env import D2DCacheEnv
from d2denv.model.seeds import evaluation_seeds
from d2denv.readers import read_layouts, read_problems

FLAGS = ["--phases", "12", "--num-users", "80", "--phases-per-episode", "5", "--fading", "rayleigh"]


def run(path, *flags):
    export.main([str(path), *FLAGS, *map(str, flags)])
    return path.read_bytes()


@pytest.fixture
def searches(monkeypatch):
    """The problems searched so far. The search with the number `stop_at` calls `stop` first."""

    class Searches(list):
        stop_at = None
        stop = staticmethod(lambda: signal.default_int_handler(0, None))

    def search(problem, objective, time_limit_s):
        if len(done) == done.stop_at:
            done.stop_at = None
            done.stop()
        done.append(problem)
        return real(problem, objective, time_limit_s)

    done = Searches()
    real = labels.exact_search
    monkeypatch.setattr(labels, "exact_search", search)
    monkeypatch.setattr(exporting, "_JOBS", 1)  # so that a stop falls inside a job
    return done


def stopped(path, searches, count, *flags):
    searches.stop_at = count
    with pytest.raises(SystemExit) as stop:
        run(path, *flags)
    assert stop.value.code == 130
    searches.clear()


@pytest.mark.parametrize(
    ("suffix", "by_sigterm"), [("h5", False), ("npz", True), ("mat", False)], ids=str
)
def test_a_stop_saves_each_finished_phase_and_the_command_resumes(
    tmp_path, searches, monkeypatch, suffix, by_sigterm
):
    path = tmp_path / f"a.{suffix}"
    if by_sigterm:
        searches.stop = lambda: signal.raise_signal(signal.SIGTERM)
    stopped(path, searches, 7)
    assert len(read_problems(path)) == 7
    resumed = run(path)
    assert len(searches) == 5
    assert os.listdir(tmp_path) == [path.name]
    monkeypatch.setattr(time, "asctime", lambda: "another day")
    assert resumed == run(tmp_path / f"unbroken.{suffix}")


def test_each_phase_is_the_one_that_its_seed_and_number_name(tmp_path):
    run(tmp_path / "a.npz")
    saved = np.load(tmp_path / "a.npz")
    env = D2DCacheEnv(num_users=80, phases_per_episode=5, fading="rayleigh")
    assert saved["phase"].tolist() == [0, 1, 2, 3, 4, 0, 1, 2, 3, 4, 0, 1]
    for seed, phase, gain, n in zip(*map(saved.get, ["seed", "phase", "gain", "num_links"])):  # noqa: B905
        if phase == 0:
            env.reset(seed=int(seed))
        np.testing.assert_array_equal(gain[:n, :n], env.true_problem.gain)
        env.step(env.action_space.sample())


@pytest.mark.parametrize("flags", ["--seed 1", "--min-sinr-db 1", "--time-limit-s 59", ""])
def test_another_command_or_version_neither_uses_nor_deletes_old_work(
    tmp_path, searches, monkeypatch, capsys, flags
):
    stopped(tmp_path / "a.h5", searches, 7)
    with monkeypatch.context() as patch:
        if not flags:
            patch.setattr(exporting, "code_digest", lambda: "edited")
        run(tmp_path / "a.h5", *flags.split())
    difference = flags.split()[0][2:].replace("-", "_") if flags else "the code of d2denv"
    assert f"differs in {difference}." in capsys.readouterr().err
    assert len(searches) == 12
    run(tmp_path / "a.h5")
    assert len(searches) == 12 + 5


def test_asking_for_fewer_phases_keeps_the_rest(tmp_path, searches):
    stopped(tmp_path / "a.h5", searches, 7)
    run(tmp_path / "a.h5", "--phases", 3)
    assert (len(searches), len(read_problems(tmp_path / "a.h5"))) == (0, 3)
    run(tmp_path / "a.h5")
    assert len(searches) == 5


@pytest.mark.parametrize(
    ("damage", "redone"),
    [
        (lambda data: data[:-1], 1),
        (lambda data: data[:-9] + bytes([data[-9] ^ 1]) + data[-8:], 1),
        (lambda data: data + bytes(100), 0),
        (lambda data: data + b"\xff" * 100, 0),
    ],
    ids=["cut", "changed", "zeros", "rubbish"],
)
def test_a_damaged_record_is_labelled_again(tmp_path, searches, damage, redone):
    stopped(tmp_path / "a.h5", searches, 7)
    [log] = tmp_path.glob("*/*.log")
    log.write_bytes(damage(log.read_bytes()))
    resumed = run(tmp_path / "a.h5")
    assert len(searches) == 5 + redone
    assert resumed == run(tmp_path / "b.h5")


def test_the_same_export_cannot_run_twice_at_once(tmp_path, searches, capsys):
    errors = []
    searches.stop_at = 2
    searches.stop = lambda: errors.append(refusal(export.main, capsys, tmp_path / "a.h5", *FLAGS))
    run(tmp_path / "a.h5")
    assert "already running" in errors[0]
    assert len(read_problems(tmp_path / "a.h5")) == 12


@posix_only
@pytest.mark.parametrize("suffix", ["h5", "npz", "mat"])
def test_a_full_disk_loses_nothing(tmp_path, searches, capsys, suffix):
    def fails(limit_bytes):
        with file_size_limit(limit_bytes), pytest.raises(SystemExit) as stop:
            run(path)
        assert (stop.value.code, path.read_bytes()) == (2, b"older")
        assert "(File too large); finished phases are kept in" in capsys.readouterr().err

    path = tmp_path / f"a.{suffix}"
    path.write_bytes(b"older")
    fails(8000)
    assert 1 < len(searches) < 12
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(exporting, "save_labels", lambda *_: sys.exit())
        with pytest.raises(SystemExit):
            run(path)
    fails(3000)  # this time in the final file
    resumed = run(path)
    assert len(searches) == 12 + 1  # one record did not fit
    assert resumed == run(tmp_path / f"unbroken.{suffix}")


def count_finished(folder):
    journal = Journal(folder, {})
    journal.folder = next(folder.glob("*.unfinished"), folder)
    return sum(1 for _ in journal.finished(10**6))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("stop", "jobs"), [pytest.param("terminate", "2", marks=posix_only), ("kill", "1")]
)
def test_a_stopped_process_resumes(tmp_path, stop, jobs):
    path = tmp_path / "a.h5"
    flags = [str(path), *FLAGS, "--phases", "10000", "--jobs", jobs]
    command = [sys.executable, ROOT / "baselines/export.py", *flags]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        while count_finished(tmp_path) < 3 and process.poll() is None:
            time.sleep(0.01)
        getattr(process, stop)()
        process.communicate()  # the pipes close only when the workers have ended too
    finished = count_finished(tmp_path)
    assert finished >= 3
    assert stop == "kill" or len(read_problems(path)) == finished
    # A second worker begins at phase 20, which leaves a gap to fill.
    assert run(path, "--phases", 30) == run(tmp_path / "b.h5", "--phases", 30)


def test_memory_does_not_grow_with_the_phases_of_an_hdf5_file(tmp_path, monkeypatch):
    def peak_bytes(count):
        tracemalloc.start()
        try:
            export.main([str(tmp_path / "a.h5"), "--phases", str(count)])
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    def label(self, numbers):
        return ({"gain": np.zeros((100, 100)), "proven": np.array(True)} for _ in numbers)

    monkeypatch.setattr(labels.Labeller, "label", label)
    monkeypatch.setattr(label_files, "_HDF5_BLOCK_ENTRIES", 40_000)
    assert peak_bytes(200) < 200 * 80_000 / 8


@pytest.mark.slow
def test_processes_and_a_cluster_write_the_same_file(tmp_path, monkeypatch):
    from distributed import LocalCluster

    def append(self, *arguments):
        writers.add(threading.current_thread())
        real(self, *arguments)

    flags = "--phases", 120
    alone = run(tmp_path / "a.h5", *flags)
    assert run(tmp_path / "b.h5", *flags, "--jobs", 2) == alone
    real, writers = Journal.append, set()
    monkeypatch.setattr(Journal, "append", append)
    options = {"processes": False, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=3, protocol="tcp", **options) as cluster:
        assert run(tmp_path / "c.h5", *flags, "--dask", cluster.scheduler_address) == alone
    assert writers == {threading.main_thread()}  # a cluster's workers may have other disks


@pytest.mark.parametrize(
    ("env_id", "size"),
    [("D2DCacheContinuous-v0", {"num_users": 90}), ("D2DPairsContinuous-v0", {"num_links": 5})],
)
def test_exported_powers_earn_their_reward_when_read_back(tmp_path, env_id, size):
    path = tmp_path / "a.npz"
    flags = [f"--{name}={value}".replace("_", "-") for name, value in size.items()]
    export.main([str(path), "--env", env_id, "--phases=2", "--power-scale=db", *flags])
    saved = np.load(path)
    assert not saved["proven"].any()
    env = gym.make(env_id, problems=path).unwrapped
    stored = read_layouts(path) if "Pairs" in env_id else read_problems(path)
    for problem, power_w, reward in zip(stored, saved["power_w"], saved["reward"], strict=True):
        env.reset(options={"problem": problem})
        assert env.preview_powers(power_w[: len(problem)])[0] == pytest.approx(reward, rel=1e-12)
        assert reward >= wmmse(env.problem).throughput * (1 - 1e-12)


@pytest.mark.parametrize("env_id", ["D2DCache-v0", "D2DPairs-v0"])
def test_phases_for_answers_hold_estimates_and_neither_true_gains_nor_labels(tmp_path, env_id):
    path = tmp_path / "a.npz"
    flags = "--phases=2 --for-answers --fading=rayleigh --csi-error-db=3 --seed=4"
    export.main([str(path), "--env", env_id, *flags.split()])
    saved = dict(np.load(path))
    assert not saved.keys() & {"gain", "effective_gain", "best", "power_w", "sinr", "reward"}
    env = gym.make(env_id, fading="rayleigh", csi_error_db=3).unwrapped
    env.reset(seed=evaluation_seeds(4, 2)[1])
    assert saved["estimated_gain"][1, 0, 1] == env.problem.gain[0, 1]
    numbers = np.concatenate([one.ravel() for one in saved.values() if one.dtype.kind == "f"])
    assert not np.isin(env.true_problem.gain[env.true_problem.gain > 0], numbers).any()
    with pytest.raises(ValueError, match="only estimates"):
        gym.make(env_id, problems=path)


@pytest.mark.slow
def test_a_benchmark_is_exported_with_all_that_a_solver_needs_and_no_solution(tmp_path):
    export.main([str(tmp_path / "a.npz"), "--benchmark", "pairs-50"])
    saved = dict(np.load(tmp_path / "a.npz"))
    benchmark = load_benchmark("pairs-50")
    assert (saved["benchmark"], saved["checksum"]) == ("pairs-50", benchmark.checksum)
    assert not saved.keys() & {"best", "proven", "upper_bound", "power_w", "sinr", "reward"}
    power_w = benchmark.solutions[:, 0] * saved["max_power_w"]
    heard_w = np.einsum("ni,nij->nj", power_w, saved["gain"] * (1 - np.eye(50)))
    sinr = saved["effective_gain"] * power_w / (saved["noise_w"] + heard_w)
    np.testing.assert_allclose(np.log2(1 + sinr).sum(axis=1), benchmark.best_values, rtol=1e-9)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--benchmark cache-300 --num-users 50", "--num-users"),
        ("--benchmark cache-300 --seed 1", "--seed"),
        ("--benchmark cache-300 --phases 10", "--phases"),
        ("--benchmark cache-300 --env D2DPairs-v0", "--env"),
        ("--benchmark cache", "cache-300"),
        ("--env D2DCacheContinuous-v0 --objective links", "objective"),
    ],
)
def test_a_refused_export_leaves_nothing_behind(tmp_path, capsys, flags, cause):
    assert cause in refusal(export.main, capsys, tmp_path / "a.npz", *flags.split())
    assert os.listdir(tmp_path) == []
