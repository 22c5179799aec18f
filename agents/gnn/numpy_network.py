"""The forward pass of `network.py` in NumPy, for one phase. Running an agent needs no torch."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from d2denv.support.arrays import Floats32

from .aggregation import GATES, MESSAGE, initial_common_sinr
from .architecture import LOGIT_BOUND, SUMMARY, UNUSED_LOGIT, Architecture
from .features import FEATURES, Arrays, build_graph

_NORM_EPSILON = 1e-5


class _Linear(NamedTuple):
    matrix: Floats32  # (inputs, outputs)
    bias: Floats32

    def __call__(self, inputs: Floats32) -> Floats32:
        outputs = inputs @ self.matrix
        outputs += self.bias
        return outputs


class _Round(NamedTuple):
    announce: _Linear
    from_link: _Linear
    from_cell: _Linear
    update: _Linear
    level: _Linear | None


class _Reader:
    """Hands out the stored layers, each checked for its shape."""

    def __init__(self, weights: Mapping[str, Floats32]) -> None:
        self.unread = dict(weights)

    def array(self, name: str, *shape: int) -> Floats32:
        array = self.unread.pop(name, None)
        if array is None or array.shape != shape or not np.isfinite(array).all():
            raise ValueError(f"{name} is not there as finite numbers of shape {shape}")
        return np.array(array, np.float32)

    def linear(self, name: str, inputs: int, outputs: int, has_bias: bool = True) -> _Linear:
        matrix = self.array(f"{name}.weight", outputs, inputs).T.copy()
        bias = self.array(f"{name}.bias", outputs) if has_bias else np.zeros(outputs, np.float32)
        return _Linear(matrix, bias)

    def after_norm(self, norm: str, width: int, *layers: _Linear) -> list[_Linear]:
        """Fold a layer norm's scale and shift into the first inputs of the layers that read it."""
        scale, shift = self.array(f"{norm}.weight", width), self.array(f"{norm}.bias", width)
        for matrix, bias in layers:
            bias += shift @ matrix[:width]
            matrix[:width] *= scale[:, None]
        return list(layers)


class NumpyNetwork:
    """A trained network. A ValueError says that `weights`, by torch's names, do not fit."""

    def __init__(self, architecture: Architecture, weights: Mapping[str, Floats32]) -> None:
        self.architecture, self.weights = architecture, weights
        width, stored = architecture.width, _Reader(weights)
        self._embed = _centred(stored.linear("embed", architecture.inputs, width))
        self._rounds = []
        for name in (f"rounds.{index}" for index in range(architecture.depth)):
            announce = stored.linear(f"{name}.announce", width, GATES + MESSAGE)
            from_link = stored.linear(
                f"{name}.from_link", width + architecture.hearing.size, 2 * width
            )
            stored.after_norm(f"{name}.norm", width, announce, from_link)
            from_cell = stored.linear(f"{name}.from_cell", SUMMARY, 2 * width, has_bias=False)
            update = _centred(stored.linear(f"{name}.update", 2 * width, width))
            level = (
                stored.linear(f"{name}.level", SUMMARY, 1)
                if architecture.hearing.tracks_level
                else None
            )
            self._rounds.append(_Round(announce, from_link, from_cell, update, level))
        self._link_head = stored.linear("link_head", width, 1)
        self._announce = stored.linear("announce", width, GATES + MESSAGE)
        stored.after_norm("norm", width, self._link_head, self._announce)
        self._cell_hidden = stored.linear("cell_head.0", SUMMARY, width)
        self._cell_head = stored.linear("cell_head.2", width, 2)
        if stored.unread:
            raise ValueError(f"it also holds {min(stored.unread)}")

    @np.errstate(over="ignore", under="ignore")  # a sigmoid's exponential may do either
    def logits(self, observation: Arrays) -> Floats32:
        """As `LinkGraphNetwork` gives them, for a batch of one observation."""
        sequential, _, _, features = self.architecture
        graph = build_graph(observation, sequential, FEATURES[features])
        [nodes], [present] = graph.nodes, graph.present
        n, state = len(nodes), self._embed(nodes)
        hearing = self.architecture.hearing
        level: Any = None
        if hearing.tracks_level:
            level = initial_common_sinr(np, graph, observation.get("rewards_links"))
        for announce, from_link, from_cell, update, level_change in self._rounds:
            normed = _normed(state)
            gates, message = _gates_and_message(announce(normed), present)
            summary = _summary(gates, message, hearing.counts_links)
            if level_change is not None:
                level = level + level_change(summary)
            heard = hearing.hear(np, graph, gates[None], message[None], level)
            hidden = from_link(np.concatenate((normed[None], *heard), 2)[0])
            hidden += from_cell(summary)
            state += update(_silu(hidden))
        state = _normed(state)
        logits = np.full((1, graph.slots + sequential), UNUSED_LOGIT, np.float32)
        choosable = observation["allowed"][0, :n] * present[:, 0] if sequential else present[:, 0]
        own = _bounded(3.0 * self._link_head(state)[:, 0] + nodes[:, 0] - 2.0)
        logits[0, :n] = np.where(choosable == 0, UNUSED_LOGIT, own)
        if sequential:
            summary = _summary(*_gates_and_message(self._announce(state), present))
            cell = self._cell_head(_silu(self._cell_hidden(summary)))
            logits[0, -1:] = _bounded(3.0 * cell[1:] - 1.0)
        return logits


def _centred(layer: _Linear) -> _Linear:
    """Only layer norms read the state, so it may as well keep a mean of 0."""
    return _Linear(*(part - part.mean(-1, keepdims=True) for part in layer))


def _normed(state: Floats32) -> Floats32:
    variance = np.vecdot(state, state) / state.shape[1]
    return np.asarray(state / np.sqrt(variance + _NORM_EPSILON)[:, None])


def _gates_and_message(announcement: Floats32, present: Floats32) -> tuple[Floats32, Floats32]:
    gates = np.asarray(present / (1.0 + np.exp(1.0 - 3.0 * announcement[:, :GATES])), np.float32)
    return gates, announcement[:, GATES:]


def _summary(gates: Floats32, message: Floats32, counts_links: bool = True) -> Floats32:
    count = gates.sum(0)[:, None] + 1e-3
    size = (np.log(count) - 1.5) * counts_links
    return np.concatenate((gates.T @ message / count, size), 1).ravel()


def _silu(values: Floats32) -> Floats32:
    return np.asarray(values / (1.0 + np.exp(-values)))


def _bounded(logits: Floats32) -> Floats32:
    return np.asarray(LOGIT_BOUND * np.tanh(logits / LOGIT_BOUND))
