"""The underlay in plain NumPy, written from the model's description and without the package."""

import numpy as np

NOISE_W = 10 ** (-114 / 10) / 1000
CELLULAR_POWER_W = 10 ** (23 / 10) / 1000
LEVELS_W = 10 ** (np.array([5, 14, 23]) / 10) / 1000
MIN_SINR = 10 ** (5 / 10)


def draw_cell(rng, pairs=12, bands=4):
    """The four arrays of gains of a default cell, by name. Positions are complex numbers."""

    def in_ring(count):  # by rejection from a square
        points = rng.uniform(-500, 500, (20 * count + 40, 2)) @ [1, 1j]
        return points[(abs(points) >= 35) & (abs(points) <= 500)][:count]

    def faded(loss_db, shape):
        loss_db = loss_db + rng.normal(0, 8, loss_db.shape)
        return 10 ** (-loss_db / 10) * rng.exponential(size=shape)

    tx, users = in_ring(pairs), in_ring(bands)
    rx = tx + rng.uniform(10, 50, pairs) * np.exp(2j * np.pi * rng.random(pairs))
    return {
        "gain": faded(device_loss_db(tx[:, None] - rx), (bands, pairs, pairs)),
        "station_gain": faded(station_loss_db(tx), (bands, pairs)),
        "cellular_gain": faded(device_loss_db(users[:, None] - rx), (bands, pairs)),
        "uplink_gain": faded(station_loss_db(users), bands),
    }


def station_loss_db(offset):
    return 128.1 + 37.6 * np.log10(abs(offset) / 1000)


def device_loss_db(offset):
    return 148 + 40 * np.log10(np.maximum(abs(offset), 3) / 1000)


def play(
    action,
    gain,
    station_gain,
    cellular_gain,
    uplink_gain,
    noise_w=NOISE_W,
    cellular_power_w=CELLULAR_POWER_W,
    min_cellular_sinr=MIN_SINR,
    cellular_weight=1.0,
    power_levels_w=LEVELS_W,
):
    """The reward, the pairs' SINRs, the cellular users' SINRs and the pairs that send."""
    band_of, level = np.divmod(np.asarray(action) - 1, len(power_levels_w))
    sinr, cellular_sinr = np.zeros(len(action)), np.zeros(len(gain))
    sends = np.zeros(len(action), bool)
    for band in range(len(gain)):
        power_w = np.where(band_of == band, np.asarray(power_levels_w)[level], 0.0)
        while True:
            at_station_w = power_w * station_gain[band]
            unwanted_w = noise_w + at_station_w.sum()
            cellular_sinr[band] = cellular_power_w * uplink_gain[band] / unwanted_w
            if cellular_sinr[band] >= min_cellular_sinr or not power_w.any():
                break
            power_w[np.argmax(np.where(power_w > 0, at_station_w, -1))] = 0.0
        crossing = gain[band] * (1 - np.eye(len(action)))
        unwanted_w = noise_w + power_w @ crossing + cellular_power_w * cellular_gain[band]
        sinr += power_w * gain[band].diagonal() / unwanted_w
        sends |= power_w > 0
    reward = np.log2(1 + sinr).sum() + cellular_weight * np.log2(1 + cellular_sinr).sum()
    return reward, sinr, cellular_sinr, sends
