import dataclasses
import pkgutil

import numpy as np
import pytest
from scipy.stats import poisson

from d2denv import Network, PlacementScenario
from d2denv.baselines import placement
from d2denv.baselines.core.methods import Method
from d2denv.baselines.evaluation import evaluate
from d2denv.baselines.evaluation.tables import evaluation_table
from d2denv.baselines.placement import BayesFilter, DecayingCounts, SpacingRule
from d2denv.baselines.placement.neighbours import PositionForecast
from d2denv.baselines.placement.task import PLACEMENT
from d2denv.baselines.placement.trials import RuleMaker
from d2denv.baselines.tasks import TASKS
from d2denv.model.popularity import caching_probabilities, request_probabilities
from d2denv.tasks.placement.env import D2DCachePlacementEnv

SMALL = PlacementScenario(num_users=40, cell_side_m=350, num_files=50, phases_per_episode=15)


def observations(scenario, policy=placement.lru, **reset):
    env = D2DCachePlacementEnv(**scenario.keywords())
    observation, _ = env.reset(seed=0, **reset)
    for _ in range(scenario.phases_per_episode):
        yield observation, env
        observation = env.step(policy(observation))[0]


class Given:
    def __init__(self, popularity):
        self.update = lambda received, cached: popularity
        self.reset = lambda: None


def test_with_the_observations_decay_the_rules_act_as_the_functions_do():
    scenario = SMALL.with_keywords(cache_size=2, popularity_drift=0.07)
    counts = {"prior": 0.3, "trust": 0.7}
    spacing = SpacingRule(scenario, DecayingCounts(scenario, 0.07, **counts), 1.5, 0.8, 1.1)
    coverage = placement.CoverageRule(scenario, DecayingCounts(scenario, 0.07, **counts), 0.4, 1.1)
    lfu = placement.LfuRule(scenario, DecayingCounts(scenario, 0.07))
    for seen, _ in observations(scenario):
        assert (spacing(seen) == placement.spacing(seen, None, 1.5, 0.8, 1.1, **counts)).all()
        assert (
            coverage(seen) == placement.coverage(seen, scenario, None, 0.4, 1.1, **counts)
        ).all()
        assert (lfu(seen) == placement.lfu(seen)).all()


@pytest.mark.parametrize("estimator", [DecayingCounts, BayesFilter])
def test_reset_forgets_the_last_episode(estimator):
    rule = SpacingRule(SMALL, estimator(SMALL))
    episode = [seen for seen, _ in observations(SMALL)]
    first = [rule(seen) for seen in episode]
    assert not np.array_equal([rule(seen) for seen in episode], first)
    rule.reset()
    assert np.array_equal([rule(seen) for seen in episode], first)


def test_the_filter_equals_the_forward_algorithm():
    """With five files, every rank is a level of its own."""
    scenario = SMALL.with_keywords(num_files=5, popularity_drift=0.1, caching_exponent=0.3)
    rates = 40 * request_probabilities(scenario.delivery)
    estimator = BayesFilter(scenario)
    belief = None
    for seen, _ in observations(scenario):
        received = seen["received"].astype(int)
        cached = seen["cached"].astype(int)
        if belief is None:
            holders = np.bincount(cached, minlength=5)[:, None]
            belief = poisson.pmf(holders, 40 * caching_probabilities(scenario.delivery))
        else:
            belief = 0.9 * belief + 0.1 / 5
        belief *= poisson.pmf(np.bincount(received, minlength=5)[:, None], rates)
        belief /= belief.sum(axis=1, keepdims=True)
        np.testing.assert_allclose(
            estimator.update(received, cached[:, None]), belief @ rates, 1e-3
        )


@pytest.mark.parametrize(
    "keywords",
    [{"request_exponent": 100}, {"caching": "most_popular"}, {"num_files": 1}, {"num_users": 5000}],
)
def test_the_filter_survives_what_its_laws_rule_out(keywords):
    scenario = SMALL.with_keywords(**keywords)
    estimator = BayesFilter(scenario)
    last = np.full(scenario.num_users, scenario.num_files - 1)
    for files in (last, 0 * last, 0 * last, last * 0 - 1):
        estimate = estimator.update(files, last[:, None])
        assert np.isfinite(estimate).all()
        assert estimate.max() > 0


def test_proximity_equals_its_definition():
    scenario = SMALL.with_keywords(cache_size=2, phases_per_episode=4)
    for seen, env in observations(scenario):
        network = env.network
        position_m = network.position_m
        distance = np.linalg.norm(position_m[:, None] - position_m, axis=2) / SMALL.help_distance_m
        density = (distance <= 1).sum(1) / (distance <= 1).sum(1).mean()
        worth = 0.8 * np.maximum(1 - distance, 0) ** (2 * np.outer(density, density) ** 0.25)
        np.fill_diagonal(worth, 0)
        rule = placement.ProximityRule(scenario, Given(env.popularity), 0.8, 2, 0.5, 0.7)
        for user, action in enumerate(rule(seen)):
            files = [network.requested[user], *network.cached[user]]
            scores = []
            for file in files:
                holds = (network.cached == file).any(1) & (np.arange(40) != user)
                apart = np.where(holds, distance, np.inf)
                displaced = worth[range(40), apart.argmin(1)] * holds.any()
                gains = (worth[user] - 0.7 * displaced)[distance[user] < apart.min(1)]
                scores.append(env.popularity[file] * (1 + gains.sum()))
            stores = files[0] not in files[1:] and scores[0] > min(scores[1:])
            assert action == stores * (1 + np.argmin(scores[1:]))


