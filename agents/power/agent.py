"""The trained network in NumPy, and the agent that chooses powers with it."""

from collections.abc import Mapping
from typing import ClassVar, Self

import numpy as np

from d2denv.model.power import allocation_at
from d2denv.model.problem import LinkProblem
from d2denv.support import checks
from d2denv.support.arrays import Floats, Floats32
from d2denv.tasks.power.scenario import ContinuousScenario

from ..agent import Description
from ..networks import NetworkAgent, checked_weights, one_blas_thread
from . import kernels
from .architecture import (
    FIRST_LEVEL_LOGIT,
    MESSAGES,
    MOST_REPEATS,
    LinkArrays,
    SumRateArchitecture,
    count_features,
    link_arrays,
)


def likeliest_powers(on_logit: Floats32, level: Floats32, link_weights: Floats32) -> Floats:
    """Return (B, n) fractions of the power limits, with 0 for the links that are likelier off.

    Silence is never best, so the link with the highest logit is always on. Raising all powers by
    one factor raises every SINR, so the highest fraction is 1.

    Args:
        on_logit: (B, n) the log-odds that each link is on.
        level: (B, n) the fraction of its limit with which a link sends if it is on.
        link_weights: (B, n) as in `LinkArrays`. A link with a weight of 0 stays off.
    """
    is_usable = link_weights > 0.0
    on_logit = np.where(is_usable, on_logit, -np.inf)
    is_on = on_logit > 0.0
    is_on[np.arange(len(is_on)), on_logit.argmax(1)] = True
    power = (is_on & is_usable) * level.astype(np.float64)
    return np.asarray(power / power.max(1, keepdims=True, initial=1e-300))


class SumRateNetwork:
    """A trained network, which runs in NumPy.

    Args:
        architecture: The sizes of the network.
        weights: The arrays that `architecture.shapes()` lists.

    Raises:
        ValueError: If the weights do not fit the architecture.
    """

    def __init__(self, architecture: SumRateArchitecture, weights: Mapping[str, Floats32]) -> None:
        self.architecture = architecture
        self.weights = checked_weights(weights, architecture.shapes())
        self._biases = np.repeat(self.weights["biases"][..., 0], architecture.repeats, 0)
        self._to_outputs = np.concatenate(
            [self.weights[name] for name in ("state", "messages", "logits")]
        )

    def powers(self, links: LinkArrays[Floats32]) -> Floats:
        """Return the (n,) `likeliest_powers` of one forward pass, for a batch of one problem."""
        on_logit, level = self.decide(links)
        return np.asarray(likeliest_powers(on_logit[None], level[None], links.weights)[0])

    def decide(self, links: LinkArrays[Floats32]) -> tuple[Floats32, Floats32]:
        """Return the last layer's (n,) logits of being on and (n,) levels, for one problem."""
        sets_powers = self.architecture.sets_powers
        width = self.architecture.width
        fields = tuple(array[0] for array in links)
        n = links.snr.shape[1]
        choice = np.ones((kernels.CHOICE_ROWS, n), np.float32)
        choice[kernels.ON_LOGIT] = links.first_on_logit[0]
        choice[kernels.LEVEL_LOGIT] = FIRST_LEVEL_LOGIT
        inputs = np.zeros((width + count_features(sets_powers), n), np.float32)
        state = inputs[:width]
        features = inputs[width:]
        messages = np.empty((2 * MESSAGES, n), np.float32)
        losses = np.empty((n, n), np.float32)
        # Outputs of 0 leave the first logits as they are, and make every message one half.
        outputs = np.zeros((len(self._to_outputs), n), np.float32)
        kernels.update(fields, outputs, sets_powers, state, messages, choice)
        with np.errstate(under="ignore"):  # the interference of links that are off
            for bias in self._biases:
                interference, sent, prices = kernels.write_edges(fields, choice, messages, losses)
                sums = sent[0] @ losses.T, sent[1] @ losses, links.inr[0] @ prices
                kernels.write_features(
                    fields, choice, interference, losses, sums, sets_powers, features
                )
                hidden = self.weights["hidden"] @ inputs
                kernels.add_and_silu(hidden, bias)
                outputs = self._to_outputs @ hidden
                kernels.update(fields, outputs, sets_powers, state, messages, choice)
        return choice[kernels.ON_LOGIT], choice[kernels.LEVEL]


class SumRateAgent(NetworkAgent[SumRateNetwork]):
    """An agent that raises the weighted sum rate in one forward pass, on problems of any size."""

    sets_powers: ClassVar[bool]

    @classmethod
    def from_weights(cls, weights: Mapping[str, Floats32], description: Description) -> Self:
        """Build the agent that a pair of weights files holds."""
        if description["sets_powers"] != cls.sets_powers:
            raise ValueError(f"sets_powers must be {cls.sets_powers} for {description['env_id']}")
        repeats = checks.whole_number("repeats", description["repeats"], 1, MOST_REPEATS)
        sizes = SumRateArchitecture(
            cls.sets_powers, description["width"], description["depth"], repeats
        )
        return cls(SumRateNetwork(sizes, weights), description)

    def fractions_of_limits(self, problem: LinkProblem) -> Floats:
        """Return each link's power divided by its limit, (n,), with 0 for off."""
        checks.instance_of("problem", problem, LinkProblem)
        with one_blas_thread():
            return self.numpy_network.powers(link_arrays([problem]))[: len(problem)]


class PowerAgent(SumRateAgent):
    """Chooses each link's transmit power, as `gnn-power` does."""

    decides = (ContinuousScenario.decides,)
    sets_powers = True

    def __call__(self, problem: LinkProblem) -> Floats:
        """Return the (n,) powers in watts, with 0 for off.

        A link that the environment would remove, for a conflict or for its minimum SINR, is off.
        """
        power_w = self.fractions_of_limits(problem) * problem.max_power_w
        return allocation_at(problem, power_w).power_w
