"""The network as an agent that chooses powers, and as one that switches weighted links on."""

from collections.abc import Mapping
from typing import ClassVar, Self

from d2denv.model.power import allocation_at
from d2denv.model.problem import LinkProblem
from d2denv.model.scenario import Scenario
from d2denv.support import checks
from d2denv.support.arrays import Bools, Floats, Floats32
from d2denv.tasks.fair.scenario import FairScenario
from d2denv.tasks.power.scenario import ContinuousScenario

from ..agent import Agent, Description
from ..scheduling.threads import one_blas_thread
from .architecture import MOST_REPEATS, SumRateArchitecture
from .inputs import link_arrays
from .numpy_network import SumRateNetwork


class SumRateAgent(Agent):
    """An agent that raises the weighted sum rate in one forward pass, on problems of any size.

    Args:
        network: The trained network.
        description: How it was trained, as in the JSON file beside its weights.
    """

    sets_powers: ClassVar[bool]

    def __init__(self, network: SumRateNetwork, description: Description) -> None:
        self.numpy_network = network
        self.description = description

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

    def _fractions_of_limits(self, problem: LinkProblem) -> Floats:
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
        power_w = self._fractions_of_limits(problem) * problem.max_power_w
        return allocation_at(problem, power_w).power_w


class FairAgent(SumRateAgent):
    """Chooses the links that send at full power, as `gnn-fair` does."""

    decides = (FairScenario.decides, Scenario.decides)
    sets_powers = False

    def __call__(self, problem: LinkProblem) -> Bools:
        """Return the links to switch on, as (n,) bools. Fairness comes from `problem.weights`."""
        return self._fractions_of_limits(problem) > 0.0
