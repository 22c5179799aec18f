"""One row of a `FairBatch`, as the attributes and methods of an environment."""

from typing import Any, cast

from ...core.drawn import generator_for_new_scenario
from ...core.spaces import Info
from ...core.views import OneStepView
from ...kernels.rules import PerLink, Totals
from ...model.scenario import BaseScenario
from ...support import checks
from .batch import FairBatch
from .problem import FairProblem
from .scenario import FairScenario


class FairView(OneStepView):
    """The present slot of one episode.

    `true_problem` and the `preview` methods use the true present gains. They are there to evaluate
    or train a policy, and a policy that decides with them cheats.
    """

    _batch: FairBatch

    @property
    def scenario(self) -> Any:
        """The settings. A new scenario applies from the next `reset`, and must keep the spaces."""
        return super().scenario

    @scenario.setter
    def scenario(self, scenario: BaseScenario) -> None:
        checks.instance_of("scenario", scenario, FairScenario)
        generators = self._batch.next_generators
        generators[self._row] = generator_for_new_scenario(generators[self._row], scenario)

    @property
    def problem(self) -> FairProblem:
        """The links as a policy sees them, with their present weights and their rates so far."""
        return cast(FairProblem, super().problem)

    @property
    def fair_rate(self) -> float:
        """The score so far, in bit/s/Hz. After the last slot it is the score of the episode.

        With alpha = 1 it is the geometric mean rate, exp(return / n) / T. In general it is the
        power mean of order 1 - alpha of the links' (1 + B) / T, weighted by their static weights.
        Here n is the number of links, T the number of slots, and B the sum of a link's rates.
        """
        self._require_reset()
        return self._batch.fair_rate(self._row)

    def _reward_and_info(self, outcome: tuple[Totals, PerLink]) -> tuple[float, Info]:
        _, info = super()._reward_and_info(outcome)
        reward, info["rate"] = self._batch.reward_and_rates(info["sinr"], self._row)
        return reward, info
