"""What the estimate of the popularity is worth to one spacing rule, on a trace of requests.

python benchmarks/trace_estimates.py ratings.dat
"""

import sys

from d2denv import PlacementScenario
from d2denv.baselines.core.methods import Method
from d2denv.baselines.evaluation.statistics import half_width
from d2denv.baselines.placement import DecayingCounts, SpacingRule
from d2denv.baselines.placement.trials import RuleMaker, trial_returns

_PHASES = 100
_SEEDS = range(20)
_SPACING = {"power": 1.5, "cap": 1.25}
_COUNTING = RuleMaker(SpacingRule, DecayingCounts)
ESTIMATES = [
    Method("counts that never fade", _COUNTING, _SPACING),
    Method("counts that fade by 20% per phase", _COUNTING, _SPACING | {"decay": 0.2}),
    Method("the next five phases (looks ahead)", RuleMaker(SpacingRule, None), _SPACING),
]


def main() -> None:
    """Print the requests served per phase, on the episodes that evaluate.py scores."""
    scenario = PlacementScenario(
        requests=sys.argv[1], phases_per_episode=_PHASES, stretch="evaluation"
    )
    rewards = trial_returns(scenario, ESTIMATES, _SEEDS) / _PHASES
    for estimate, by_episode in zip(ESTIMATES, rewards, strict=True):
        print(f"{estimate.name:36} {by_episode.mean():.2f} ± {half_width(by_episode):.2f}")


if __name__ == "__main__":
    main()
