"""An observation as a graph whose nodes are links. `xp` is numpy or torch: one code serves both."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from d2denv.kernels.observe import DB_PER_UNIT, IN_USE, LINK_FEATURES, MIN_SINR, SNR

Array = Any
Arrays = Mapping[str, Array]

EDGE_CHANNELS = 4
SEQUENTIAL_FEATURES = 8

_LOG_PER_UNIT = DB_PER_UNIT * math.log(10.0) / 10.0
_LEAST_LOG_COUPLING = -18.0
# A link that hears another this much louder than itself earns nothing.
_DROWNED_LOG_COUPLING = 9.0
# In units of the observation, whose float32 may round a link at its floor to just below it.
_ROUNDING = 1e-7


class Graph(NamedTuple):
    """B graphs, padded to n nodes."""

    nodes: Array  # (B, n, features); the first is the logit that the network starts from
    edges: Array  # (B, channels, n, n), from the column's link into the row's
    present: Array  # (B, n, 1), 1 for the links that take part
    log_snr: Array  # (B, n, 1), in nats
    log_floor: Array
    slots: int


class Features(NamedTuple):
    """What a network is shown. Weights belong to the features that they were trained on."""

    size: int
    of_links: Callable[[Any, Arrays, Array, Array, Array], list[Array]]
    """From xp, the observation, and (B, n) SNRs, floors and presence."""
    of_pairs: Callable[[Any, Array, Array, Array], Array]
    """The edges, from xp, (B, n, n) INRs, (B, n) SNRs and (B, n, n) conflicts."""
    is_informed: bool
    """Whether it is told the objective and the posterior gains, and spared hopeless links."""
    hearing: str
    """How its rounds hear the other links: a name in `hearing.HEARINGS`."""


def _original(
    xp: Any, observation: Arrays, snr: Array, floor: Array, present: Array
) -> list[Array]:
    """Centred on the SNRs of the default scenario."""
    return [(snr - 0.52) * 15.0, floor * 10.0]


def _general(xp: Any, observation: Arrays, snr: Array, floor: Array, present: Array) -> list[Array]:
    """Each SNR against the phase's others, the link's floor and the noise."""
    zero, n = 0.0 * snr, snr.shape[1]
    count = xp.clip(present.sum(1)[:, None], 1.0, None)
    mean = (snr * present).sum(1)[:, None] / count
    top = xp.amax(snr * present - 2.0 * (1.0 - present), 1)[:, None]
    margin_db = DB_PER_UNIT * xp.clip(snr - floor, 0.0, None)
    return [
        xp.clip(15.0 * (snr - mean), -3.0, 3.0),
        6.0 * xp.clip(snr, -0.3, 1.2) - 2.0,
        xp.exp(-10.0 * xp.clip(top - snr, 0.0, None)),
        xp.log1p(margin_db) - 2.5,
        10.0 * xp.clip(floor, -0.1, 0.4) - 0.5,
        xp.log(_rate(xp, snr) + 0.1) - 2.0,
        zero + 0.7 * xp.log(count) - 2.0,
        zero + 2.0 * observation.get("rewards_links", 0.0),
        observation["posterior_std_db"][:, :n] / 3.0 if "posterior_std_db" in observation else zero,
    ]


def _on_off(xp: Any, observation: Arrays, snr: Array, floor: Array, present: Array) -> list[Array]:
    """Nothing that depends on the number of links, or on the size of the field."""
    zero, n = 0.0 * snr, snr.shape[1]
    mean = (snr * present).sum(1)[:, None] / xp.clip(present.sum(1)[:, None], 1.0, None)
    return [
        xp.clip(8.0 * (snr - mean), -3.0, 3.0),
        6.0 * xp.clip(snr, -0.3, 1.2) - 3.0,
        4.0 * xp.clip(floor, -0.2, 0.4),
        zero + 2.0 * observation.get("rewards_links", 0.0),
        observation["posterior_std_db"][:, :n] / 3.0 if "posterior_std_db" in observation else zero,
    ]


def _balanced(top: float, xp: Any, csi: Array, snr: Array, conflicts: Array) -> Array:
    """W = sqrt(F_ij F_ji), W squared, and F in both directions, balanced by the links' SNRs.

    A log coupling of `top` rules a pair out just as a shared user does.
    """
    log_caused = (csi - 0.5 * (snr[:, None] + snr[:, :, None])) * _LOG_PER_UNIT
    log_caused = xp.where(conflicts, 1000.0, log_caused)
    mutual = xp.exp(xp.clip(0.5 * (log_caused + log_caused.mT), _LEAST_LOG_COUPLING, top))
    caused = xp.exp(xp.clip(log_caused, _LEAST_LOG_COUPLING, top))
    edges, own = xp.stack((mutual, mutual * mutual, caused, caused.mT), 1), xp.arange(snr.shape[1])
    edges[:, :, own, own] = 0.0
    return edges


def _over_signal(xp: Any, csi: Array, snr: Array, conflicts: Array) -> Array:
    """F alone: what each link hears of another, over its own signal."""
    log_heard = xp.where(conflicts, 1000.0, (csi.mT - snr[:, :, None]) * _LOG_PER_UNIT)
    heard = xp.exp(xp.clip(log_heard, 2.0 * _LEAST_LOG_COUPLING, _DROWNED_LOG_COUPLING))
    own = xp.arange(snr.shape[1])
    heard[:, own, own] = 0.0
    return heard[:, None]


FEATURES = {
    "original": Features(2, _original, functools.partial(_balanced, 0.7), False, "plainly"),
    "general": Features(9, _general, functools.partial(_balanced, 1.5), True, "at_level"),
    "on_off": Features(5, _on_off, _over_signal, True, "rates"),
}


def build_graph(observation: Arrays, sequential: bool, features: Features, xp: Any = np) -> Graph:
    """Read a batch of observations of any `max_links`. Positions and cache hits are not used."""
    links = observation["links"].reshape(len(observation["links"]), -1, LINK_FEATURES)
    slots = links.shape[1]
    present = hopeful(links) if features.is_informed else links[:, :, IN_USE]
    n = max(1, last_used(present.any(0).tolist()))
    snr, floor, present = links[:, :n, SNR], links[:, :n, MIN_SINR], present[:, :n]
    columns = features.of_links(xp, observation, snr, floor, present)
    if sequential:
        admitted, allowed = (present * observation[key][:, :n] for key in ("admitted", "allowed"))
        present = admitted + allowed
        columns += _progress_features(xp, admitted, allowed, observation["levels"][:, :n])
    csi = observation["csi"].reshape(-1, slots, slots)[:, :n, :n]
    conflicts = observation["conflicts"].reshape(-1, slots, slots)[:, :n, :n]
    edges = features.of_pairs(xp, csi, snr, conflicts != 0)
    present, log_snr, log_floor = present[:, :, None], snr[:, :, None], floor[:, :, None]
    nodes = xp.stack(columns, 2) * present
    return Graph(nodes, edges, present, log_snr * _LOG_PER_UNIT, log_floor * _LOG_PER_UNIT, slots)


def hopeful(links: Array) -> Array:
    """1 for each of (..., LINK_FEATURES) links that can reach its floor alone."""
    return links[..., IN_USE] * (links[..., SNR] >= links[..., MIN_SINR] - _ROUNDING)


def last_used(used: list[bool]) -> int:
    """How many slots it takes to hold all that are used."""
    return len(used) - used[::-1].index(True) if any(used) else 0


def _rate(xp: Any, level: Array) -> Array:
    return xp.log1p(xp.exp(level * _LOG_PER_UNIT)) / math.log(2.0)


def _progress_features(xp: Any, admitted: Array, allowed: Array, levels: Array) -> list[Array]:
    """What is admitted, and what each further link would do to the level and the throughput."""
    rate, zero, count = _rate(xp, levels), 0.0 * levels, admitted.sum(1)[:, None]
    rate_now = xp.amax(rate * admitted, 1)[:, None]
    behind_best = xp.amax(rate * allowed, 1)[:, None] - rate
    change = (count + 1.0) * rate - count * rate_now
    return [
        admitted,
        xp.log(rate + 0.1) - 1.5,
        zero + xp.log(rate_now + 0.1) - 1.5,
        zero + xp.log1p(count) - 1.5,
        allowed * xp.asinh(2.0 * change) / 2.0,
        allowed * xp.asinh(2.0 * (count + 1.0) * behind_best) / 2.0,
        allowed * xp.tanh(change / 4.0),
        allowed * xp.exp(-10.0 * (count + 1.0) * xp.clip(behind_best, 0.0, None)),
    ]
