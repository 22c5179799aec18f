"""ppo-underlay: its features against the environment's reward, and its actions at any size."""

import numpy as np
import pytest
from underlay_reference import draw_cell

from d2denv import LinkProblem, UnderlayProblem, UnderlayScenario
from d2denv.agents import load_agent
from d2denv.agents.underlay.agent import decide_in_turn
from d2denv.agents.underlay.features import ADDED_RATE, WAITING, next_choices
from d2denv.baselines import underlay
from d2denv.baselines.evaluation import evaluate


@pytest.fixture(scope="module")
def agent():
    return load_agent("ppo-underlay")


def cell(seed, pairs=5, bands=3, **budget):
    return UnderlayProblem(*draw_cell(np.random.default_rng(seed), pairs, bands).values(), **budget)


@pytest.mark.parametrize("seed", range(3))
def test_the_added_rate_and_the_mask_are_the_environments(seed):
    problem = cell(seed, cellular_weight=2.5, power_levels_w=(0.001, 0.2))
    arrays = np.stack([problem.all_gains]), np.stack([problem.budget]), np.zeros(1, np.int64)
    action = np.full((1, len(problem)), WAITING)
    refused = 0
    for _ in range(len(problem)):
        [pair], [features], [allowed] = next_choices(*arrays, action)
        trials = action.clip(0).repeat(problem.num_choices, 0)
        trials[:, pair] = range(problem.num_choices)
        outcomes = problem.outcomes(trials)
        assert allowed.tolist() == (outcomes.links_removed[1:] == 0).tolist()
        added = (outcomes.reward - outcomes.reward[0])[1:]
        np.testing.assert_allclose(4 * features[allowed, ADDED_RATE], added[allowed], atol=1e-5)
        action[0, pair] = np.flatnonzero([True, *allowed])[-1]
        refused += np.sum(~allowed)
    assert refused > 0
    assert (action != WAITING).all()


def test_its_first_feature_alone_is_the_greedy_by_regret():
    def most_added(features, allowed):
        return np.pad(features[..., ADDED_RATE] * allowed, ((0, 0), (1, 0))).argmax(1)

    problems = [cell(seed) for seed in range(3)]
    expected = [underlay.greedy(problem, by_regret=True) for problem in problems]
    np.testing.assert_array_equal(decide_in_turn(problems, most_added), expected)


def test_renumbering_the_pairs_and_the_bands_renumbers_the_action(agent):
    problem = cell(0)
    gain, station, cellular, uplink = draw_cell(np.random.default_rng(0), 5, 3).values()
    turned = UnderlayProblem(np.flip(gain), np.flip(station), np.flip(cellular), np.flip(uplink))
    band, level = divmod(agent(turned)[::-1] - 1, 3)
    assert agent(problem).tolist() == np.where(band < 0, 0, 1 + (2 - band) * 3 + level).tolist()


@pytest.mark.parametrize(
    "problem",
    [
        cell(0, 1, 1, power_levels_w=[0.1]),
        cell(1, min_cellular_sinr=0, cellular_weight=0),
        cell(2, min_cellular_sinr=1e30, cellular_weight=1e6),
        cell(3, noise_w=1e-40, power_levels_w=(1e-40, 1e30)),
        UnderlayProblem(np.zeros((2, 2, 2)), np.zeros((2, 2)), np.zeros((2, 2)), np.zeros(2)),
    ],
)
def test_extreme_cells_get_an_action_that_needs_no_repair(agent, problem):
    with np.errstate(all="raise", under="ignore"):
        assert problem.outcomes([agent(problem)]).links_removed == 0


def test_it_names_what_it_was_not_made_for(agent):
    with pytest.raises(ValueError, match="UnderlayProblem"):
        agent(LinkProblem([[1e-8]]))
    for keywords in ({}, {"num_pairs": 25, "num_bands": 25}):
        assert agent.outside_training(UnderlayScenario(**keywords)) == []
    assert agent.outside_training(UnderlayScenario(power_levels_dbm=(0, 10))) == [
        "power_levels_dbm=(0.0, 10.0) (trained on (5.0, 14.0, 23.0))"
    ]


@pytest.mark.slow
@pytest.mark.parametrize(("pairs", "bands", "least"), [(12, 4, 98), (18, 4, 97), (25, 25, 98)])
def test_it_reaches_its_score_and_leads_both_greedy_rules(pairs, bands, least):
    rivals = ["greedy", "greedy_by_regret"]
    scenario = UnderlayScenario(num_pairs=pairs, num_bands=bands)
    result = evaluate(
        scenario, episodes=60, schedulers=["ppo-underlay", *rivals], time_limit_s=None
    )
    assert result["ppo-underlay"].percent_of_reference > least
    assert result["ppo-underlay"].throughput > max(result[name].throughput for name in rivals)
