"""Turning observations into graphs whose nodes are links.

The argument `xp` is the module `numpy` or `torch`, so that one implementation serves both. B is the
number of observations and n the number of links. As in the observation, `snr`, `min_sinr` and `csi`
are in units of 100 dB. Names that start with `log_` are natural logarithms of power ratios. The
constants in the formulas bring each feature to about zero mean and unit standard deviation.

The "general" features compare each SNR with the phase's other SNRs, the minimum SINR and the noise,
so they suit any channel model. The "on_off" features compare a link's rate with the rate that it
costs the others.
"""

import functools
import math
from collections.abc import Callable, Mapping
from types import ModuleType
from typing import Generic, NamedTuple

from d2denv.kernels.observe import DB_PER_UNIT, IN_USE, LINK_FEATURES, MIN_SINR, SNR

from ..networks import Array

EDGE_CHANNELS = 4
SEQUENTIAL_FEATURES = 8

_LOG_PER_UNIT = DB_PER_UNIT * math.log(10.0) / 10.0
_MIN_LOG_COUPLING = -18.0
# A link whose interference exceeds its signal by this much has a rate of practically 0.
_MAX_LOG_INTERFERENCE = 9.0
# Two links that share a user get this coupling, which is then clipped to the largest allowed.
_LOG_CONFLICT = 1000.0
# The observation's float32 may round an SNR that equals the minimum SINR to just below it.
_ROUNDING = 1e-7


class Graph(NamedTuple, Generic[Array]):
    """B graphs, each padded to n nodes."""

    nodes: Array  # (B, n, features); the first feature is also added to the link's logit
    edges: Array  # (B, channels, n, n), from the link of the column to the link of the row
    present: Array  # (B, n, 1), 1 for a link that takes part and 0 for padding
    log_snr: Array  # (B, n, 1)
    log_min_sinr: Array  # (B, n, 1)
    slots: int  # the observation's `max_links`, of which the graph keeps the first n


class Features(NamedTuple):
    """A set of inputs for the network. Weights only work with the set that they were trained on.

    Attributes:
        size: The number of features per link.
        of_links: Computes the links' features from `xp`, the observation, and three (B, n) arrays:
            the SNRs, the minimum SINRs, and which links are present.
        of_pairs: Computes the edges from `xp`, the (B, n, n) interference-to-noise ratios, the
            (B, n) SNRs and the (B, n, n) conflicts.
        is_informed: Whether the network is told the objective, sees posterior means in place of
            estimated gains, and ignores the links that miss their minimum SINR even alone.
        aggregation: How the layers combine messages, as a key of `AGGREGATIONS`.
    """

    size: int
    of_links: Callable[[ModuleType, Mapping[str, Array], Array, Array, Array], list[Array]]
    of_pairs: Callable[[ModuleType, Array, Array, Array], Array]
    is_informed: bool
    aggregation: str


def _original(
    xp: ModuleType, observation: Mapping[str, Array], snr: Array, min_sinr: Array, present: Array
) -> list[Array]:
    """Return the SNR, centred for the default scenario, and the minimum SINR."""
    return [(snr - 0.52) * 15.0, min_sinr * 10.0]


def _general(
    xp: ModuleType, observation: Mapping[str, Array], snr: Array, min_sinr: Array, present: Array
) -> list[Array]:
    """Compare each SNR with the other SNRs of the phase, the minimum SINR and the noise."""
    count = xp.clip(present.sum(1)[:, None], 1.0, None)
    mean = (snr * present).sum(1)[:, None] / count
    highest = xp.amax(snr * present - 2.0 * (1.0 - present), 1)[:, None]
    margin_db = DB_PER_UNIT * xp.clip(snr - min_sinr, 0.0, None)
    columns = [
        xp.clip(15.0 * (snr - mean), -3.0, 3.0),
        6.0 * xp.clip(snr, -0.3, 1.2) - 2.0,
        xp.exp(-10.0 * xp.clip(highest - snr, 0.0, None)),
        xp.log1p(margin_db) - 2.5,
        10.0 * xp.clip(min_sinr, -0.1, 0.4) - 0.5,
        xp.log(_rate(xp, snr) + 0.1) - 2.0,
        0.0 * snr + 0.7 * xp.log(count) - 2.0,
    ]
    return columns + _objective_and_uncertainty(observation, snr)


def _on_off(
    xp: ModuleType, observation: Mapping[str, Array], snr: Array, min_sinr: Array, present: Array
) -> list[Array]:
    """Return features that depend on neither the number of links nor the size of the field."""
    mean = (snr * present).sum(1)[:, None] / xp.clip(present.sum(1)[:, None], 1.0, None)
    columns = [
        xp.clip(8.0 * (snr - mean), -3.0, 3.0),
        6.0 * xp.clip(snr, -0.3, 1.2) - 3.0,
        4.0 * xp.clip(min_sinr, -0.2, 0.4),
    ]
    return columns + _objective_and_uncertainty(observation, snr)


def _objective_and_uncertainty(observation: Mapping[str, Array], snr: Array) -> list[Array]:
    """Return two features: whether the reward counts links, and the uncertainty of the gains.

    `policy_input_of` adds their entries to an observation. Without the entries, both are zero.
    """
    zeros = 0.0 * snr
    std_db = observation.get("posterior_std_db", zeros)[:, : zeros.shape[1]]
    return [zeros + 2.0 * observation.get("rewards_links", zeros), std_db / 3.0]


