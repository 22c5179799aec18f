"""The sum-rate network of `power/` as a fair scheduler."""

import numpy as np

from d2denv.baselines.fair.rules import looking_ahead
from d2denv.model.problem import LinkProblem
from d2denv.model.scenario import Scenario
from d2denv.support.arrays import Bools, Floats
from d2denv.tasks.fair.problem import FairProblem
from d2denv.tasks.fair.scenario import FairScenario

from ..power.agent import PowerAgent as PowerAgent  # older pickles look for both agents here
from ..power.agent import SumRateAgent
from ..power.architecture import as_shown

# Early in a fair episode the weights differ widely, although a link can still catch up later.
_LOOKAHEAD = 0.3


class FairAgent(SumRateAgent):
    """Chooses the links that send at full power, as `gnn-fair` does."""

    decides = (FairScenario.decides, Scenario.decides)
    sets_powers = False

    def __call__(self, problem: LinkProblem) -> Bools:
        """Return the links to switch on, as (n,) bools. Fairness comes from `problem.weights`."""
        return self.fractions_of_limits(problem) > 0.0


@as_shown.register
def _show_fair_problem(problem: FairProblem) -> tuple[LinkProblem, Floats | float]:
    """Show the expected present gains, and weights that look ahead."""
    uncertainty = 0.0 if problem.channel.is_known else _uncertainty(problem)
    return looking_ahead(problem, _LOOKAHEAD).expected(), uncertainty


def _uncertainty(problem: FairProblem) -> Floats:
    gain = problem.gain.diagonal()
    mean_gain = None if problem.mean_gain is None else problem.mean_gain.diagonal()
    channel = problem.channel
    relative_std = channel.gain_std(gain, mean_gain) / channel.expected_gain(gain, mean_gain)
    return np.minimum(relative_std, 3.0)
