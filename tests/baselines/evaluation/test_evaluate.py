import contextlib
import csv
import json
import socket
import subprocess
import sys
import threading
import time

import gymnasium as gym
import numpy as np
import psutil
import pytest
import reference
from samples import ROOT, drawn_problems, mask, python, refusal, value

from d2denv import Scenario, baselines
from d2denv.baselines.evaluate import main
from d2denv.baselines.evaluation import evaluate
from d2denv.model import seeds


def with_blind_ties(problem, cs_db):
    """Algorithm 2 with every tie decided by the receiver's number."""
    order = np.argsort(problem.rx).tolist()
    return mask(problem, reference.algorithm_2(problem, 10 ** (cs_db / 10), order=order))


@pytest.mark.slow
@pytest.mark.parametrize(
    (
        "users",
        "candidates",
        "optimum",
        "paper",
        "best_cs_db",
        "tuned",
        "strongest",
        "greedy",
        "links",
    ),
    [
        (100, 3.8, 18.7, 60, 30, 92, 99.5, 100, (3.5, 3.5)),
        (300, 21.2, 32.4, 56, 10, 86, 69, 99.5, (15.1, 16.0)),
    ],
)
def test_means_agree_with_an_independent_implementation(
    users, candidates, optimum, paper, best_cs_db, tuned, strongest, greedy, links
):
    """Its figures carry about 2% of noise. It breaks ties blindly; ours favour strong links."""
    own = {
        "tuned": lambda problem: baselines.cpc_removal(problem, best_cs_db),
        "blind": lambda problem: with_blind_ties(problem, 0),
        "blind_tuned": lambda problem: with_blind_ties(problem, best_cs_db),
    }
    names = ["cpc_removal", "strongest_link", "greedy", "max_links"]
    result = evaluate(Scenario(num_users=users), episodes=1000, schedulers=names, agents=own)
    assert np.mean([len(p) for p in drawn_problems(1000, num_users=users)]) == pytest.approx(
        candidates, rel=0.04
    )
    assert (result.reference.name, result.reference.reward) == (
        "optimum",
        pytest.approx(optimum, rel=0.03),
    )
    shares = [
        result[name].percent_of_reference for name in ("blind", "blind_tuned", "strongest_link")
    ]
    assert shares == pytest.approx([paper, tuned, strongest], abs=2)
    assert result["cpc_removal"].throughput > result["blind"].throughput
    assert result["tuned"].throughput > result["blind_tuned"].throughput
    assert result["greedy"].percent_of_reference == pytest.approx(greedy, abs=0.2)
    assert [result[name].links_served for name in ("cpc_removal", "max_links")] == pytest.approx(
        links, rel=0.04
    )


def test_rows_are_what_the_environment_pays():
    scenario = Scenario(phases_per_episode=2, fading="rayleigh", csi_error_db=6)
    result = evaluate(scenario, episodes=5, seed=3, schedulers=["exhaustive"])
    env, rewards, best = gym.make("D2DCache-v0", **scenario.keywords()).unwrapped, [], []
    for seed in result.seeds:
        env.reset(seed=seed)
        for _ in range(2):
            best.append(value(env.true_problem, baselines.exhaustive(env.true_problem)))
            rewards.append(env.step(env.to_action(baselines.exhaustive(env.problem)))[1])
    assert result["exhaustive"].rewards == pytest.approx(np.reshape(rewards, (5, 2)).mean(axis=1))
    assert result["exhaustive"].percent_of_reference == pytest.approx(
        100 * sum(rewards) / sum(best)
    )
    assert result["exhaustive"].percent_of_reference < 99


def test_the_interval_is_students():
    row = evaluate(episodes=5, schedulers=["greedy"])["greedy"]
    assert row.throughput_ci == pytest.approx(
        2.7764 * np.std(row.rewards, ddof=1) / 5**0.5, rel=1e-4
    )


def test_only_proven_values_are_called_optimum():
    cut_short = evaluate(episodes=3, schedulers=["exhaustive", "greedy"], time_limit_s=0)
    assert (cut_short.reference.name, cut_short.reference.percent_proven) == ("best known", 0)
    assert cut_short["greedy"].percent_of_reference == pytest.approx(100)
    one, three = (evaluate(episodes=3, schedulers=["exhaustive"], channels=n) for n in (1, 3))
    assert (one.reference.name, three.reference.name) == ("optimum", "best known")
    assert three["exhaustive"].links_served > one["exhaustive"].links_served
    assert three["exhaustive"].download_time_s < one["exhaustive"].download_time_s


def test_the_links_objective_is_measured_against_max_links():
    result = evaluate(
        Scenario(objective="links"), episodes=10, schedulers=["max_links", "exhaustive"]
    )
    assert (
        result.reference.reward
        == result["max_links"].links_served
        > result["exhaustive"].links_served
    )


def test_seeds_stay_apart():
    ranges = [seeds.evaluation_seeds(seed, seeds.MAX_EPISODES) for seed in (0, 1, seeds.MAX_SEED)]
    ranges += [seeds.tuning_seeds(seeds.MAX_EPISODES), seeds.validation_seeds(seeds.MAX_EPISODES)]
    assert all(one.stop <= other.start for one, other in zip(ranges, ranges[1:], strict=False))  # noqa: RUF007
    assert ranges[-1].stop <= seeds.training_seed(0)


