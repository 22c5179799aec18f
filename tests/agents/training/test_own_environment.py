"""An environment from outside the package goes through the commands."""

import copyreg
import json
import math
import sys
from dataclasses import dataclass

import gymnasium as gym
import numpy as np
import pytest
import torch
from samples import ROOT, refusal
from stable_baselines3 import PPO

from d2denv.agents import LinkGraphPolicy, load_agent, train
from d2denv.agents.training import SchedulingSettings, TrainingTask, register_training_task
from d2denv.agents.training import tasks as training_tasks
from d2denv.agents.training.trainer import Trainer, Validation
from d2denv.baselines import evaluate
from d2denv.baselines.evaluation import load_evaluation
from d2denv.baselines.tasks import TASKS
from d2denv.model import registry

MODULE = "examples.own_environment"
ROOMS = f"--env {MODULE}:Rooms-v0 --num-links 6 --wall-loss-db 3"
TINY = "--width 16 --depth 1 --validation-phases 8 --checkpoints 1"


def forget_the_example():
    """Leave the package as a new process finds it."""
    if MODULE in sys.modules:
        copyreg.dispatch_table.pop(sys.modules.pop(MODULE).RoomsScenario, None)
    for table in (registry._RECORDS, gym.registry, TASKS, training_tasks._TASKS):
        table.pop("Rooms-v0", None)


@pytest.fixture(autouse=True)
def in_the_repository(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    yield
    forget_the_example()


def run(command, flags, *more):
    forget_the_example()
    command.main([*flags.split(), *map(str, more)])


@pytest.mark.slow
def test_one_module_is_evaluated_trained_on_resumed_and_scored(tmp_path):
    folder = tmp_path / "run"
    learning = "--phases-per-update 8 --learning-rate 0.01 --timesteps 8000"
    run(train, f"{ROOMS} {TINY} {learning}", "--out", folder)
    run(train, "--resume --timesteps 16000", "--out", folder)  # this names no environment
    description = json.loads((folder / "agent.json").read_text())
    assert description["steps"] >= 16000
    assert f"--env {MODULE}:Rooms-v0" in description["command"]
    assert description["scenario"]["wall_loss_db"] == 3

    results = []
    for jobs in (1, 2):
        path = tmp_path / f"{jobs}.json"
        flags = f"{ROOMS} --episodes 30 --schedulers fixed_reuse fixed_reuse_tuned --jobs {jobs}"
        run(evaluate, flags, "--agent", folder, "--json", path)
        results.append({row.name: row for row in load_evaluation(path).rows})
    scores, with_two_jobs = (
        {name: row.percent_of_reference for name, row in rows.items()} for rows in results
    )
    assert scores == with_two_jobs
    assert scores["fixed_reuse"] < scores["fixed_reuse_tuned"] < scores[str(folder)] <= 100
    assert results[0][str(folder)].outside_training is None


@pytest.mark.slow
def test_the_stock_policy_trains_on_it(tmp_path):
    run(train, f"{ROOMS} --policy stock --timesteps 1 --validation-phases 2", "--out", tmp_path)
    assert load_agent(tmp_path).description["steps"] == 2048


def test_the_keyword_reaches_the_gains():
    env = gym.make(f"{MODULE}:Rooms-v0", num_links=2, wall_loss_db=300)
    env.reset(seed=0)
    snr = env.unwrapped.problem.snr
    assert env.step(np.ones(2, np.int8))[1] == pytest.approx(sum(math.log2(1 + x) for x in snr))


def test_a_training_task_can_be_registered(tmp_path, capsys):
    @dataclass(frozen=True)
    class ShortRun(SchedulingSettings):
        timesteps: int = 100

    register_training_task("Rooms-v0", TrainingTask(ShortRun))
    flags = [*f"{ROOMS} {TINY} --tries 2 --phases-per-update 8".split(), "--out", str(tmp_path)]
    assert "sequential form" in refusal(train.main, capsys, *flags, "--sequential")
    assert "--num-users" in refusal(train.main, capsys, *flags, "--train-users", 4)
    train.main(flags)
    assert load_agent(tmp_path).description["steps"] == 128


class OwnTrainer(Trainer):
    """Uses only what the docs name: an algorithm of SB3, and the network that is saved."""

    def __init__(self, settings, saved):
        scenario = settings.scenario
        super().__init__(
            settings, {"env_id": scenario.env_id, "scenario": scenario.record(), "trained_on": [{}]}
        )
        self.model = PPO(
            LinkGraphPolicy,
            gym.make(scenario.env_id, **scenario.keywords()),
            self.learning_rate,
            n_steps=8,
            batch_size=8,
            n_epochs=1,
            policy_kwargs={"features_extractor_kwargs": {"width": 16, "depth": 1}},
        )
        self.network = self.model.policy.features_extractor.network

    def make_validation(self):
        return Validation(lambda: self.model.ent_coef, {"baseline": 1.0}, "points")


def test_a_trainer_with_an_algorithm_of_sb3_trains_and_resumes(tmp_path):
    register_training_task("Rooms-v0", TrainingTask(trainer=OwnTrainer))
    train.main([*ROOMS.split(), "--timesteps", "16", "--entropy", "1", "--out", str(tmp_path)])
    train.main(["--resume", "--timesteps", "32", "--out", str(tmp_path)])
    assert load_agent(tmp_path).description["steps"] == 32
    history = torch.load(tmp_path / "checkpoint.pt", weights_only=True)["history"]
    points = [(point["steps"], point["reward"]) for point in history]
    assert points == [(0, 0.0), (8, 1.0), (16, 0.5), (24, 0.5), (32, 0.25)]
