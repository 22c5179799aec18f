"""The default table leaves out work and uses spare cores, and neither changes a figure."""

import dataclasses
import os
import re
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from samples import python

from d2denv import PlacementScenario
from d2denv.baselines.evaluate import main
from d2denv.baselines.evaluation import evaluate
from d2denv.baselines.evaluation.comparison import run_plan
from d2denv.baselines.evaluation.job import Job
from d2denv.baselines.evaluation.plan import plan_evaluation
from d2denv.baselines.placement.task import PLACEMENT
from d2denv.baselines.tasks import TASKS
from d2denv.console.spare_cores import run_with_help
from d2denv.console.workers import Workers

FEW = ["--episodes", "2", "--tuning-episodes", "1"]


def without_times(table):
    return re.sub(r" +\d+\.\d{3}$", "", table, flags=re.MULTILINE)


@pytest.fixture
def played(monkeypatch):
    names, episode = set(), Job._episode

    def recording(job, evaluator, seed, method):
        names.add(method.name)
        return episode(job, evaluator, seed, method)

    monkeypatch.setattr(Job, "_episode", recording)
    return names


@pytest.mark.parametrize(
    ("flags", "unseen", "is_played"),
    [
        ("", "max_links", False),
        ("--against max_links", "max_links", True),
        ("--time-limit-s 0", "local_search", True),
        ("--env D2DPairs-v0 --num-links 60 --field-side-m 9000", "itlinq", False),
    ],
)
def test_the_table_is_that_of_a_run_with_every_row(
    flags, unseen, is_played, played, capsys, tmp_path
):
    main([*FEW, *flags.split()])
    assert (unseen in played) == is_played
    table = capsys.readouterr().out
    main([*FEW, *flags.split(), "--json", str(tmp_path / "all.json")])
    assert unseen in played
    assert without_times(table) == without_times(capsys.readouterr().out)


@pytest.mark.parametrize(("reference", "rows"), [("offline", 2), ("random", 3)])
def test_with_dynamics_the_other_rows_play_once_the_reference_is_beaten(
    reference, rows, monkeypatch
):
    task = dataclasses.replace(PLACEMENT, reference=lambda _: reference)
    monkeypatch.setitem(TASKS, task.env_id, task)
    scenario = PlacementScenario(num_users=100, cell_side_m=400, phases_per_episode=30)
    request = {"scenario": scenario, "episodes": 2, "schedulers": ["lfu", "lru", "spacing"]}
    result = run_plan(plan_evaluation(**request), Workers(), unneeded={"spacing"})
    whole = evaluate(**request)
    assert (len(result.rows), result.reference) == (rows, whole.reference)
    assert all(row.rewards == whole[row.name].rewards for row in result.rows)


@pytest.mark.parametrize("fails_elsewhere", [False, True])
def test_each_job_is_reported_once_whatever_happens_to_a_helper(fails_elsewhere):
    helper_has_a_job = threading.Event()

    def job():
        if threading.current_thread() is threading.main_thread():
            return helper_has_a_job.wait(60) and "here"
        helper_has_a_job.set()
        return os.stat("no such file") if fails_elsewhere else "elsewhere"

    with ThreadPoolExecutor(1) as executor:
        finished = sorted(run_with_help([job] * 6, executor, 1))
    assert [index for index, _ in finished] == list(range(6))
    assert (finished[0][1], finished[-1][1]) == ("here", "here" if fails_elsewhere else "elsewhere")


@pytest.mark.slow
def test_the_real_command_prints_the_same_table_with_a_second_core(capsys):
    flags = ["--episodes", "100"]
    done = python("baselines/evaluate.py", *flags, LOKY_MAX_CPU_COUNT="2")
    assert (done.returncode, "Tuning" in done.stderr, "Warning" in done.stderr) == (0, False, False)
    main([*flags, "--jobs", "1"])
    assert without_times(done.stdout) == without_times(capsys.readouterr().out)
