"""A `scheduler=` with a state starts every episode afresh, in every form of the environment."""

import itertools

import gymnasium as gym
import numpy as np
import pytest

from d2denv import PlacementScenario
from d2denv.agents import PolicyAgent, ScoreWarning
from d2denv.baselines.core.methods import Method
from d2denv.baselines.evaluation import evaluate
from d2denv.baselines.placement.task import PlacementEvaluator
from d2denv.baselines.placement.trials import NeverMaker, trial_returns

SMALL = PlacementScenario(num_users=20, cell_side_m=200, num_files=5, phases_per_episode=4)
KEEP = np.zeros(20, int)


class Tiring:
    """Admits links only in its first two calls."""

    calls = 0

    def __call__(self, problem):
        self.calls += 1
        return np.full(len(problem), self.calls <= 2)


class TiringWithReset(Tiring):
    def reset(self):
        self.calls = 0


def rewards(scheduler, seeds, after_step=lambda env: None):
    env = gym.make(SMALL.env_id, **SMALL.keywords() | {"scheduler": scheduler}).unwrapped
    earned = []
    for seed in seeds:
        env.reset(seed=seed)
        earned.append([(env.step(KEEP)[1], after_step(env))[0] for _ in range(4)])
    return earned


@pytest.fixture(scope="module")
def alone():
    """The rewards of two episodes, each with a new scheduler."""
    return [rewards(Tiring(), [seed])[0] for seed in range(2)]


def test_an_environment_resets_the_object_that_it_was_given(alone):
    scheduler = TiringWithReset()
    assert rewards(scheduler, range(2)) == alone != rewards(Tiring(), range(2))
    assert scheduler.calls == 4


def test_marginal_credit_leaves_the_state_alone(alone):
    assert rewards(TiringWithReset(), range(2), lambda env: env.marginal_credit()) == alone


def test_each_environment_of_a_batch_has_its_own_state(alone):
    envs = gym.make_vec(SMALL.env_id, 2, **SMALL.keywords() | {"scheduler": TiringWithReset()})
    for _ in range(2):
        envs.reset(seed=[0, 1])
        assert np.transpose([envs.step([KEEP, KEEP])[1] for _ in range(4)]).tolist() == alone


@pytest.mark.parametrize("kind", [Tiring, TiringWithReset])
def test_evaluation_and_tuning_give_every_episode_a_new_scheduler(kind, alone):
    scenario = SMALL.with_keywords(scheduler=kind())
    evaluator = PlacementEvaluator(scenario, 1, None)
    never = Method("never", NeverMaker())
    for method in (never, Method("policy", PolicyAgent(lambda observation: KEEP))):
        scores = [list(evaluator.rollout(seed, method)) for seed in range(2)]
        assert [[score.reward for score in episode] for episode in scores] == alone
        assert not any(episode[-1].scheduler_leaks for episode in scores)
    assert trial_returns(scenario, [never], range(2)).tolist() == [list(map(sum, alone))]


def test_a_state_that_cannot_be_cleared_marks_the_rows(monkeypatch):
    monkeypatch.setattr(
        "d2denv.baselines.evaluation.tuning.search_settings", lambda method, *_: method.grid[0]
    )
    calls = itertools.count()
    scenario = SMALL.with_keywords(scheduler=lambda problem: problem.snr > next(calls))
    with pytest.warns(ScoreWarning, match="the scenario's scheduler carries a state"):
        assert evaluate(scenario, episodes=1, schedulers=["never"])["never"].caveats
