"""The weights of perceptrons in torch, for training."""

import torch
from torch import nn

from ..networks import Shapes
from ..perceptrons import Architecture, Perceptrons


def initial_weights(shapes: Shapes) -> dict[str, nn.Parameter]:
    """Return the weights of perceptrons. Hidden layers start at random, and output layers at 0."""
    weights = {}
    for name, shape in shapes.items():
        kind, _, layer = name.rpartition("_")
        is_hidden = len(shape) == 2 and f"{kind}_{int(layer) + 1}" in shapes
        weights[name] = nn.Parameter(torch.randn(shape) * is_hidden * (2.0 / shape[0]) ** 0.5)
    return weights


class TorchPerceptrons(nn.ParameterDict):
    """The trainable weights of an architecture."""

    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        self.architecture = architecture
        for name, weight in initial_weights(architecture.shapes()).items():
            self[name] = weight

    def to_numpy(self) -> Perceptrons:
        """Return a copy that runs without torch."""
        weights = {name: tensor.detach().numpy().copy() for name, tensor in self.items()}
        return Perceptrons(self.architecture, weights)
