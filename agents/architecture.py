"""The sizes of the graph network, shared by its torch and NumPy forms."""

from typing import NamedTuple

from .graph import EDGE_CHANNELS, FEATURES, SEQUENTIAL_FEATURES

UNUSED_LOGIT = -1e4
# Bounded logits keep every choice open to learning.
LOGIT_BOUND = 12.0

GATES = 4
MESSAGE = 12
SUMMARY = GATES * (MESSAGE + 1)


class Architecture(NamedTuple):
    """All that fixes a network but its weights."""

    sequential: bool
    width: int
    depth: int
    features: str = "original"

    @property
    def tracks_level(self) -> bool:
        """Which of the two ways in `hearing.py` its rounds take."""
        return FEATURES[self.features].tracks_level

    @property
    def heard(self) -> int:
        """The numbers that a link hears in a round."""
        return EDGE_CHANNELS * GATES + 2 * MESSAGE + 3 * self.tracks_level

    @property
    def inputs(self) -> int:
        """The numbers that each link starts with."""
        return FEATURES[self.features].size + self.sequential * SEQUENTIAL_FEATURES
