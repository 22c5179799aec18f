import numpy as np
import pytest
import reference
from scipy import optimize, stats

from d2denv import LinkProblem, Network, Scenario
from d2denv.core.batch import PhaseBatch
from d2denv.core.drawn import make_generator
from d2denv.core.env import D2DCacheEnv
from d2denv.core.slots import count_slots
from d2denv.model.popularity import caching_probabilities, cluster_optimal, zipf


def started(seed=0, options=None, **keywords):
    env = D2DCacheEnv(**keywords)
    env.reset(seed=seed, options=options)
    return env


def itu_loss_db(distance_m):
    return 71.18 + 6 + np.where(distance_m <= 72.05, 20, 40) * np.log10(distance_m / 72.05)


def itu_gain(distance_m):
    return 10 ** (-itu_loss_db(np.maximum(distance_m, 1)) / 10)


def cubic_gain(distance_m):
    return reference.free_space_gain(distance_m) / np.maximum(distance_m, 1)


@pytest.mark.parametrize(
    ("keywords", "gain_at", "rtol"),
    [
        ({}, reference.free_space_gain, 1e-12),
        (
            {"path_loss": "free_space", "carrier_hz": 5e9},
            lambda d: reference.free_space_gain(d, 5e9),
            1e-12,
        ),
        ({"cache_size": 5, "num_files": 3000}, reference.free_space_gain, 1e-12),
        (
            {"num_files": 3, "help_distance_m": 900, "num_users": 80},
            reference.free_space_gain,
            1e-12,
        ),
        ({"cell_side_m": 2, "num_users": 40}, reference.free_space_gain, 1e-12),
        ({"path_loss_exponent": 3}, cubic_gain, 1e-12),
        ({"path_loss": "itu_1411"}, itu_gain, 2e-3),
        ({"path_loss": itu_loss_db}, itu_gain, 1e-12),
    ],
)
def test_links_equal_the_reference(keywords, gain_at, rtol):
    env = D2DCacheEnv(**keywords)
    for seed in range(8):
        _, info = env.reset(seed=seed)
        users, reach_m = env.network, env.scenario.help_distance_m
        tx, rx, gain, self_hits = reference.candidate_links(
            users.position_m, users.cached, users.requested, reach_m, gain_at
        )
        assert (env.problem.tx.tolist(), env.problem.rx.tolist()) == (tx.tolist(), rx.tolist())
        np.testing.assert_allclose(env.problem.gain, gain, rtol=rtol)
        assert info["self_hits"] == self_hits


@pytest.mark.slow
@pytest.mark.parametrize("users", [100, 200])
def test_as_many_candidates_as_the_reference_draws(users):
    rng, batch = np.random.default_rng(0), PhaseBatch(make_generator(num_users=users), 4000)
    batch.start(np.arange(4000))
    theirs = [
        len(reference.candidate_links(*reference.draw_network(rng, users))[0]) for _ in range(400)
    ]
    assert stats.ttest_ind(batch.phases.num_links, theirs).pvalue > 0.01


def test_link_budget_keywords():
    problem = started(
        max_power_dbm=30, noise_dbm_per_hz=-160, bandwidth_hz=1e7, min_sinr_db=10
    ).problem
    np.testing.assert_allclose(
        [problem.max_power_w[0], problem.noise_w[0], problem.min_sinr[0]], [1, 1e-12, 10]
    )


def test_seeded_networks_never_change():
    """These numbers belong to the id D2DCache-v0; a change needs a new id."""
    env = started(seed=0)
    assert (env.max_links, len(env.problem)) == (48, 21)
    assert env.problem.rx[:5].tolist() == [230, 122, 146, 124, 114]
    assert env.step(np.ones(48))[1] == pytest.approx(16.2113522003, rel=1e-9)