def _couplings(max_log: float, xp: ModuleType, csi: Array, snr: Array, conflicts: Array) -> Array:
    """Return four edge channels for max-min power control: W, W squared, F and F transposed.

    F_ij is the interference that link i causes at link j, divided by the geometric mean of their
    two signals. W_ij = sqrt(F_ij F_ji) is their mutual coupling: without noise, the two links can
    share an SINR of at most 1 / W_ij. Logarithms are clipped at `max_log`, so two links that are
    coupled more strongly look the same as two links that share a user.
    """
    log_caused = (csi - 0.5 * (snr[:, None] + snr[:, :, None])) * _LOG_PER_UNIT
    log_caused[conflicts != 0] = _LOG_CONFLICT
    mutual = xp.exp(xp.clip(0.5 * (log_caused + log_caused.mT), _MIN_LOG_COUPLING, max_log))
    caused = xp.exp(xp.clip(log_caused, _MIN_LOG_COUPLING, max_log))
    edges: Array = xp.stack((mutual, mutual * mutual, caused, caused.mT), 1)
    links = xp.arange(snr.shape[1])
    edges[:, :, links, links] = 0.0
    return edges


def _normalised_interference(xp: ModuleType, csi: Array, snr: Array, conflicts: Array) -> Array:
    """Return one edge channel: the interference at each link, divided by that link's signal."""
    log_ratio = xp.where(conflicts != 0, _LOG_CONFLICT, (csi.mT - snr[:, :, None]) * _LOG_PER_UNIT)
    ratio: Array = xp.exp(xp.clip(log_ratio, 2.0 * _MIN_LOG_COUPLING, _MAX_LOG_INTERFERENCE))
    links = xp.arange(snr.shape[1])
    ratio[:, links, links] = 0.0
    return ratio[:, None]


FEATURES = {
    "original": Features(2, _original, functools.partial(_couplings, 0.7), False, "plain"),
    "general": Features(9, _general, functools.partial(_couplings, 1.5), True, "common_sinr"),
    "on_off": Features(5, _on_off, _normalised_interference, True, "rates"),
}


def build_graph(
    xp: ModuleType, observation: Mapping[str, Array], sequential: bool, features: Features
) -> Graph[Array]:
    """Build the graphs of a batch of observations. Positions and cache hits are not used.

    Args:
        xp: The module `numpy` or `torch`.
        observation: B observations, with any `max_links`.
        sequential: Whether they are observations of `D2DCacheSequential-v0`.
        features: The inputs that the network was trained on.

    Returns:
        The graphs, without the trailing link slots that no observation uses.
    """
    links = observation["links"].reshape(len(observation["links"]), -1, LINK_FEATURES)
    slots = links.shape[1]
    present = links[:, :, IN_USE]
    if features.is_informed:
        present = present * (links[:, :, SNR] >= links[:, :, MIN_SINR] - _ROUNDING)
    n = max(1, slots_needed(xp.any(present, 0).tolist()))
    snr = links[:, :n, SNR]
    min_sinr = links[:, :n, MIN_SINR]
    present = present[:, :n]
    columns = features.of_links(xp, observation, snr, min_sinr, present)
    if sequential:
        admitted = present * observation["admitted"][:, :n]
        allowed = present * observation["allowed"][:, :n]
        present = admitted + allowed
        columns += _progress_features(xp, admitted, allowed, observation["levels"][:, :n])
    csi = observation["csi"].reshape(-1, slots, slots)[:, :n, :n]
    conflicts = observation["conflicts"].reshape(-1, slots, slots)[:, :n, :n]
    return Graph(
        nodes=xp.stack(columns, 2) * present[:, :, None],
        edges=features.of_pairs(xp, csi, snr, conflicts),
        present=present[:, :, None],
        log_snr=snr[:, :, None] * _LOG_PER_UNIT,
        log_min_sinr=min_sinr[:, :, None] * _LOG_PER_UNIT,
        slots=slots,
    )


def slots_needed(used: list[bool]) -> int:
    """Return the length of `used` without its trailing False entries."""
    return len(used) - used[::-1].index(True) if any(used) else 0


def _rate(xp: ModuleType, sinr: Array) -> Array:
    """Return log2(1 + SINR) in bit/s/Hz, for an SINR in the observation's units."""
    rate_nats: Array = xp.log1p(xp.exp(sinr * _LOG_PER_UNIT))
    return rate_nats / math.log(2.0)


def _progress_features(
    xp: ModuleType, admitted: Array, allowed: Array, common_sinrs: Array
) -> list[Array]:
    """Describe the admitted links, and how one more link would change the rate and throughput."""
    rate = _rate(xp, common_sinrs)
    zeros = 0.0 * common_sinrs
    count = admitted.sum(1)[:, None]
    rate_now = xp.amax(rate * admitted, 1)[:, None]
    behind_best = xp.amax(rate * allowed, 1)[:, None] - rate
    throughput_change = (count + 1.0) * rate - count * rate_now
    return [
        admitted,
        xp.log(rate + 0.1) - 1.5,
        zeros + xp.log(rate_now + 0.1) - 1.5,
        zeros + xp.log1p(count) - 1.5,
        allowed * xp.asinh(2.0 * throughput_change) / 2.0,
        allowed * xp.asinh(2.0 * (count + 1.0) * behind_best) / 2.0,
        allowed * xp.tanh(throughput_change / 4.0),
        allowed * xp.exp(-10.0 * (count + 1.0) * xp.clip(behind_best, 0.0, None)),
    ]
