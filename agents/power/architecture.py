"""A recurrent graph network whose nodes are the links, and whose edges are losses of rate.

Each link has a hidden state, a logit of being on, and a logit of its power level. A layer computes
the features of `torch_features.py` at those tentative powers, and a perceptron with one hidden
layer turns them into messages and into changes of the state and of both logits. All layers share
their matrices, and each has its own bias. No layer has a hand-written rule for changing a power.
The output is that of the last layer, so no allocation is compared with another.

`torch_network.py` runs it in training, and `numpy_network.py` afterwards.
"""

from dataclasses import asdict, dataclass, field

MESSAGES = 8
"""The number of values that a link sends to its interferers, and also to those that it disturbs."""
MOST_REPEATS = 20

FIRST_LEVEL_LOGIT = 1.0
ON_LOGIT_BOUND = 30.0
LEVEL_LOGIT_BOUND = 16.0  # the lowest level is 69 dB below the limit
STATE_DECAY = 0.8
# Taking one interferer out of a float32 sum must leave a positive rest.
ROUNDING_MARGIN = 1.00001
# A link cannot be switched to the state that it is in, so that switch loses this many nats.
IDLE_SWITCH_PENALTY = 6.0
# Padding, and links that cannot be served, must never have the best change.
UNUSABLE_PENALTY = 1e4


def count_features(sets_powers: bool) -> int:
    """Return the number of features per link that a layer is given."""
    return (11 if sets_powers else 19) + 2 * (1 + MESSAGES)


@dataclass(frozen=True)
class SumRateArchitecture:
    """Everything that defines the network, apart from its weights.

    Attributes:
        sets_powers: Whether it chooses power levels. Otherwise a link is off or at full power.
        width: The size of each link's hidden state.
        depth: The number of layers.
        repeats: How many times in a row the trained network applies each layer.
    """

    sets_powers: bool
    width: int
    depth: int
    repeats: int = field(default=1, compare=False)  # the same weights fit any number

    @property
    def flags(self) -> str:
        """The flags of train.py that build this architecture."""
        env = "a continuous --env" if self.sets_powers else "--env D2DPairsFair-v0"
        return f"{env} with --width {self.width} --depth {self.depth}"

    @property
    def stored_fields(self) -> dict[str, object]:
        """The entries that describe it in the JSON file beside the weights."""
        return {"format_version": 4, **asdict(self)}

    def shapes(self) -> dict[str, tuple[int, ...]]:
        """Return the shape of each array of weights, by name. Matrices are (outputs, inputs)."""
        hidden = 2 * self.width
        return {
            "hidden": (hidden, self.width + count_features(self.sets_powers)),
            "biases": (self.depth, hidden, 1),
            "state": (self.width, hidden),
            "messages": (2 * MESSAGES, hidden),
            "logits": (2, hidden),
        }
