"""The sizes of the graph network, and the steps that its torch and NumPy forms share.

In each message-passing layer, a link sends a message, (B, n, MESSAGE), and gates, (B, n, GATES). A
gate lies between 0 and 1, and acts as a guess of whether the link will transmit. For each edge
channel, a link then receives its load, which is the sum of the other links' gates weighted by the
edges. It also receives the weighted mean of their messages. `features.py` explains `xp`, B, n and
the edge channels.

Each aggregation returns a list of (B, n, k) arrays, which the layer appends to the link's state.
"""

from collections.abc import Callable
from types import ModuleType
from typing import NamedTuple

from d2denv.model.registry import env_record
from d2denv.model.scenario import Scenario

from ..networks import Array
from .features import EDGE_CHANNELS, FEATURES, SEQUENTIAL_FEATURES, Graph

GATES = 4
MESSAGE = 12
SUMMARY = GATES * (MESSAGE + 1)
"""The size of the summary of all links: for each gate, a mean message and a count of links."""

# A possible action's logit stays within this bound, so that training can still explore it.
_LOGIT_BOUND = 12.0

_LOG_SINR_RANGE = (-4.0, 16.0)  # from -17 to 70 dB
# Just below the coupling of two links that share a user.
_MAX_COUPLING_WITHOUT_CONFLICT = 4.0


def _aggregate_plain(
    xp: ModuleType, graph: Graph[Array], gates: Array, message: Array, log_sinr: Array | None
) -> list[Array]:
    """Return the loads as logarithms, because they span many decades, and two mean messages."""
    batch, n, _ = gates.shape
    edges = graph.edges.reshape(batch, EDGE_CHANNELS * n, n)
    load = (edges @ gates).reshape(batch, EDGE_CHANNELS, n, GATES) + 1e-12
    received = (edges[:, : 2 * n] @ (message * gates[:, :, :1])).reshape(batch, 2, n, MESSAGE)
    log_load: Array = (0.4 * xp.log(load) + 1.2).clip(min=-6.0)
    mean_message: Array = xp.divide(received, load[:, :2, :, :1])
    return [*log_load.swapaxes(0, 1), *mean_message.swapaxes(0, 1)]


def _aggregate_at_common_sinr(
    xp: ModuleType, graph: Graph[Array], gates: Array, message: Array, log_sinr: Array | None
) -> list[Array]:
    """Measure each coupling against the network's guess of the common SINR, (B, 1, 1).

    A coupling that rules out a pair of links at that SINR counts as 1, however strong it is. So a
    layer does the same work in a cell that reaches 5 dB as in a cell that reaches 50 dB.
    """
    assert log_sinr is not None
    tolerable = xp.exp(-log_sinr.clip(*_LOG_SINR_RANGE))
    mutual, squared, caused = (graph.edges[:, channel] for channel in range(3))
    sent = xp.concatenate((gates, message * gates[:, :, :1]), 2)
    from_all = (mutual / (mutual + 2.0 * tolerable)) @ sent
    from_nearest = (squared / (squared + tolerable * tolerable)) @ sent
    caused = caused / (caused + 4.0 * tolerable)
    loads = from_all[:, :, :GATES], from_nearest[:, :, :GATES], caused @ gates, caused.mT @ gates
    load = xp.concatenate(loads, 2) + 1e-4
    return [
        0.7 * xp.log(load) + 1.0,
        from_all[:, :, GATES:] / load[:, :, :1],
        from_nearest[:, :, GATES:] / load[:, :, GATES : GATES + 1],
        xp.tanh(0.5 * (graph.log_snr - log_sinr)),
        xp.tanh(0.5 * (graph.log_min_sinr - log_sinr)),
        xp.zeros_like(graph.log_snr) + 0.4 * log_sinr - 1.2,
    ]


def _aggregate_rates(
    xp: ModuleType, graph: Graph[Array], gates: Array, message: Array, log_sinr: Array | None
) -> list[Array]:
    """Compute the rates that the links would have if their gates were their powers.

    This is for scheduling at full power. A link receives its own rate, the rate that it costs the
    other links, and the rate that they cost it.
    """
    interference = graph.edges[:, 0]
    noise = xp.exp(-graph.log_snr)
    first_gate = gates[:, :, :1]
    inverse_sinrs = interference @ gates + noise
    rate = xp.log1p(1.0 / inverse_sinrs)
    inverse_sinr = inverse_sinrs[:, :, :1]
    # Entry (i, j) is link i's inverse SINR if link j is silent. Subtracting one term from a
    # float32 sum leaves a rounding error of about 1e-5 of the sum, so the result stays above that.
    if_silent = xp.maximum(inverse_sinr - interference * first_gate.mT, noise + 1e-5 * inverse_sinr)
    rate_loss = xp.log1p(interference / (if_silent * (if_silent + interference + 1.0)))
    sent = xp.concatenate((gates, message * first_gate), 2)
    suffered = rate_loss @ sent
    caused = rate_loss.mT @ sent
    return [
        xp.clip(-0.25 * xp.log(inverse_sinrs), -3.0, 4.0),
        xp.asinh(rate - caused[:, :, :GATES]),
        xp.log1p(caused[:, :, :GATES]) - 1.0,
        xp.log1p(suffered[:, :, :GATES]) - 1.0,
        caused[:, :, GATES:] / (caused[:, :, :1] + 1.0),
        suffered[:, :, GATES:] / (suffered[:, :, :1] + 1.0),
        xp.tanh(-0.5 * (xp.log(inverse_sinr) + graph.log_min_sinr)),
    ]


