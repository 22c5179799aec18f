"""The forward pass of `torch_network.py` in NumPy, so that running an agent needs no torch.

Arrays here have one column per link, as `kernels.py` needs. In torch they have one row per link.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from d2denv.support.arrays import Floats32

from ..networks import UNUSED_LOGIT, StoredWeights
from . import kernels
from .architecture import (
    AGGREGATIONS,
    GATES,
    MESSAGE,
    SUMMARY,
    Architecture,
    initial_common_sinr,
    link_logits,
    stop_logit,
)
from .features import EDGE_CHANNELS, FEATURES, Graph, build_graph


class _Linear(NamedTuple):
    matrix: Floats32  # (outputs, inputs)
    bias: Floats32

    def centred(self) -> "_Linear":
        """Give the outputs a mean of 0, so that no layer norm has to subtract the state's mean."""
        return _Linear(self.matrix - self.matrix.mean(0), self.bias - self.bias.mean())


class _Layer(NamedTuple):
    send: _Linear
    from_link: _Linear
    from_cell: Floats32  # (SUMMARY, outputs)
    update: _Linear
    sinr_change: _Linear | None


class _StoredLayers(StoredWeights):
    """Reads the layers of `LinkGraphNetwork` from its stored arrays."""

    def linear(self, name: str, inputs: int, outputs: int) -> _Linear:
        """Return the matrix and the bias of a linear layer."""
        matrix = self.array(f"{name}.weight", outputs, inputs)
        return _Linear(matrix, self.array(f"{name}.bias", outputs))

    def fold_norm(self, name: str, width: int, *layers: _Linear) -> None:
        """Fold a layer norm's scale and shift into the layers whose first inputs it feeds."""
        scale = self.array(f"{name}.weight", width)
        shift = self.array(f"{name}.bias", width)
        for matrix, bias in layers:
            bias += matrix[:, :width] @ shift
            matrix[:, :width] *= scale


class NumpyNetwork:
    """A trained graph network, which decides one phase at a time.

    Args:
        architecture: The sizes of the network.
        weights: The arrays, under their names in the `state_dict` of `LinkGraphNetwork`.

    Raises:
        ValueError: If the weights do not fit the architecture.
    """

    def __init__(self, architecture: Architecture, weights: Mapping[str, Floats32]) -> None:
        self.architecture = architecture
        self.weights = weights
        self._aggregation = architecture.aggregation
        width = architecture.width
        stored = _StoredLayers(weights)
        self._embed = stored.linear("embed", architecture.inputs, width).centred()
        self._layers = [self._read_layer(stored, f"rounds.{i}") for i in range(architecture.depth)]
        self._link_head = stored.linear("link_head", width, 1)
        self._send = stored.linear("announce", width, GATES + MESSAGE)
        stored.fold_norm("norm", width, self._link_head, self._send)
        self._cell_hidden = stored.linear("cell_head.0", SUMMARY, width)
        self._cell_head = stored.linear("cell_head.2", width, 2)
        stored.check_all_read()

    def _read_layer(self, stored: _StoredLayers, name: str) -> _Layer:
        width = self.architecture.width
        aggregation = self._aggregation
        send = stored.linear(f"{name}.announce", width, GATES + MESSAGE)
        from_link = stored.linear(f"{name}.from_link", width + aggregation.size, 2 * width)
        stored.fold_norm(f"{name}.norm", width, send, from_link)
        from_cell = stored.array(f"{name}.from_cell.weight", 2 * width, SUMMARY).T.copy()
        from_cell[MESSAGE :: MESSAGE + 1] *= aggregation.counts_links  # the rows of the counts
        return _Layer(
            send,
            from_link,
            from_cell,
            stored.linear(f"{name}.update", 2 * width, width).centred(),
            stored.linear(f"{name}.level", SUMMARY, 1) if aggregation.tracks_common_sinr else None,
        )

    @np.errstate(over="ignore", under="ignore")  # exponentials and their products may do either
    def logits(self, observation: Mapping[str, Floats32]) -> Floats32:
        """Return the logits that `LinkGraphNetwork` gives for a batch of one observation."""
        sequential, _, _, features = self.architecture
        graph = build_graph(np, observation, sequential, FEATURES[features])
        present = graph.present.ravel()
        n = len(present)
        normed = self._pass_messages(graph, present, observation.get("rewards_links"))
        link_output = self._link_head.matrix[0] @ normed + self._link_head.bias
        of_links = link_logits(np, link_output, graph.nodes[0, :, 0])
        choosable = observation["allowed"][0, :n] * present if sequential else present
        logits = np.full((1, graph.slots + sequential), UNUSED_LOGIT, np.float32)
        logits[0, :n] = np.where(choosable == 0, UNUSED_LOGIT, of_links)
        if sequential:
            sent = self._send.matrix @ normed
            summary = kernels.gate_and_summarise(sent, self._send.bias, present)
            hidden = self._cell_hidden.matrix @ summary + self._cell_hidden.bias
            activated: Floats32 = np.divide(hidden, 1.0 + np.exp(-hidden))
            cell = self._cell_head.matrix @ activated + self._cell_head.bias
            logits[0, -1:] = stop_logit(np, cell[1:])
        return logits

    def _pass_messages(
        self, graph: Graph[Floats32], present: Floats32, rewards_links: Floats32 | None
    ) -> Floats32:
        """Return the links' states after the last layer and its layer norm, (width, n)."""
        width = self.architecture.width
        log_sinr = None
        if self._aggregation.tracks_common_sinr:
            log_sinr = initial_common_sinr(np, graph, rewards_links)
        state = np.zeros((width, len(present)), np.float32)
        inputs = np.empty((width + self._aggregation.size, len(present)), np.float32)
        normed = inputs[:width]
        received = inputs[width:]
        embedded = self._embed.matrix @ graph.nodes[0].T
        kernels.add_and_normalise(state, embedded, self._embed.bias, normed)
        for send, from_link, from_cell, update, sinr_change in self._layers:
            sent = send.matrix @ normed
            summary = kernels.gate_and_summarise(sent, send.bias, present)
            if sinr_change is not None:
                log_sinr = log_sinr + (sinr_change.matrix @ summary + sinr_change.bias)
            if self._aggregation is AGGREGATIONS["plain"]:
                _aggregate_plain_fused(graph.edges[0], sent, received)
            else:
                gates = sent[:GATES].T[None]
                message = sent[GATES:].T[None]
                parts = self._aggregation.combine(np, graph, gates, message, log_sinr)
                np.concatenate([part[0].T for part in parts], out=received)
            hidden = from_link.matrix @ inputs
            kernels.add_and_silu(hidden, from_link.bias, from_cell, summary)
            kernels.add_and_normalise(state, update.matrix @ hidden, update.bias, normed)
        return normed


def _aggregate_plain_fused(edges: Floats32, sent: Floats32, out: Floats32) -> None:
    """Write the plain aggregation to `out`, in fewer steps than `architecture.py` takes."""
    sent[GATES:] *= sent[0]
    # Channels 0 and 1 are symmetric, and channels 2 and 3 are each other's transposes.
    kernels.write_loads_and_means(sent @ edges[:2], sent[:GATES] @ edges[:1:-1], out)
    loads = out[: EDGE_CHANNELS * GATES]
    np.log(loads, loads)
    loads *= 0.4
