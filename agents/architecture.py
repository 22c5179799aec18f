"""The sizes of the graph network, shared by its torch and NumPy forms."""

from typing import NamedTuple

from .graph import EDGE_CHANNELS, FEATURES, SEQUENTIAL_FEATURES

UNUSED_LOGIT = -1e4
# Bounded logits keep every choice open to learning.
LOGIT_BOUND = 12.0

GATES = 4
MESSAGE = 12
SUMMARY = GATES * (MESSAGE + 1)
HEARD = EDGE_CHANNELS * GATES + 2 * MESSAGE
TINY_LOAD = 1e-12


class Architecture(NamedTuple):
    """All that fixes a network but its weights."""

    sequential: bool
    width: int
    depth: int
    features: str = "original"

    @property
    def inputs(self) -> int:
        """The numbers that each link starts with."""
        return FEATURES[self.features].count + self.sequential * SEQUENTIAL_FEATURES
