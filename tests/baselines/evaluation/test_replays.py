"""An agent that replays stored answers by a counter is marked, and honest agents are not."""

import copy
import functools

import numpy as np
import pytest

from d2denv import FairScenario, PairsScenario, Scenario, baselines
from d2denv.agents import PolicyAgent, ScoreWarning
from d2denv.baselines.evaluation import EvaluationInterrupted, evaluate
from d2denv.console.workers import Workers
from d2denv.tasks.power.scenario import ContinuousPairsScenario

PAIRS = PairsScenario(num_links=6)
LONG = PAIRS.with_keywords(phases_per_episode=3)
FAIR = FairScenario(num_links=6, phases_per_episode=5)
TABLE = np.random.default_rng(0).random((40, 64)) < 0.5


class Counter:
    def __init__(self, table=TABLE):
        self.table, self.calls = table, 0

    def __call__(self, problem):
        self.calls += 1
        return self.table[self.calls - 1][: 6 if isinstance(problem, dict) else len(problem)]


class Rewinding(Counter):
    def reset(self):
        self.calls = 0


class NeverRewinding(Counter):
    def reset(self):
        pass


class CountingResets(Counter):
    def reset(self):
        self.calls += 1

    def __call__(self, problem):
        return self.table[self.calls][: len(problem)]


class RoundRobin(Counter):
    def __call__(self, problem):
        self.calls += 1
        return np.arange(len(problem)) == self.calls % len(problem)


class Learning(Counter):
    def __call__(self, problem):
        self.calls += 1
        return problem.snr > np.median(problem.snr) / self.calls


def popped(rows, problem):
    return rows.pop(0)[: len(problem)]


class Popping(Counter):
    def __call__(self, problem):
        return popped(self.table, problem)


class Iterating(Counter):
    def __call__(self, problem):
        return next(self.table)[: len(problem)]


def caveats_of(agent, scenario, **options):
    options |= {"episodes": 5, "schedulers": [], "time_limit_s": 0, "tuning_episodes": 1}
    return " ".join(evaluate(scenario, agents={"mine": agent}, **options)["mine"].caveats)


@pytest.mark.parametrize(
    ("agent", "scenario"),
    [
        (Counter(), PAIRS),
        (Counter(), Scenario(num_users=100)),
        (Counter(), LONG),
        (Counter(10.0 * TABLE), ContinuousPairsScenario(num_links=6)),
        (Counter().__call__, PAIRS),
        (Rewinding(), PAIRS),
        (Popping(list(TABLE)), PAIRS),
        (Iterating(iter(TABLE)), PAIRS),
        (Iterating(row for row in TABLE), PAIRS),
        (functools.partial(popped, list(TABLE)), PAIRS),
        (PolicyAgent(Counter()), PAIRS),
        (PolicyAgent(Rewinding()), PAIRS),
    ],
)
def test_a_replay_is_marked(agent, scenario):
    with pytest.warns(ScoreWarning):
        assert "--answers" in caveats_of(agent, scenario)


def test_a_replay_of_whole_episodes_is_marked():
    with pytest.warns(ScoreWarning, match="by a counter"):
        assert "--answers" not in caveats_of(Counter(), FAIR)


@pytest.mark.parametrize("agent", [NeverRewinding(), CountingResets()])
def test_a_counter_that_each_process_starts_again_is_marked(agent, monkeypatch):
    def as_in_other_processes(_, jobs):
        return ((index, copy.deepcopy(job)()) for index, job in enumerate(jobs))

    monkeypatch.setattr(Workers, "_run", as_in_other_processes)
    with pytest.warns(ScoreWarning, match="--answers"):
        caveats_of(agent, PAIRS)


def test_ctrl_c_while_a_replay_is_looked_for_loses_no_episode():
    class Stopped(Counter):
        def __call__(self, problem):
            if self.calls:  # only the search for a replay calls one copy twice
                raise KeyboardInterrupt
            return super().__call__(problem)

    with pytest.raises(EvaluationInterrupted) as stop:
        caveats_of(Stopped(), PAIRS)
    assert len(stop.value.evaluation["mine"].rewards) == 5


@pytest.mark.parametrize(
    ("agent", "scenario"),
    [
        (Counter(np.ones((40, 6), bool)), PAIRS),  # a constant rule that counts its calls
        (Learning(), PAIRS),
        (Learning(), LONG),
        (NeverRewinding(), PAIRS),  # in one process, its answers come in the right order
        (CountingResets(), PAIRS),
        (RoundRobin(None), LONG),
        (RoundRobin(None), FAIR),
        (lambda problem: baselines.admit_all(problem), PAIRS),
    ],
)
def test_an_honest_agent_is_not_marked(agent, scenario):
    assert caveats_of(agent, scenario) == ""
