"""The rule that improves greedy's set and an earlier set by single flips."""

import numpy as np
import pytest

from d2denv import allocate_power, baselines
from d2denv.baselines.fair import GreedyFlips, WeightedPolicy
from d2denv.tasks.fair.env import D2DPairsFairEnv

CROWDED = {"num_links": 12, "field_side_m": 150, "phases_per_episode": 15}
OLD_GAINS = {"fading": "rayleigh", "doppler_hz": 10, "csi_delay_slots": 1}


def episode(env, policy, seed):
    env.reset(seed=seed)
    while env.problem.slots_left:
        admitted = policy(env.problem)
        yield env.problem, admitted
        env.step(admitted)


@pytest.mark.parametrize("channel", [{}, OLD_GAINS])
def test_no_single_flip_no_earlier_set_and_not_greedy_is_better(channel):
    played = []
    for problem, admitted in episode(D2DPairsFairEnv(**CROWDED, **channel), GreedyFlips(), 0):
        rivals = [*(admitted ^ np.eye(12, dtype=bool)), *played, baselines.greedy(problem)]
        own, *others = (
            problem.weights @ np.log2(1 + allocate_power(problem, one).sinr)
            for one in (admitted, *rivals)
        )
        assert own >= max(others) * (1 - 1e-9)
        played.append(admitted)


def test_a_weighted_policy_clears_its_scheduler_between_episodes():
    policy = WeightedPolicy(GreedyFlips(), expected=True)
    list(episode(D2DPairsFairEnv(**CROWDED | {"num_links": 5}), policy, 1))
    env = D2DPairsFairEnv(**CROWDED, **OLD_GAINS)
    used, new = (
        [admitted.tolist() for _, admitted in episode(env, one, 0)]
        for one in (policy, WeightedPolicy(GreedyFlips(), expected=True))
    )
    assert used == new