def test_the_forecast_continues_the_last_step_and_reflects_at_the_walls():
    forecast = PositionForecast(100.0, lookahead=2)
    first, second = np.array([[50.0, 12], [85, 0]]), np.array([[53.0, 4], [95, 0]])
    assert (forecast.update(first) == first).all()
    assert forecast.update(second).tolist() == [[59, 12], [85, 0]]
    forecast.reset()
    assert (forecast.update(first) == first).all()


def test_rules_fill_empty_caches_and_pass_over_users_without_a_request():
    scenario = SMALL.with_keywords(num_users=3, phases_per_episode=1)
    network = Network([[0, 0], [0, 0], [50, 0]], [[-1], [-1], [-1]], [4, 4, -1])
    ((seen, _),) = observations(scenario, options={"network": network})
    for rule in (placement.LfuRule, SpacingRule, placement.CoverageRule, placement.ProximityRule):
        assert rule(scenario, BayesFilter(scenario))(seen).tolist() == [1, 1, 0]


def test_a_rule_refuses_another_scenarios_observation():
    seen, _ = next(observations(SMALL))
    for keywords, cause in [({"num_users": 41}, "num_users=41"), ({"num_files": 5}, "num_files=5")]:
        other = SMALL.with_keywords(**keywords)
        with pytest.raises(ValueError, match=cause):
            SpacingRule(other, DecayingCounts(other))(seen)
    with pytest.raises(ValueError, match="estimator"):
        SpacingRule(SMALL, 0.1)
    with pytest.raises(ValueError, match="decay"):
        DecayingCounts(SMALL, decay=2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("estimator", "settings", "expected"),
    [(DecayingCounts, {"decay": 0.1}, 22.2), (BayesFilter, {}, 22.8)],
)
def test_under_drift_the_means_agree_with_an_independent_implementation(
    estimator, settings, expected
):
    trial = Method("", RuleMaker(SpacingRule, estimator), settings | {"power": 1.5, "cap": 1.25})
    returns = PLACEMENT.trial_returns(PlacementScenario(popularity_drift=0.01), [trial], range(20))
    assert returns.mean() / 200 == pytest.approx(expected, abs=0.15)


@pytest.mark.slow
def test_tuning_finds_a_decay_that_follows_a_fast_drift():
    scenario = SMALL.with_keywords(num_users=80, popularity_drift=0.02, phases_per_episode=50)
    scenario = scenario.with_keywords(request_exponent=1.0)
    result = evaluate(
        scenario, episodes=6, tuning_episodes=3, schedulers=["spacing", "spacing_tuned"]
    )
    assert result["spacing_tuned"].settings["decay"] > 0.05
    assert result.compare("spacing_tuned", "spacing").interval[0] > 0


@pytest.mark.parametrize("power_control", ["max_min", "full"])
def test_a_rows_percentage_does_not_depend_on_the_other_rows_asked_for(power_control):
    scenario = SMALL.with_keywords(objective="throughput", power_control=power_control)
    few = {"episodes": 8, "tuning_episodes": 5}
    alone = evaluate(scenario, schedulers=["ppo-placement"], **few)
    both = evaluate(scenario, schedulers=["ppo-placement", "offline", "offline_tuned"], **few)
    assert alone.reference == both.reference
    assert alone.reference.reward == pytest.approx(both["offline_tuned"].measures["reward"])
    assert alone["ppo-placement"].percent_of_reference < 97


def test_a_row_that_beats_the_reference_is_the_best_known_only_among_all_baselines(monkeypatch):
    known = {name: PLACEMENT.baselines(SMALL, None)[name] for name in ("lru", "lfu", "never")}
    weak = dataclasses.replace(PLACEMENT, baselines=lambda *_: known, reference=lambda _: "lru")
    monkeypatch.setitem(TASKS, PLACEMENT.env_id, weak)
    alone = evaluate(SMALL, episodes=3, schedulers=["never"])
    assert alone["never"].percent_of_reference is None
    assert "never beats the reference" in " ".join(evaluation_table(alone, None, None).notes)
    assert evaluate(SMALL, episodes=3).rows[0].percent_of_reference == 100


@pytest.mark.parametrize("path", ["forecast:PositionForecast", "link_model:LinkModel"])
def test_the_parts_of_a_pickled_rule_are_found_under_their_released_paths(path):
    assert isinstance(pkgutil.resolve_name(f"d2denv.baselines.placement.{path}"), type)
