"""Another source of phases, another power rule and another task each plug in at one place."""

import math

import numpy as np
import pytest
from samples import from_inr_db, listed

from d2denv import LinkProblem, Scenario, allocate_power, repair
from d2denv.baselines import tasks
from d2denv.baselines.core.methods import Method
from d2denv.baselines.core.rollout import Score
from d2denv.baselines.evaluation import evaluate
from d2denv.core.env import D2DCacheEnv
from d2denv.core.generators import GivenProblem, PhaseGenerator
from d2denv.core.sequential_env import D2DCacheSequentialEnv
from d2denv.core.vector_env import D2DCacheVectorEnv
from d2denv.kernels.compiler import as_python
from d2denv.kernels.rules import PowerRule
from d2denv.kernels.types import phases_in


class Cycle(PhaseGenerator):
    """Phase k has one link, of 10 (k + 1) dB."""

    def __init__(self):
        super().__init__(Scenario(num_users=2), slots=3, phases_per_episode=2)

    def fill(self, rows, stored):
        for row in rows:
            problem = from_inr_db([[10 * (phases_in(stored).number[row] + 1)]])
            GivenProblem(self.scenario, self.slots, problem).fill(np.array([row]), stored)


def test_a_source_serves_every_environment():
    one, sequential, batch = (
        type("Mine", (base,), {"make_source": Cycle})
        for base in (D2DCacheEnv, D2DCacheSequentialEnv, D2DCacheVectorEnv)
    )
    for env, actions in ((one(), [[1, 1, 1]] * 2), (sequential(), [0, 3] * 2)):
        env.reset()
        steps = [env.step(action) for action in actions]
        assert sum(step[1] for step in steps) == pytest.approx(math.log2(11 * 101))
        assert steps[-1][2]
    envs = batch(2)
    envs.reset()
    rewards = [envs.step(np.ones((2, 3)))[1] for _ in range(2)]
    np.testing.assert_allclose(rewards, np.log2([[11, 11], [101, 101]]))


def alone_on_the_channel():
    """A rule that serves a single link, at full power."""

    def common_sinr_of(links, members, at_least):
        return links.gain[members[0], members[0]] if len(members) == 1 else 0.0

    def remove(links, kept):
        kept[: np.flatnonzero(kept)[-1]] = False

    def allocate(links, members, power_w, sinr):
        if len(members) > 1:
            return -1.0
        power_w[members], sinr[members] = 1.0, links.gain[members, members]
        return float(np.log2(1 + sinr).sum())

    return PowerRule(lambda _, members: len(members) < 2, remove, allocate, common_sinr_of)


def test_a_power_rule_serves_every_environment_and_function(monkeypatch):
    for owner in (Scenario, LinkProblem):
        monkeypatch.setattr(owner, "power_rule", alone_on_the_channel())
    problem = from_inr_db([[30, 0], [0, 20]])
    with as_python():
        assert listed(repair(problem, [1, 1])) == [1]
        assert allocate_power(problem, [0, 1]).throughput == pytest.approx(math.log2(101))
        env, sequential = D2DCacheEnv(max_links=2), D2DCacheSequentialEnv(max_links=2)
        envs = D2DCacheVectorEnv(1, max_links=2)
        for one in (env, sequential, envs):
            one.reset(options={"problem": problem})
        assert env.step([1, 1])[1] == envs.step([[1, 1]])[1][0] == pytest.approx(math.log2(101))
        assert sequential.step(0)[1] == pytest.approx(math.log2(1001))
        assert listed(sequential.action_masks()) == [2]


class Guessing:
    """Pays a method its guess, less the distance from 3."""

    def __init__(self, scenario, channels, data_slice):
        pass

    def check(self, method):
        return ()

    def rollout(self, seed, method, knows_truth=False):
        reward = 10 - abs(method.function(**method.options) - 3)
        yield Score(reward, reward, 0, 0, 0, 0, 0, proven=1)


def test_a_task_is_tuned_and_scored(monkeypatch):
    def methods(scenario, time_limit_s):
        grid = tuple({"guess": guess} for guess in (0, 2, 9))
        tuned = Method("tuned", lambda guess: guess, grid=grid)
        return {"best": Method("best", lambda: 3), "tuned": tuned}

    class Guess(Scenario):
        env_id = "Guess-v0"

    task = tasks.Task(
        scenario_type=Guess, evaluator=Guessing, baselines=methods, reference=lambda _: "best"
    )
    monkeypatch.setitem(tasks.TASKS, task.env_id, task)
    row = evaluate(episodes=2, env_id=task.env_id)["tuned"]
    assert (row.settings, row.percent_of_reference) == ({"guess": 2}, pytest.approx(90))
