"""Multilayer perceptrons whose weights are a dict of arrays, of NumPy or of torch.

The argument `xp` is the module `numpy` or `torch`, so that one implementation serves both.
"""

from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from types import ModuleType
from typing import Protocol

from d2denv.support.arrays import Floats32

from .networks import Array, NetworkSizes, Shapes, checked_weights

Activation = Callable[[ModuleType, Array], Array]


class Architecture(NetworkSizes, Protocol):
    """The sizes of one or more perceptrons."""

    def shapes(self) -> Shapes:
        """Return the shape of each array of weights, by name."""


class Perceptrons:
    """The checked weights of an architecture, as NumPy arrays.

    Raises:
        ValueError: If the weights are not those that `architecture.shapes()` lists.
    """

    def __init__(self, architecture: Architecture, weights: Mapping[str, Floats32]) -> None:
        self.architecture = architecture
        self.weights = checked_weights(weights, architecture.shapes())


def layer_shapes(sizes: Sequence[int], prefix: str = "") -> Shapes:
    """Return the shapes of the weights by name. `sizes` runs from the inputs to the outputs."""
    shapes: Shapes = {}
    for layer, (inputs, outputs) in enumerate(pairwise(sizes)):
        shapes[f"{prefix}weight_{layer}"] = (inputs, outputs)
        shapes[f"{prefix}bias_{layer}"] = (outputs,)
    return shapes


def relu(xp: ModuleType, values: Array) -> Array:
    """Return max(values, 0)."""
    positive: Array = values.relu() if hasattr(values, "relu") else xp.maximum(values, 0.0)
    return positive


def silu(xp: ModuleType, values: Array) -> Array:
    """Return values x sigmoid(values)."""
    gated: Array = values * (0.5 + 0.5 * xp.tanh(0.5 * values))
    return gated


def perceptron(
    xp: ModuleType,
    weights: Mapping[str, Array],
    inputs: Array,
    prefix: str = "",
    activation: Activation[Array] = relu,
) -> Array:
    """Apply the layers whose names start with `prefix` to the last axis of `inputs`."""
    hidden = inputs.reshape(-1, inputs.shape[-1])  # NumPy multiplies a stack of matrices slowly
    layer = 0
    while f"{prefix}weight_{layer}" in weights:
        if layer:
            hidden = activation(xp, hidden)
        hidden = hidden @ weights[f"{prefix}weight_{layer}"] + weights[f"{prefix}bias_{layer}"]
        layer += 1
    return hidden.reshape(*inputs.shape[:-1], hidden.shape[-1])
