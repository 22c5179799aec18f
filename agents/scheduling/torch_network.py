"""A graph neural network whose nodes are links. Its weights fit any number and order of links.

Each link has a state. In each message-passing layer, a link sends gates and a message, and then
updates its state from what it receives (see `architecture.py`) and from a summary of all links. The
last state gives the link's logit, and the last summary gives the value and the logit of stopping.

The names of the modules' attributes are the keys of stored weights, so they cannot change.
"""

import torch
from torch import Tensor, nn
from torch.nn import functional

from d2denv.core.spaces import Observation
from d2denv.support.arrays import Floats32

from ..networks import UNUSED_LOGIT
from .architecture import (
    GATES,
    MESSAGE,
    SUMMARY,
    Architecture,
    initial_common_sinr,
    link_logits,
    stop_logit,
)
from .features import FEATURES, Graph, build_graph
from .numpy_network import NumpyNetwork

Tensors = dict[str, Tensor]


class _Layer(nn.Module):
    """One message-passing layer."""

    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        width = architecture.width
        self._aggregation = architecture.aggregation
        self.norm = nn.LayerNorm(width)
        self.announce = nn.Linear(width, GATES + MESSAGE)  # gives the gates and the message
        self.from_link = nn.Linear(width + self._aggregation.size, 2 * width)
        self.from_cell = nn.Linear(SUMMARY, 2 * width, bias=False)
        self.update = nn.Linear(2 * width, width)
        # This layer refines the guess of the common SINR.
        self.level = (
            _zeroed(nn.Linear(SUMMARY, 1)) if self._aggregation.tracks_common_sinr else None
        )

    def forward(
        self, state: Tensor, log_sinr: Tensor | None, graph: Graph[Tensor]
    ) -> tuple[Tensor, Tensor | None]:
        normed = self.norm(state)
        gates, message = _gates_and_message(self.announce(normed), graph)
        summary = _summarise(gates, message, self._aggregation.counts_links).unsqueeze(1)
        if self.level is not None:
            log_sinr = log_sinr + self.level(summary)
        received = self._aggregation.combine(torch, graph, gates, message, log_sinr)
        hidden = self.from_link(torch.cat((normed, *received), 2)) + self.from_cell(summary)
        return state + self.update(functional.silu(hidden)), log_sinr


def _zeroed(layer: nn.Linear) -> nn.Linear:
    nn.init.zeros_(layer.weight)
    nn.init.zeros_(layer.bias)
    return layer


def _gates_and_message(sent: Tensor, graph: Graph[Tensor]) -> tuple[Tensor, Tensor]:
    gates, message = torch.split(sent, [GATES, MESSAGE], 2)
    return torch.sigmoid(3.0 * gates - 1.0) * graph.present, message


def _summarise(gates: Tensor, message: Tensor, counts_links: bool = True) -> Tensor:
    """Return, for each gate, the mean message and the log of the count of links: (B, SUMMARY)."""
    count = gates.sum(1).unsqueeze(2) + 1e-3
    log_count = (count.log() - 1.5) * counts_links
    return torch.cat((torch.bmm(gates.mT, message) / count, log_count), 2).flatten(1)


class LinkGraphNetwork(nn.Module):
    """The trainable network, from a batch of observations to action logits and values.

    The logits are (B, slots). A sequential network has one more, for stopping, at the end. A slot
    that is unused or cannot be chosen gets `UNUSED_LOGIT`. The values are (B, 1).

    Args:
        sequential: Whether it admits one link per step, instead of all links at once.
        width: The size of each link's state.
        depth: The number of message-passing layers.
        features: The name of its inputs, which is a key of `FEATURES`.
    """

    def __init__(
        self, sequential: bool, width: int, depth: int, features: str = "original"
    ) -> None:
        super().__init__()
        self.architecture = Architecture(sequential, width, depth, features)
        self.sequential = sequential
        self.width = width
        self.depth = depth
        self.embed = nn.Linear(self.architecture.inputs, width)
        self.rounds = nn.ModuleList(_Layer(self.architecture) for _ in range(depth))
        self.norm = nn.LayerNorm(width)
        self.link_head = _zeroed(nn.Linear(width, 1))
        self.announce = nn.Linear(width, GATES + MESSAGE)
        self.cell_head = nn.Sequential(nn.Linear(SUMMARY, width), nn.SiLU(), nn.Linear(width, 2))

    @classmethod
    def from_numpy(cls, trained: NumpyNetwork) -> "LinkGraphNetwork":
        """Return a torch copy of a NumPy network."""
        with torch.device("meta"):  # allocates nothing, and draws no random numbers
            network = cls(*trained.architecture)
        weights = {name: torch.tensor(array) for name, array in trained.weights.items()}
        network.load_state_dict(weights, assign=True)
        return network.eval()

    def to_numpy(self) -> NumpyNetwork:
        """Return a copy that runs without torch."""
        weights = {name: part.cpu().numpy().copy() for name, part in self.state_dict().items()}
        return NumpyNetwork(self.architecture, weights)

    @torch.inference_mode()
    def logits(self, observation: Observation) -> Floats32:
        """Return the logits of a batch of NumPy observations."""
        logits: Floats32 = self(as_tensors(observation))[0].numpy()
        return logits

    def forward(self, observation: Tensors, further: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """`further`, (B, slots, width + 1), is added to the links' states and to their logits."""
        features = FEATURES[self.architecture.features]
        graph = build_graph(torch, observation, self.sequential, features)
        n = graph.nodes.shape[1]
        state = self.embed(graph.nodes)
        prior = graph.nodes[:, :, 0]
        if further is not None:
            state = state + further[:, :n, :-1]
            prior = prior + further[:, :n, -1]
        log_sinr = None
        if self.architecture.aggregation.tracks_common_sinr:
            log_sinr = initial_common_sinr(torch, graph, observation.get("rewards_links"))
        for layer in self.rounds:
            state, log_sinr = layer(state, log_sinr, graph)
        state = self.norm(state)
        cell = self.cell_head(_summarise(*_gates_and_message(self.announce(state), graph)))
        logits = link_logits(torch, self.link_head(state)[:, :, 0], prior)
        choosable = graph.present[:, :, 0]
        if self.sequential:
            choosable = choosable * observation["allowed"][:, :n]
        logits = logits.masked_fill(choosable == 0, UNUSED_LOGIT)
        logits = functional.pad(logits, (0, graph.slots - n), value=UNUSED_LOGIT)
        if self.sequential:
            logits = torch.cat((logits, stop_logit(torch, cell[:, 1:])), 1)
        return logits, 30.0 * cell[:, :1]


def as_tensors(observation: Observation) -> Tensors:
    """Return tensors that share their memory with the arrays of `observation`."""
    return {name: torch.from_numpy(array) for name, array in observation.items()}
