"""A graph network over links. Its weights depend on neither their number nor their order."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from .graph import EDGE_CHANNELS, NODE_FEATURES, SEQUENTIAL_FEATURES, Graph, build_graph

UNUSED_LOGIT = -1e4

_GATES = 4
_MESSAGE = 12
_SUMMARY = _GATES * (_MESSAGE + 1)
# Bounded logits keep every choice open to learning.
_LOGIT_BOUND = 12.0
_TINY = 1e-12


class _Round(nn.Module):
    """Links announce how likely they are to transmit, and hear what that would cost them."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.norm = nn.LayerNorm(width)
        self.announce = nn.Linear(width, _GATES + _MESSAGE)
        self.from_link = nn.Linear(width + EDGE_CHANNELS * _GATES + 2 * _MESSAGE, 2 * width)
        self.from_cell = nn.Linear(_SUMMARY, 2 * width, bias=False)
        self.update = nn.Linear(2 * width, width)

    def forward(self, state: Tensor, graph: Graph) -> Tensor:
        normed = self.norm(state)
        gates, message = _gates_and_message(self.announce(normed), graph)
        batch, n, _ = state.shape
        # Interference spans many decades, so links hear its logarithm.
        load = (
            torch.bmm(graph.edges.flatten(1, 2), gates).view(batch, EDGE_CHANNELS, n, _GATES)
            + _TINY
        )
        heard = torch.bmm(graph.edges[:, :2].flatten(1, 2), message * gates[:, :, :1])
        from_rivals = heard.view(batch, 2, n, _MESSAGE) / load[:, :2, :, :1]
        loudness = (0.4 * load.log() + 1.2).clamp(min=-6.0)
        inputs = torch.cat((normed, *loudness.unbind(1), *from_rivals.unbind(1)), 2)
        hidden = self.from_link(inputs) + self.from_cell(_summarise(gates, message)).unsqueeze(1)
        new_state: Tensor = state + self.update(functional.silu(hidden))
        return new_state


def _gates_and_message(announcement: Tensor, graph: Graph) -> tuple[Tensor, Tensor]:
    gates, message = torch.split(announcement, [_GATES, _MESSAGE], 2)
    return torch.sigmoid(3.0 * gates - 1.0) * graph.present, message


def _summarise(gates: Tensor, message: Tensor) -> Tensor:
    """(B, _SUMMARY): under each gate, the number of links and their mean message."""
    count = gates.sum(1).unsqueeze(2) + 1e-3
    return torch.cat((torch.bmm(gates.mT, message) / count, count.log() - 1.5), 2).flatten(1)


class LinkGraphNetwork(nn.Module):
    """From a batch of observations to action logits and a value.

    The logits are (B, slots), or (B, slots + 1) with stop last if `sequential`.
    A slot that is unused, or cannot be chosen, gets `UNUSED_LOGIT`.
    """

    def __init__(self, sequential: bool, width: int, depth: int) -> None:
        super().__init__()
        self.sequential, self.width, self.depth = sequential, width, depth
        self.embed = nn.Linear(NODE_FEATURES + sequential * SEQUENTIAL_FEATURES, width)
        self.rounds = nn.ModuleList(_Round(width) for _ in range(depth))
        self.norm = nn.LayerNorm(width)
        self.link_head = nn.Linear(width, 1)
        self.announce = nn.Linear(width, _GATES + _MESSAGE)
        self.cell_head = nn.Sequential(nn.Linear(_SUMMARY, width), nn.SiLU(), nn.Linear(width, 2))
        nn.init.zeros_(self.link_head.weight)
        nn.init.zeros_(self.link_head.bias)

    def forward(self, observation: dict[str, Tensor]) -> tuple[Tensor, Tensor]:
        graph = build_graph(observation, self.sequential)
        state = self.embed(graph.nodes)
        for one_round in self.rounds:
            state = one_round(state, graph)
        state = self.norm(state)
        cell = self.cell_head(_summarise(*_gates_and_message(self.announce(state), graph)))
        # A policy that starts undecided falls into admitting everything, which the repair
        # rewards with about half the optimum. So it starts reluctant, and fond of high SNR.
        logits = _bounded(3.0 * self.link_head(state)[:, :, 0] + graph.nodes[:, :, 0] - 2.0)
        n = logits.shape[1]
        choosable = observation["allowed"][:, :n] if self.sequential else graph.present[:, :, 0]
        logits = logits.masked_fill(choosable == 0, UNUSED_LOGIT)
        logits = functional.pad(logits, (0, graph.slots - n), value=UNUSED_LOGIT)
        if self.sequential:
            logits = torch.cat((logits, _bounded(3.0 * cell[:, 1:] - 1.0)), 1)
        return logits, 30.0 * cell[:, :1]


def _bounded(logits: Tensor) -> Tensor:
    return _LOGIT_BOUND * torch.tanh(logits / _LOGIT_BOUND)
