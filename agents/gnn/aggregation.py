"""What a link hears of the others in one round. `xp` is numpy or torch, as in `graph.py`.

Each link announces gates, (B, n, GATES) from 0 to 1, and a message, (B, n, MESSAGE). It hears the
load that the gates put on it through each channel of edges, and its rivals' mean message.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from .features import EDGE_CHANNELS, Array, Graph

GATES = 4
MESSAGE = 12

# In nats: -17 to 70 dB.
_LEVEL_RANGE = (-4.0, 16.0)
# Just under the coupling that stands for a shared user.
_NO_CONFLICT = 4.0


def aggregate_plain(
    xp: Any, graph: Graph, gates: Array, message: Array, level: None
) -> list[Array]:
    """Interference spans many decades, so links hear its logarithm."""
    batch, n, _ = gates.shape
    edges = graph.edges.reshape(batch, EDGE_CHANNELS * n, n)
    load = (edges @ gates).reshape(batch, EDGE_CHANNELS, n, GATES) + 1e-12
    heard = (edges[:, : 2 * n] @ (message * gates[:, :, :1])).reshape(batch, 2, n, MESSAGE)
    loudness = (0.4 * xp.log(load) + 1.2).clip(min=-6.0)
    return [*loudness.swapaxes(0, 1), *(heard / load[:, :2, :, :1]).swapaxes(0, 1)]


def aggregate_at_common_sinr(
    xp: Any, graph: Graph, gates: Array, message: Array, level: Array
) -> list[Array]:
    """Couplings are measured against the SINR that the cell aims at, (B, 1, 1) in nats.

    One that rules a pair out at that level counts as 1, however strong. So a round does the same
    work in a cell that reaches 5 dB as in one that reaches 50.
    """
    bearable = xp.exp(-level.clip(*_LEVEL_RANGE))
    mutual, squared, caused = (graph.edges[:, channel] for channel in range(3))
    said = xp.concatenate((gates, message * gates[:, :, :1]), 2)
    from_all = (mutual / (mutual + 2.0 * bearable)) @ said
    from_nearest = (squared / (squared + bearable * bearable)) @ said
    caused = caused / (caused + 4.0 * bearable)
    loads = from_all[:, :, :GATES], from_nearest[:, :, :GATES], caused @ gates, caused.mT @ gates
    load = xp.concatenate(loads, 2) + 1e-4
    return [
        0.7 * xp.log(load) + 1.0,
        from_all[:, :, GATES:] / load[:, :, :1],
        from_nearest[:, :, GATES:] / load[:, :, GATES : GATES + 1],
        xp.tanh(0.5 * (graph.log_snr - level)),
        xp.tanh(0.5 * (graph.log_floor - level)),
        0.0 * graph.log_snr + 0.4 * level - 1.2,
    ]


def aggregate_rates(
    xp: Any, graph: Graph, gates: Array, message: Array, level: None
) -> list[Array]:
    """For full power: the rates that links would have, were the gates their powers.

    A link hears its rate, the rate that it costs the others, and that each other costs it.
    """
    coupling, noise, sure = graph.edges[:, 0], xp.exp(-graph.log_snr), gates[:, :, :1]
    disturbance = coupling @ gates + noise
    rate, first = xp.log1p(1.0 / disturbance), disturbance[:, :, :1]
    # Taking one term out of a float32 sum leaves about this much of it as rounding.
    apart = xp.maximum(first - coupling * sure.mT, noise + 1e-5 * first)
    harm = xp.log1p(coupling / (apart * (apart + coupling + 1.0)))
    said = xp.concatenate((gates, message * sure), 2)
    suffered, caused = harm @ said, harm.mT @ said
    return [
        xp.clip(-0.25 * xp.log(disturbance), -3.0, 4.0),
        xp.asinh(rate - caused[:, :, :GATES]),
        xp.log1p(caused[:, :, :GATES]) - 1.0,
        xp.log1p(suffered[:, :, :GATES]) - 1.0,
        caused[:, :, GATES:] / (caused[:, :, :1] + 1.0),
        suffered[:, :, GATES:] / (suffered[:, :, :1] + 1.0),
        xp.tanh(-0.5 * (xp.log(first) + graph.log_floor)),
    ]


def initial_common_sinr(xp: Any, graph: Graph, rewards_links: Array | None) -> Array:
    """(B, 1, 1): a guess from each link's noise and nearest rival; for most links, the floor."""
    present, mutual = graph.present, graph.edges[:, 0]
    count = present.sum(1)[:, None].clip(min=1.0)
    nearest = xp.amax(mutual * (mutual < _NO_CONFLICT) * present.mT, 2)[:, :, None]
    guess = -(xp.log(0.2 * nearest + xp.exp(-graph.log_snr)) * present).sum(1)[:, None] / count
    floor = (graph.log_floor * present).sum(1)[:, None] / count
    level = xp.maximum(guess, floor)
    return level if rewards_links is None else xp.where(rewards_links[:, None] > 0, floor, level)


class Aggregation(NamedTuple):
    """One way to hear the other links."""

    hear: Callable[[Any, Graph, Array, Array, Any], list[Array]]
    size: int
    """The numbers that a link hears in a round."""
    tracks_level: bool = False
    """Whether it hears against a common SINR, which each round adjusts."""
    counts_links: bool = True
    """Whether links are told how many others have each gate open, which ties it to a size."""


_LOADS_AND_MESSAGES = EDGE_CHANNELS * GATES + 2 * MESSAGE
HEARINGS = {
    "plainly": Aggregation(aggregate_plain, _LOADS_AND_MESSAGES),
    "at_level": Aggregation(aggregate_at_common_sinr, _LOADS_AND_MESSAGES + 3, tracks_level=True),
    "rates": Aggregation(aggregate_rates, _LOADS_AND_MESSAGES + 1, counts_links=False),
}