@pytest.mark.parametrize("num_files", [20, 100_000])
def test_users_follow_their_distributions(num_files):
    networks = [
        started(seed, num_users=10_000, num_files=num_files, help_distance_m=1).network
        for seed in range(5)
    ]
    edges = np.unique(np.geomspace(1, num_files + 1, 15).round().astype(int)) - 1
    for name, exponent in (("requested", 0.6), ("cached", 1.5)):
        counts = np.histogram([getattr(network, name) for network in networks], edges - 0.5)[0]
        expected = np.add.reduceat(reference.zipf(num_files, exponent), edges[:-1]) * 50_000
        assert stats.chisquare(counts, expected).pvalue > 1e-3
    x_m, y_m = networks[0].position_m.T
    assert stats.chisquare(np.histogram2d(x_m, y_m, 8, [(0, 1000)] * 2)[0].ravel()).pvalue > 1e-3


def test_caches_are_drawn_without_replacement():
    weights = np.array([0.1, 0.6, 0.0, 0.3])
    cached = started(
        num_users=10_000, num_files=4, cache_size=2, caching=weights, help_distance_m=1
    ).network.cached
    pairs = [(a, b) for a in (0, 1, 3) for b in (0, 1, 3) if a != b]
    counts = [(cached == pair).all(axis=1).sum() for pair in pairs]
    expected = [10_000 * weights[a] * weights[b] / (1 - weights[a]) for a, b in pairs]
    assert stats.chisquare(counts, expected).pvalue > 1e-3


@pytest.mark.parametrize(
    "keywords",
    [
        {"caching_exponent": 100},
        {"caching": "most_popular", "num_files": 99},
        {"caching": "cluster_optimal"},
    ],
)
def test_full_caches_hold_each_file_once(keywords):
    cached = started(
        **{"num_users": 5, "num_files": 40, "cache_size": 40} | keywords
    ).network.cached
    assert (np.sort(cached) == np.arange(40)).all()


def test_uniform_caching():
    np.testing.assert_allclose(caching_probabilities(Scenario(caching="uniform")), 1e-3)


@pytest.mark.parametrize("draws", [1.0, 2.0, 5.1, 60.0])
def test_algorithm_b_caching_equals_a_numerical_optimiser(draws):
    requests = zipf(25, 0.6)

    def miss(caching):
        return requests @ np.clip(1 - caching, 0, 1) ** draws

    total = optimize.LinearConstraint(np.ones(25), 1, 1)
    best = optimize.minimize(
        miss, np.full(25, 0.04), bounds=[(0, 1)] * 25, constraints=total, tol=1e-14
    )
    np.testing.assert_allclose(cluster_optimal(requests, draws), best.x, atol=1e-4)


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"num_users": 100, "help_distance_m": 2000},
        {"cache_size": 4, "num_users": 100},
        {"helper_rule": "cluster", "caching": "cluster_optimal"},
        {"num_users": 100, "request_exponent": 3, "caching": "uniform", "help_distance_m": 500},
    ],
)
def test_slots_leave_room(keywords):
    batch, counts = PhaseBatch(make_generator(**keywords), 500), []
    for start in range(0, 10_000, 500):
        batch.start(np.arange(start, start + 500))
        counts += (batch.phases.num_links + batch.phases.overflow).tolist()
    assert max(counts) <= batch.slots <= 2 * max(counts)


def test_too_many_slots_are_refused():
    with pytest.raises(ValueError, match="max_links is at most 4,096"):
        count_slots(Scenario(num_users=10_000, help_distance_m=2000))


def path_gain_of(env):
    position_m, problem = env.network.position_m, env.problem
    return reference.free_space_gain(
        np.linalg.norm(position_m[problem.tx, None] - position_m[problem.rx], axis=2)
    )


def factors_by_pair(env, factors):
    """One factor for each pair of users, off the diagonal, where helper choice does not bias it."""
    pairs = {}
    for (i, j), factor in np.ndenumerate(factors):
        pair = frozenset((env.problem.tx[i], env.problem.rx[j]))
        assert pairs.setdefault(pair, factor) == pytest.approx(factor, rel=1e-12)
    for link in zip(env.problem.tx, env.problem.rx, strict=True):
        pairs.pop(frozenset(link), None)
    return np.array(list(pairs.values()))


