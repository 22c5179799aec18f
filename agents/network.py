"""A graph network over links. Its weights depend on neither their number nor their order."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from d2denv.simulator.spaces import Observation
from d2denv.support.arrays import Floats32

from .architecture import (
    GATES,
    HEARD,
    LOGIT_BOUND,
    MESSAGE,
    SUMMARY,
    TINY_LOAD,
    UNUSED_LOGIT,
    Architecture,
)
from .graph import EDGE_CHANNELS, FEATURES, Graph, build_graph
from .numpy_network import NumpyNetwork

Tensors = dict[str, Tensor]


class _Round(nn.Module):
    """Links announce how likely they are to transmit, and hear what that would cost them."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.norm = nn.LayerNorm(width)
        self.announce = nn.Linear(width, GATES + MESSAGE)
        self.from_link = nn.Linear(width + HEARD, 2 * width)
        self.from_cell = nn.Linear(SUMMARY, 2 * width, bias=False)
        self.update = nn.Linear(2 * width, width)

    def forward(self, state: Tensor, graph: Graph) -> Tensor:
        normed = self.norm(state)
        gates, message = _gates_and_message(self.announce(normed), graph)
        batch, n, _ = state.shape
        # Interference spans many decades, so links hear its logarithm.
        load = (
            torch.bmm(graph.edges.flatten(1, 2), gates).view(batch, EDGE_CHANNELS, n, GATES)
            + TINY_LOAD
        )
        heard = torch.bmm(graph.edges[:, :2].flatten(1, 2), message * gates[:, :, :1])
        from_rivals = heard.view(batch, 2, n, MESSAGE) / load[:, :2, :, :1]
        loudness = (0.4 * load.log() + 1.2).clamp(min=-6.0)
        inputs = torch.cat((normed, *loudness.unbind(1), *from_rivals.unbind(1)), 2)
        hidden = self.from_link(inputs) + self.from_cell(_summarise(gates, message)).unsqueeze(1)
        new_state: Tensor = state + self.update(functional.silu(hidden))
        return new_state


def _gates_and_message(announcement: Tensor, graph: Graph) -> tuple[Tensor, Tensor]:
    gates, message = torch.split(announcement, [GATES, MESSAGE], 2)
    return torch.sigmoid(3.0 * gates - 1.0) * graph.present, message


def _summarise(gates: Tensor, message: Tensor) -> Tensor:
    """(B, SUMMARY): under each gate, the number of links and their mean message."""
    count = gates.sum(1).unsqueeze(2) + 1e-3
    return torch.cat((torch.bmm(gates.mT, message) / count, count.log() - 1.5), 2).flatten(1)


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
        self.rounds = nn.ModuleList(_Round(width) for _ in range(depth))
        self.norm = nn.LayerNorm(width)
        self.link_head = nn.Linear(width, 1)
        self.announce = nn.Linear(width, GATES + MESSAGE)
        self.cell_head = nn.Sequential(nn.Linear(SUMMARY, width), nn.SiLU(), nn.Linear(width, 2))
        nn.init.zeros_(self.link_head.weight)
        nn.init.zeros_(self.link_head.bias)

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
        state = self.embed(graph.nodes)
        for one_round in self.rounds:
            state = one_round(state, graph)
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
