"""A graph network over links. Its weights depend on neither their number nor their order."""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from d2denv.simulator.spaces import Observation
from d2denv.support.arrays import Floats32

from .aggregation import GATES, MESSAGE, initial_common_sinr
from .architecture import LOGIT_BOUND, SUMMARY, UNUSED_LOGIT, Architecture
from .features import FEATURES, Graph, build_graph
from .numpy_network import NumpyNetwork

Tensors = dict[str, Tensor]


class _Round(nn.Module):
    """Links announce how likely they are to transmit, and hear what that would cost them."""

    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        width, self._hearing = architecture.width, architecture.hearing
        self.norm = nn.LayerNorm(width)
        self.announce = nn.Linear(width, GATES + MESSAGE)
        self.from_link = nn.Linear(width + architecture.hearing.size, 2 * width)
        self.from_cell = nn.Linear(SUMMARY, 2 * width, bias=False)
        self.update = nn.Linear(2 * width, width)
        self.level = _zeroed(nn.Linear(SUMMARY, 1)) if self._hearing.tracks_level else None

    def forward(self, state: Tensor, level: Any, graph: Graph) -> tuple[Tensor, Any]:
        normed = self.norm(state)
        gates, message = _gates_and_message(self.announce(normed), graph)
        summary = _summarise(gates, message, self._hearing.counts_links).unsqueeze(1)
        if self.level is not None:
            level = level + self.level(summary)
        heard = self._hearing.hear(torch, graph, gates, message, level)
        hidden = self.from_link(torch.cat((normed, *heard), 2)) + self.from_cell(summary)
        return state + self.update(functional.silu(hidden)), level


def _zeroed(layer: nn.Linear) -> nn.Linear:
    nn.init.zeros_(layer.weight)
    nn.init.zeros_(layer.bias)
    return layer


def _gates_and_message(announcement: Tensor, graph: Graph) -> tuple[Tensor, Tensor]:
    gates, message = torch.split(announcement, [GATES, MESSAGE], 2)
    return torch.sigmoid(3.0 * gates - 1.0) * graph.present, message


def _summarise(gates: Tensor, message: Tensor, counts_links: bool = True) -> Tensor:
    """(B, SUMMARY): under each gate, the number of links and their mean message."""
    count = gates.sum(1).unsqueeze(2) + 1e-3
    size = (count.log() - 1.5) * counts_links
    return torch.cat((torch.bmm(gates.mT, message) / count, size), 2).flatten(1)


class LinkGraphNetwork(nn.Module):
    """From a batch of observations to action logits and a value.

    The logits are (B, slots), or (B, slots + 1) with stop last if `sequential`.
    A slot that is unused, or cannot be chosen, gets `UNUSED_LOGIT`.
    """

    def __init__(
        self, sequential: bool, width: int, depth: int, features: str = "original"
    ) -> None:
        super().__init__()
        self.architecture = Architecture(sequential, width, depth, features)
        self.sequential, self.width, self.depth = sequential, width, depth
        self.embed = nn.Linear(self.architecture.inputs, width)
        self.rounds = nn.ModuleList(_Round(self.architecture) for _ in range(depth))
        self.norm = nn.LayerNorm(width)
        self.link_head = _zeroed(nn.Linear(width, 1))
        self.announce = nn.Linear(width, GATES + MESSAGE)
        self.cell_head = nn.Sequential(nn.Linear(SUMMARY, width), nn.SiLU(), nn.Linear(width, 2))

    @classmethod
    def from_numpy(cls, source: NumpyNetwork) -> "LinkGraphNetwork":
        """A copy of a network that runs without torch."""
        with torch.device("meta"):  # takes no memory, and no numbers from torch's generator
            network = cls(*source.architecture)
        weights = {name: torch.tensor(array) for name, array in source.weights.items()}
        network.load_state_dict(weights, assign=True)
        return network.eval()

    def to_numpy(self) -> NumpyNetwork:
        """A copy that runs without torch."""
        weights = {name: one.cpu().numpy().copy() for name, one in self.state_dict().items()}
        return NumpyNetwork(self.architecture, weights)

    @torch.inference_mode()
    def logits(self, observation: Observation) -> Floats32:
        """The logits of a batch of NumPy observations."""
        logits: Floats32 = self(as_tensors(observation))[0].numpy()
        return logits

    def forward(self, observation: Tensors) -> tuple[Tensor, Tensor]:
        features = FEATURES[self.architecture.features]
        graph = build_graph(observation, self.sequential, features, torch)
        state, level = self.embed(graph.nodes), None
        if self.architecture.hearing.tracks_level:
            level = initial_common_sinr(torch, graph, observation.get("rewards_links"))
        for one_round in self.rounds:
            state, level = one_round(state, level, graph)
        state = self.norm(state)
        cell = self.cell_head(_summarise(*_gates_and_message(self.announce(state), graph)))
        # A policy that starts undecided falls into admitting everything, which the repair
        # rewards with about half the optimum. So it starts reluctant, and fond of high SNR.
        logits = _bounded(3.0 * self.link_head(state)[:, :, 0] + graph.nodes[:, :, 0] - 2.0)
        n = logits.shape[1]
        choosable = graph.present[:, :, 0]
        if self.sequential:
            choosable = choosable * observation["allowed"][:, :n]
        logits = logits.masked_fill(choosable == 0, UNUSED_LOGIT)
        logits = functional.pad(logits, (0, graph.slots - n), value=UNUSED_LOGIT)
        if self.sequential:
            logits = torch.cat((logits, _bounded(3.0 * cell[:, 1:] - 1.0)), 1)
        return logits, 30.0 * cell[:, :1]


def as_tensors(observation: Observation) -> Tensors:
    """The same arrays, as tensors."""
    return {name: torch.from_numpy(array) for name, array in observation.items()}


def _bounded(logits: Tensor) -> Tensor:
    return LOGIT_BOUND * torch.tanh(logits / LOGIT_BOUND)
