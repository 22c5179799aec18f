"""The sizes of the graph network, which its torch and NumPy forms share."""

from typing import NamedTuple

from d2denv.model.registry import env_record
from d2denv.model.scenario import Scenario

from .aggregation import AGGREGATIONS, GATES, MESSAGE, Aggregation
from .features import FEATURES, SEQUENTIAL_FEATURES

UNUSED_LOGIT = -1e4
"""The logit of an action that cannot be chosen. Its probability rounds to 0."""
LOGIT_BOUND = 12.0
"""All other logits stay within this bound, so that training can still explore every action."""
SUMMARY = GATES * (MESSAGE + 1)
"""The size of the summary of all links: for each gate, a mean message and a count of links."""


class Architecture(NamedTuple):
    """Everything that defines a graph network, apart from its weights.

    Attributes:
        sequential: Whether the network admits one link per step, instead of all links at once.
        width: The size of each link's state.
        depth: The number of message-passing layers.
        features: The name of its inputs, which is a key of `FEATURES`.
    """

    sequential: bool
    width: int
    depth: int
    features: str = "original"

    @property
    def aggregation(self) -> Aggregation:
        """How each layer combines the messages of the other links."""
        return AGGREGATIONS[FEATURES[self.features].aggregation]

    @property
    def flags(self) -> str:
        """The flags of train.py that build this architecture."""
        kind = "--sequential" if self.sequential else "no --sequential"
        return f"--width {self.width} --depth {self.depth} --features {self.features} and {kind}"

    @property
    def stored_fields(self) -> dict[str, object]:
        """The entries that describe it in the JSON file beside the weights."""
        return {
            "format_version": 1 if self.features == "original" else 2,
            "env_id": env_record(Scenario).sequential_id if self.sequential else Scenario.env_id,
            "width": self.width,
            "depth": self.depth,
            "features": self.features,
        }

    @property
    def inputs(self) -> int:
        """The number of input features per link."""
        return FEATURES[self.features].size + self.sequential * SEQUENTIAL_FEATURES
