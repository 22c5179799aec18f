"""An observation as a graph whose nodes are links."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from d2denv.kernels.observe import DB_PER_UNIT, FLOOR, IN_USE, LINK_FEATURES, SNR

EDGE_CHANNELS = 4
NODE_FEATURES = 2
SEQUENTIAL_FEATURES = 8

_LOG_PER_UNIT = DB_PER_UNIT * math.log(10.0) / 10.0
# Coupling past 1 rules a pair out just as a shared user does, so both get the top value.
_LOG_COUPLING_RANGE = (-18.0, 0.7)


class Graph(NamedTuple):
    """B graphs, padded to n nodes."""

    nodes: Tensor  # (B, n, features)
    edges: Tensor  # (B, EDGE_CHANNELS, n, n), from the column's link into the row's
    present: Tensor  # (B, n, 1), 1 for the links that take part
    slots: int


def build_graph(observation: dict[str, Tensor], sequential: bool) -> Graph:
    """Read a batch of observations of any `max_links`. Positions and cache hits are not used."""
    links = torch.unflatten(observation["links"], 1, (-1, LINK_FEATURES))
    slots = links.shape[1]
    used_slots = links[:, :, IN_USE].any(0).nonzero()
    n = int(used_slots[-1]) + 1 if len(used_slots) else 1
    links = links[:, :n]
    snr, present = links[:, :, SNR], links[:, :, IN_USE]
    features = [(snr - 0.52) * 15.0, links[:, :, FLOOR] * 10.0]
    if sequential:
        admitted, allowed = (
            observation["admitted"][:, :n].float(),
            observation["allowed"][:, :n].float(),
        )
        present = present * (admitted + allowed)
        features += _progress_features(admitted, allowed, observation["levels"][:, :n])
    csi = observation["csi"].reshape(-1, slots, slots)[:, :n, :n]
    conflicts = observation["conflicts"].reshape(-1, slots, slots)[:, :n, :n]
    present = present.unsqueeze(2)
    return Graph(torch.stack(features, 2) * present, _edges(csi, snr, conflicts), present, slots)


def _edges(csi: Tensor, snr: Tensor, conflicts: Tensor) -> Tensor:
    """W = sqrt(F_ij F_ji), W squared, and F in both directions, balanced by the links' SNRs."""
    log_caused = (csi - 0.5 * (snr.unsqueeze(1) + snr.unsqueeze(2))) * _LOG_PER_UNIT
    log_caused = torch.add(log_caused, conflicts, alpha=1000.0)
    log_mutual = (0.5 * (log_caused + log_caused.mT)).clamp(*_LOG_COUPLING_RANGE)
    caused, mutual = log_caused.clamp(*_LOG_COUPLING_RANGE).exp(), log_mutual.exp()
    edges = torch.stack((mutual, mutual * mutual, caused, caused.mT), 1)
    edges.diagonal(dim1=2, dim2=3).zero_()
    return edges


def _progress_features(admitted: Tensor, allowed: Tensor, levels: Tensor) -> list[Tensor]:
    """What is admitted, and what each further link would do to the level and the throughput."""
    rate = torch.nn.functional.softplus(levels * _LOG_PER_UNIT) / math.log(2.0)
    count = admitted.sum(1, keepdim=True)
    rate_now = (rate * admitted).amax(1, keepdim=True)
    behind_best = (rate * allowed).amax(1, keepdim=True) - rate
    change = (count + 1.0) * rate - count * rate_now
    return [
        admitted,
        torch.log(rate + 0.1) - 1.5,
        torch.log(rate_now + 0.1).expand_as(rate) - 1.5,
        torch.log1p(count).expand_as(rate) - 1.5,
        allowed * torch.asinh(2.0 * change) / 2.0,
        allowed * torch.asinh(2.0 * (count + 1.0) * behind_best) / 2.0,
        allowed * torch.tanh(change / 4.0),
        allowed * torch.exp(-10.0 * (count + 1.0) * behind_best.clamp(min=0.0)),
    ]