def numbers(**keywords):
    result = evaluate(episodes=20, schedulers=["cpc_removal_tuned", "random", "greedy"], **keywords)
    return [(row.name, row.settings, row.rewards, row.links_served) for row in result.rows]


def test_jobs_change_no_number():
    assert numbers(jobs=2) == numbers(jobs=1)


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_local_numbers():
    from distributed import Client, LocalCluster

    def slow_greedy(problem):
        import time

        time.sleep(0.1)
        return baselines.greedy(problem)

    options = {
        "n_workers": 0,
        "processes": True,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        address = cluster.scheduler_address
        command = [
            sys.executable,
            "-m",
            "distributed.cli.dask_worker",
            address,
            "--host",
            "127.0.0.1",
        ]
        command += [
            "--nthreads",
            "1",
            "--no-nanny",
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
        ]
        workers, finished = [subprocess.Popen(command) for _ in range(2)], threading.Event()

        def end_one_mid_run():
            while not finished.wait(0.01):
                tasks = list(cluster.scheduler.tasks.values())
                if sum(task.state == "memory" for task in tasks) >= 3 and any(
                    task.state == "processing" for task in tasks
                ):
                    workers[0].kill()
                    return

        killer = threading.Thread(target=end_one_mid_run)
        try:
            client.wait_for_workers(2, timeout=120)
            killer.start()
            remote = numbers(dask=address, agents={"slow": slow_greedy})
            assert workers[0].poll() is not None
        finally:
            finished.set()
            for worker in workers:
                worker.kill()
                worker.wait()
    assert remote == numbers(agents={"slow": baselines.greedy})


@pytest.mark.slow
def test_an_address_that_does_not_answer(capsys):
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # held, but not listening
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        assert "no dask scheduler answers" in refusal(
            main, capsys, "--schedulers", "greedy", "--dask", address
        )


def test_the_real_command(tmp_path):
    (tmp_path / "mine.py").write_text(
        "def first(problem):\n    return problem.snr == problem.snr.max()\n"
    )
    flags = [
        "--episodes",
        4,
        "--tuning-episodes",
        3,
        "--agent",
        "mine:first",
        "--json",
        "-",
        "--csv",
        "a/r.csv",
        "--plot",
        "r.png",
    ]
    done = python(ROOT / "baselines/evaluate.py", *flags, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    document = json.loads(done.stdout)
    rows = {row["name"]: row for row in document["rows"]}
    assert {"exhaustive", "cpc_removal_tuned", "ppo", "ppo-sequential", "fplinq", "random"} <= set(
        rows
    )
    assert rows["mine:first"]["rewards"] == rows["strongest_link"]["rewards"]
    assert (document["format_version"], document["scenario"]["num_users"], document["seed"]) == (
        2,
        300,
        0,
    )
    assert "numba" in document["versions"]
    assert "optimum" in done.stderr
    with (tmp_path / "a/r.csv").open() as file:
        assert [float(line["throughput"]) for line in csv.DictReader(file)] == [
            row["throughput"] for row in rows.values()
        ]
    assert (tmp_path / "r.png").read_bytes().startswith(b"\x89PNG")


def test_one_episode_without_links(capsys):
    main(["--episodes", "1", "--num-users", "1", "--schedulers", "greedy,random", "--json", "-"])
    assert json.loads(capsys.readouterr().out)["rows"][0]["percent_of_reference"] is None


@pytest.mark.parametrize(
    ("argv", "message"),
    [
        (["--num-users", "-3"], "num_users must be a whole number from 1 to 10,000, got -3"),
        (["--num-users", "many"], "--num-users"),
        (["--min-sinr-db", "nan"], "min_sinr_db"),
        (["--colour"], "--colour"),
        (["--episodes", "0"], "episodes"),
        (["--schedulers", "gredy"], "did you mean 'greedy'"),
        (["--agent", "nowhere"], "module:function"),
        (["--agent", "nowhere:f"], "cannot be imported"),
        (["--plot", "a.doc"], "--plot"),
        (["--json", "."], "is a folder"),
        (["--jobs", "0"], "jobs"),
        (["--caching", "lru"], "caching"),
    ],
)
def test_bad_flags(capsys, argv, message):
    assert message in refusal(main, capsys, *argv)


def test_a_bad_answer_names_its_scheduler():
    with pytest.raises(ValueError, match=r"scheduler mine: .*shape"):
        evaluate(episodes=1, schedulers=[], agents={"mine": lambda problem: [1]})


@pytest.mark.slow
def test_workers_end_with_a_killed_command(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import os, time\ndef stuck(problem):\n    open(f'{os.getpid()}.busy', 'w')\n"
        "    time.sleep(200)\n"
    )
    flags = ["--jobs", "2", "--schedulers", "random", "--agent", "mine:stuck"]
    command = psutil.Popen([sys.executable, ROOT / "baselines/evaluate.py", *flags], cwd=tmp_path)
    try:
        while len(list(tmp_path.glob("*.busy"))) < 2:
            assert command.poll() is None
            time.sleep(0.05)
        children = command.children(recursive=True)
    finally:
        command.kill()
        command.wait()

    def alive(child):
        with contextlib.suppress(psutil.NoSuchProcess):
            return child.status() != psutil.STATUS_ZOMBIE
        return False

    for _ in range(600):
        left = list(filter(alive, children))
        if not left:
            break
        time.sleep(0.05)
    for child in left:
        child.kill()
    assert len(children) >= 2
    assert left == []
