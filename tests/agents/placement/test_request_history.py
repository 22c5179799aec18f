import math

import numpy as np
import pytest

from d2denv import PlacementScenario
from d2denv.agents.placement.request_history import BURSTINESS, LOG_COUNT, RequestHistory
from d2denv.tasks.placement.simulator import PlacementBatch

NO_CACHES = np.full((1, 1), -1)


def history_of(requests):
    history = RequestHistory()
    for received in requests:
        history.update(received, NO_CACHES)
    return history


def test_the_counts_equal_those_that_decay_in_every_phase():
    requests = np.random.default_rng(0).integers(-1, 40, size=(30, 5))
    files = np.unique(requests[requests >= 0])
    inputs = history_of(requests).inputs(files)
    by_phase = (requests[..., None] == files).sum(1)
    middle, slowest = ((1 - decay) ** np.arange(30)[::-1] @ by_phase for decay in (1 / 8, 1 / 256))
    assert np.exp(inputs[:, LOG_COUNT]) == pytest.approx(middle + 0.3, rel=1e-5)
    ratio = (slowest + 0.3) / (slowest.sum() + 1) / ((middle + 0.3) / (middle.sum() + 1))
    assert np.exp(inputs[:, 7]) == pytest.approx(ratio, rel=1e-5)


def burstiness(**keywords):
    batch = PlacementBatch(PlacementScenario(phases_per_episode=100, **keywords), 1)
    batch.start([5], batch.phases.rows)
    inputs = history_of(batch.skip_through_requests()[0]).inputs(np.array([0]))
    return 1 + math.sinh(inputs[0, BURSTINESS + 1] + 1) / 15


def test_the_burstiness_is_1_unless_the_popularity_changes():
    assert burstiness() == pytest.approx(1, abs=0.02)
    assert burstiness(num_users=100, request_exponent=1.0) == pytest.approx(1, abs=0.03)
    assert 1.03 < burstiness(popularity_drift=0.005) < burstiness(popularity_drift=0.05)
