"""Large caches are drawn in about linear time, and hold the files that they always held."""

import hashlib

import numpy as np
import pytest

from d2denv.core.env import D2DCacheEnv
from d2denv.kernels import users
from d2denv.kernels.compiler import as_python
from d2denv.model.popularity import file_table, zipf

# The start of the SHA-256 of all caches after reset(seed=1), as release 84db29d drew them.
RELEASED = [
    ("c58b312fdc26", {"cache_size": 17}),
    ("f20d0c15f667", {"cache_size": 1000}),
    ("72a26944e59a", {"cache_size": 256, "num_files": 257, "caching_exponent": 100}),
    ("dbd439a2e660", {"cache_size": 500, "num_files": 512, "caching": "uniform"}),
    ("ae0e696e9750", {"cache_size": 300, "num_files": 20_000, "caching_exponent": 0.6}),
    ("455f6e1dd487", {"cache_size": 40, "caching": "most_popular"}),
    ("0073e087ba39", {"cache_size": 90, "caching": "cluster_optimal"}),
]


def digest_of_caches(keywords):
    env = D2DCacheEnv(num_users=40, **keywords)
    env.reset(seed=1)
    return hashlib.sha256(env.network.cached.astype("<i8").tobytes()).hexdigest()[:12]


@pytest.mark.parametrize(("digest", "keywords"), RELEASED)
def test_seeded_caches_are_those_of_the_release(digest, keywords):
    assert digest_of_caches(keywords) == digest


@pytest.mark.parametrize("exponent", [0.0, 1.5, 100.0])
def test_the_tree_and_the_scan_agree_at_the_borders_between_files(exponent):
    tail = file_table(zipf(50, exponent)).tail
    held = np.array([-1, *range(0, 50, 3), 50])
    count = len(held) - 2
    tree = users._sum_tree(tail)
    for rank in held[1:-1]:
        users._set_leaf(tree, rank, 0.0)
    borders = np.cumsum(tree[64:][::-1]) / tree[1]
    shares = np.outer(borders, 1 + np.arange(-3, 4) * 2.0**-52).ravel()
    for share in shares[(shares > 0) & (shares < 1)]:
        found = users._take_from_tree(tree.copy(), tail, np.full(52, -1), count, share)
        assert found == users._rank_by_scan(tail, held, count, share)


def test_a_large_cache_is_not_scanned(monkeypatch):
    monkeypatch.setattr(users, "_rank_by_scan", lambda *_: pytest.fail("this is quadratic"))
    env = D2DCacheEnv(num_users=3, cache_size=1000)
    with as_python():
        env.reset(seed=0)
        assert (np.sort(env.network.cached) == np.arange(1000)).all()
