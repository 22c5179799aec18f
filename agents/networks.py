"""What the trained networks of all tasks share. They run in NumPy, and need no torch."""

import functools
from collections.abc import Mapping
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Generic, Protocol, TypeVar

import numpy as np
import threadpoolctl  # type: ignore[import-untyped]

from d2denv.support.arrays import Floats32

from .agent import Agent, Description

if TYPE_CHECKING:
    from torch import Tensor

Array = TypeVar("Array", Floats32, "Tensor")
"""An array of a function that serves both NumPy and torch. Its argument `xp` is that module."""
Shapes = dict[str, tuple[int, ...]]
"""The shape of each array of a network's weights, by name."""

UNUSED_LOGIT = -1e4
"""The logit of an action that cannot be chosen. Its probability rounds to 0."""


class NetworkSizes(Protocol):
    """Everything that defines a network, apart from its weights."""

    @property
    def flags(self) -> str:
        """The flags of train.py that build this architecture."""

    @property
    def stored_fields(self) -> dict[str, object]:
        """The entries that describe it in the JSON file beside the weights."""


class StoredNetwork(Protocol):
    """A trained network, as a pair of weights files holds it."""

    @property
    def architecture(self) -> NetworkSizes: ...

    @property
    def weights(self) -> Mapping[str, Floats32]: ...


_Network = TypeVar("_Network", bound=StoredNetwork)


class NetworkAgent(Agent, Generic[_Network]):
    """An agent that runs one of our networks.

    Args:
        network: The trained network.
        description: How it was trained, as in the JSON file beside its weights.
    """

    def __init__(self, network: _Network, description: Description) -> None:
        self.numpy_network = network
        self.description = description


class StoredWeights:
    """Hands out stored arrays by name. A ValueError says that an array is missing or damaged."""

    def __init__(self, weights: Mapping[str, Floats32]) -> None:
        self._unread = dict(weights)

    def array(self, name: str, *shape: int) -> Floats32:
        """Return a copy of the array `name`, which must have this shape."""
        array = self._unread.pop(name, None)
        if array is None or array.shape != shape or not np.isfinite(array).all():
            raise ValueError(f"{name} is not there as finite numbers of shape {shape}")
        return np.array(array, np.float32, order="C")

    def check_all_read(self) -> None:
        """Raise a ValueError if an array is left, because it belongs to another architecture."""
        if self._unread:
            raise ValueError(f"it also holds {min(self._unread)}")


def checked_weights(weights: Mapping[str, Floats32], shapes: Shapes) -> dict[str, Floats32]:
    """Return the arrays that `shapes` names, or raise ValueError if the weights do not fit it."""
    stored = StoredWeights(weights)
    arrays = {name: stored.array(name, *shape) for name, shape in shapes.items()}
    stored.check_all_read()
    return arrays


_thread_pools = functools.cache(threadpoolctl.ThreadpoolController)


def one_blas_thread() -> AbstractContextManager[object]:
    """Limit BLAS to one thread. More gain nothing on one phase, and could change the rounding."""
    limit: AbstractContextManager[object] = _thread_pools().limit(limits=1, user_api="blas")
    return limit