def initial_common_sinr(xp: ModuleType, graph: Graph[Array], rewards_links: Array | None) -> Array:
    """Guess the common SINR from each link's noise and its strongest interferer.

    Args:
        xp: The module `numpy` or `torch`.
        graph: B graphs.
        rewards_links: (B, 1), 1 if the reward is the number of links. The guess is then the mean
            of the minimum SINRs, at which the most links fit.

    Returns:
        The natural logarithm of the guess, (B, 1, 1).
    """
    present = graph.present
    mutual = graph.edges[:, 0]
    count = present.sum(1)[:, None].clip(min=1.0)
    without_conflicts = mutual * (mutual < _MAX_COUPLING_WITHOUT_CONFLICT)
    strongest = xp.amax(without_conflicts * present.mT, 2)[:, :, None]
    mean = -(xp.log(0.2 * strongest + xp.exp(-graph.log_snr)) * present).sum(1)[:, None] / count
    minimum = (graph.log_min_sinr * present).sum(1)[:, None] / count
    guess: Array = xp.maximum(mean, minimum)
    return guess if rewards_links is None else xp.where(rewards_links[:, None] > 0, minimum, guess)


class Aggregation(NamedTuple):
    """One way to combine the messages of the other links.

    Attributes:
        combine: Takes `xp`, the graph, the gates, the messages and the log of the common SINR.
        size: The number of values that each link receives.
        tracks_common_sinr: Whether `combine` needs a guess of the common SINR, which each layer
            then refines.
        counts_links: Whether each layer is told how many links have each gate open. That count
            ties the weights to the sizes that they were trained on.
    """

    combine: Callable[[ModuleType, Graph[Array], Array, Array, Array | None], list[Array]]
    size: int
    tracks_common_sinr: bool = False
    counts_links: bool = True


_PLAIN_SIZE = EDGE_CHANNELS * GATES + 2 * MESSAGE
AGGREGATIONS = {
    "plain": Aggregation(_aggregate_plain, _PLAIN_SIZE),
    "common_sinr": Aggregation(_aggregate_at_common_sinr, _PLAIN_SIZE + 3, tracks_common_sinr=True),
    "rates": Aggregation(_aggregate_rates, _PLAIN_SIZE + 1, counts_links=False),
}


class Architecture(NamedTuple):
    """Everything that defines a graph network, apart from its weights.

    Attributes:
        sequential: Whether the network admits one link per step, instead of all links at once.
        width: The size of each link's state.
        depth: The number of message-passing layers.
        features: The name of its inputs, which is a key of `FEATURES`.
    """

    sequential: bool
    width: int
    depth: int
    features: str = "original"

    @property
    def aggregation(self) -> Aggregation:
        """How each layer combines the messages of the other links."""
        return AGGREGATIONS[FEATURES[self.features].aggregation]

    @property
    def flags(self) -> str:
        """The flags of train.py that build this architecture."""
        kind = "--sequential" if self.sequential else "no --sequential"
        return f"--width {self.width} --depth {self.depth} --features {self.features} and {kind}"

    @property
    def stored_fields(self) -> dict[str, object]:
        """The entries that describe it in the JSON file beside the weights."""
        return {
            "format_version": 1 if self.features == "original" else 2,
            "env_id": env_record(Scenario).sequential_id if self.sequential else Scenario.env_id,
            "width": self.width,
            "depth": self.depth,
            "features": self.features,
        }

    @property
    def inputs(self) -> int:
        """The number of input features per link."""
        return FEATURES[self.features].size + self.sequential * SEQUENTIAL_FEATURES


def link_logits(xp: ModuleType, link_output: Array, first_feature: Array) -> Array:
    """Return the logits of admitting each link, from the output of the link head.

    A policy that starts at logits of 0 learns to admit every link, which earns about half the
    optimum after the repair. So the logits start negative, and higher for a high SNR.
    """
    logits: Array = xp.add(3.0 * link_output, first_feature) - 2.0
    return _bounded(xp, logits)


def stop_logit(xp: ModuleType, cell_output: Array) -> Array:
    """Return a sequential network's logit of stopping, from the output of the cell head."""
    return _bounded(xp, 3.0 * cell_output - 1.0)


def _bounded(xp: ModuleType, logits: Array) -> Array:
    bounded: Array = _LOGIT_BOUND * xp.tanh(logits / _LOGIT_BOUND)
    return bounded
