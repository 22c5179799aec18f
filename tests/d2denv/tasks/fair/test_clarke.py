"""How the fading process differs from Clarke's model, as the environment's page says."""

import numpy as np
import pytest
from scipy.special import j0

from d2denv.tasks.fair.env import D2DPairsFairEnv


@pytest.mark.parametrize(("slot_s", "slots", "correlation"), [(0.02, 3, 0.545), (0.06, 1, 0.084)])
def test_the_power_correlation_over_60_ms_at_5_hz(slot_s, slots, correlation):
    channel = {"doppler_hz": 5, "slot_duration_s": slot_s, "csi_delay_slots": slots}
    env = D2DPairsFairEnv(num_links=200, phases_per_episode=1, fading="rayleigh", **channel)
    env.reset(seed=0)
    old, now = ((one.gain / one.mean_gain).ravel() for one in (env.problem, env.true_problem))
    assert np.corrcoef(old, now)[0, 1] == pytest.approx(correlation, abs=0.02)
    assert env.scenario.fading_correlation ** (2 * slots) == pytest.approx(correlation, abs=5e-4)
    assert j0(2 * np.pi * 5 * 0.06) ** 2 == pytest.approx(0.084, abs=5e-4)
