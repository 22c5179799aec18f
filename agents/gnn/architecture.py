"""The sizes of the graph network, shared by its torch and NumPy forms."""

from typing import NamedTuple

from .aggregation import GATES, HEARINGS, MESSAGE, Aggregation
from .features import FEATURES, SEQUENTIAL_FEATURES

UNUSED_LOGIT = -1e4
# Bounded logits keep every choice open to learning.
LOGIT_BOUND = 12.0

SUMMARY = GATES * (MESSAGE + 1)


class Architecture(NamedTuple):
    """All that fixes a network but its weights."""

    sequential: bool
    width: int
    depth: int
    features: str = "original"

    @property
    def hearing(self) -> Aggregation:
        """How its rounds hear the other links."""
        return HEARINGS[FEATURES[self.features].hearing]

    @property
    def flags(self) -> str:
        """Those of train.py that give it."""
        kind = "--sequential" if self.sequential else "no --sequential"
        return f"--width {self.width} --depth {self.depth} --features {self.features} and {kind}"

    @property
    def inputs(self) -> int:
        """The numbers that each link starts with."""
        return FEATURES[self.features].size + self.sequential * SEQUENTIAL_FEATURES
