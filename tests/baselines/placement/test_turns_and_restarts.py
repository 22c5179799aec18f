"""The proximity rule with users who decide in turns, and counts that restart."""

import numpy as np
import pytest

from d2denv import PlacementScenario, compile_kernels
from d2denv.baselines.evaluation import evaluate
from d2denv.baselines.placement import DecayingCounts, ProximityRule, RestartingCounts, lru
from d2denv.baselines.placement.task import PLACEMENT
from d2denv.kernels import compiler
from d2denv.tasks.placement.env import D2DCachePlacementEnv

SMALL = PlacementScenario(num_users=25, cell_side_m=300, num_files=12, cache_size=2)
NO_CACHES = np.full((25, 2), -1)


class Given:
    def __init__(self, popularity):
        self.update = lambda received, cached: popularity
        self.reset = lambda: None


@pytest.mark.parametrize("objective", ["requests", "throughput"])
def test_in_its_turn_a_user_decides_as_the_plain_rule_would_on_the_caches_so_far(objective):
    env = D2DCachePlacementEnv(**SMALL.keywords() | {"objective": objective})
    seen, _ = env.reset(seed=0)
    seen["cached"][[1, 6]] = -1
    at_once, in_turns = (
        ProximityRule(env.scenario, Given(env.popularity), margin=1.1, in_turns=turns)
        for turns in (False, True)
    )
    differs = False
    for _ in range(5):
        action = in_turns(seen)
        differs |= (action != at_once(seen)).any()
        cached = seen["cached"].reshape(25, 2)
        for user, slot in enumerate(action):
            assert at_once(seen)[user] == slot
            if slot:
                cached[user, slot - 1] = seen["received"][user]
        seen = env.step(lru(seen))[0]
    assert differs


def requests_of(counts):
    return np.repeat(np.arange(len(counts)), counts)


def test_counts_hold_a_steady_rate_and_follow_a_jump_within_three_phases():
    restarting, plain = RestartingCounts(SMALL), DecayingCounts(SMALL)
    for counts in [[8, 0, 2]] * 50 + [[0, 8, 2]] * 3:
        rates = restarting.update(requests_of(counts), NO_CACHES)
        totals = plain.update(requests_of(counts), NO_CACHES)
    assert totals[0] > totals[2] > totals[1]
    assert rates[0] < 0.2
    assert rates[1] == pytest.approx((3 * 8 + 0.5) / (3 + 1), rel=0.01)
    assert rates[2] == pytest.approx(2, rel=0.03)
    assert rates[3] == pytest.approx(0.5 / 54)
    restarting.reset()
    first = restarting.update(requests_of([0]), np.array([[0, -1]]))
    assert first[:2].tolist() == [(0.5 + 1) / 2, 0.5 / 2]


def test_the_estimate_is_finite_for_any_number_of_requests_and_the_same_without_compiling():
    def estimates():
        counts = RestartingCounts(SMALL)
        phases = [3000, 1], [0, 2], [1, 3000], [2, 0], [3, 1]
        return [counts.update(requests_of(one), NO_CACHES).tolist() for one in phases]

    compile_kernels()
    compiled = estimates()
    assert np.isfinite(compiled).all()
    with compiler.as_python():
        assert estimates() == compiled


def test_the_true_popularity_runs_by_default_only_where_it_changes():
    for drift in (0.0, 0.01):
        rows = PLACEMENT.baselines(PlacementScenario(popularity_drift=drift), None)
        PLACEMENT.check_names(["proximity_true_tuned"], rows)
        assert rows["proximity_true_tuned"].by_default == bool(drift)


@pytest.mark.slow
def test_under_drift_the_rule_is_level_with_the_agent():
    rows = ["proximity_turns_tuned", "ppo-placement-v2"]
    result = evaluate(PlacementScenario(popularity_drift=0.01), schedulers=rows)
    assert np.mean(result[rows[0]].rewards) > 23.0
    assert result.compare(*rows)[1][1] > 0.0
