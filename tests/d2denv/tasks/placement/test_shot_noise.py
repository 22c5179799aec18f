import gymnasium as gym
import numpy as np
import pytest

from d2denv import PlacementScenario
from d2denv.tasks.placement.requests import NewFiles, draw_new_files
from d2denv.tasks.placement.simulator import PlacementBatch


def started(key=1, **keywords):
    batch = PlacementBatch(PlacementScenario(**keywords), 1)
    batch.start([key], batch.phases.rows)
    return batch


def test_a_file_rises_and_fades_and_its_demand_adds_up_to_its_volume():
    file = NewFiles(*np.array([[10.0], [7.0], [20.0], [4.0]]))
    phases = np.arange(10, 300, 0.5)
    demand = np.array([file.demand(slice(1), phase)[0] for phase in phases])
    assert demand[0] == 0
    assert phases[demand.argmax()] == pytest.approx(10 + np.log(20 / 4) * 20 * 4 / 16, abs=0.5)
    assert demand.sum() * 0.5 == pytest.approx(7, rel=0.01)


def test_releases_volumes_and_lifetimes_follow_the_keywords():
    scenario = PlacementScenario(new_files_per_phase=20, file_lifetime_phases=10)
    files = draw_new_files(scenario, np.random.default_rng(0))
    assert np.count_nonzero(files.release > 0) == pytest.approx(20 * 200, rel=0.05)
    assert np.median(files.lifetime) == pytest.approx(10, rel=0.05)
    by_rank = np.sort(files.volume)[::-1]
    assert by_rank[200] / by_rank[2000] == pytest.approx(10**scenario.request_exponent, rel=0.1)


@pytest.mark.parametrize("lasting_share", [0.0, 0.4])
def test_only_the_lasting_share_of_requests_outlives_many_lifetimes(lasting_share):
    keywords = {"new_files_per_phase": 2, "file_lifetime_phases": 2, "lasting_files": 10}
    requests = started(**keywords, lasting_share=lasting_share).skip_through_requests()[0]
    assert np.isin(requests[100:], requests[:10]).mean() == pytest.approx(lasting_share, abs=0.02)
    assert np.isin(requests[101], requests[100]).mean() > 0.8


def test_the_seed_fixes_an_episode_that_starts_with_empty_caches():
    env = gym.make("D2DCachePlacement-v0", num_users=20, new_files_per_phase=1).unwrapped
    first, same, other = (env.reset(seed=seed)[0] for seed in (0, 0, 1))
    assert (first["cached"] == -1).all()
    assert np.array_equal(first["received"], same["received"])
    assert not np.array_equal(first["received"], other["received"])


@pytest.mark.parametrize("keywords", [{"popularity_drift": 0.1}, {"new_files_per_phase": 1}])
def test_skipping_gives_the_requests_that_stepping_gives(keywords):
    keywords = keywords | {"num_users": 20, "phases_per_episode": 5}
    batch = started(**keywords)
    stepped = [batch.states.requested[0].copy()]
    for _ in range(5):
        batch.step(np.ones((1, 20), np.int64), batch.phases.rows)
        stepped.append(batch.states.requested[0].copy())
    assert np.array_equal(started(**keywords).skip_through_requests()[0], stepped)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"new_files_per_phase": -1}, "new_files_per_phase"),
        ({"new_files_per_phase": 0.01}, "new_files_per_phase x file_lifetime_phases"),
        ({"new_files_per_phase": 1000}, "new_files_per_phase x file_lifetime_phases"),
        ({"new_files_per_phase": 1, "lasting_share": 2}, "lasting_share"),
        ({"new_files_per_phase": 1, "popularity_drift": 0.1}, "has no effect"),
        ({"file_lifetime_phases": 5}, "is for --new-files-per-phase"),
    ],
)
def test_bad_keywords_are_refused(keywords, message):
    with pytest.raises(ValueError, match=message):
        gym.make("D2DCachePlacement-v0", **keywords)