def test_shadowing_is_log_normal():
    env = started(num_users=900, shadowing_db=8)
    factors = factors_by_pair(env, env.problem.gain / path_gain_of(env))
    assert stats.kstest(10 * np.log10(factors), stats.norm(0, 8).cdf).pvalue > 1e-3


def test_rayleigh_power_is_exponential():
    env = started(num_users=900, fading="rayleigh")
    assert (
        stats.kstest(
            factors_by_pair(env, env.problem.gain / path_gain_of(env)), stats.expon.cdf
        ).pvalue
        > 1e-3
    )


def test_estimation_error_is_log_normal_and_hides_the_truth():
    env = D2DCacheEnv(num_users=900, fading="rayleigh", csi_error_db=6)
    observation, info = env.reset(seed=0)
    seen, truth, n = env.problem, env.true_problem, len(env.problem)
    assert (
        stats.kstest(
            10 * np.log10(factors_by_pair(env, seen.gain / truth.gain)), stats.norm(0, 6).cdf
        ).pvalue
        > 1e-3
    )
    assert (np.diff(seen.snr) <= 0).all()
    assert (np.diff(truth.snr) > 0).any()
    assert set(info) == {"num_links", "links_overflowed", "self_hits"}
    csi = observation["csi"].reshape(env.max_links, -1)[:n, :n]
    np.testing.assert_allclose(csi, np.log10(seen.inr) / 10, atol=1e-6)
    np.testing.assert_allclose(
        np.sort(truth.snr), np.sort(started(num_users=900, fading="rayleigh").problem.snr)
    )
    reward = env.step(env.to_action(np.arange(n) < 20))[1]
    assert reward == pytest.approx(reference.throughput(truth, reference.repair(truth, range(20))))


def test_phases_share_users_and_shadowing_but_not_requests_or_fading():
    for keywords, lasts in (({"shadowing_db": 8}, True), ({"fading": "rayleigh"}, False)):
        env = started(num_users=900, phases_per_episode=3, **keywords)
        first, before = env.network, env.problem
        assert not env.step(np.zeros(env.max_links))[2]
        assert (env.network.position_m == first.position_m).all()
        assert (env.network.cached == first.cached).all()
        assert (env.network.requested != first.requested).any()
        after = env.problem
        _, tx_before, tx_after = np.intersect1d(before.tx, after.tx, return_indices=True)
        _, rx_before, rx_after = np.intersect1d(before.rx, after.rx, return_indices=True)
        same = before.gain[np.ix_(tx_before, rx_before)] == after.gain[np.ix_(tx_after, rx_after)]
        assert same.size > 10
        assert (same == lasts).all()
        assert [env.step(np.zeros(env.max_links))[2] for _ in range(2)] == [False, True]


def test_a_given_network_uses_each_users_own_limits():
    position_m = [[-5000, 0], [-4990, 0], [-5020, 0], [0, 0]]
    network = Network(
        position_m, [[-1], [3], [3], [-1]], [3, -1, 3, -1], [7, np.nan, 0, 0], [0, 0, np.nan, 0]
    )
    env = D2DCacheEnv()
    observation, info = env.reset(options={"network": network})
    assert observation in env.observation_space
    expected = LinkProblem([[reference.free_space_gain(20.0)]], min_sinr=10**0.7, tx=[2], rx=[0])
    np.testing.assert_allclose(
        [env.problem.inr[0], env.problem.min_sinr], [expected.inr[0], expected.min_sinr]
    )
    assert (env.problem.tx[0], info["self_hits"]) == (2, 1)
    assert env.step(np.zeros(48))[4]["download_time_s"] == 2000


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda d: d * np.nan, "nan"),
        (lambda d: 80.0, "shape"),
        (lambda d: max(d, 1), "NumPy array"),
    ],
)
def test_bad_path_loss_functions(function, message):
    with pytest.raises(ValueError, match=f"path_loss.*{message}"):
        started(path_loss=function)
