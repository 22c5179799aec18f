"""The record of the agents of `D2DUnderlay-v0`."""

import math

from gymnasium import Space, spaces

from d2denv.kernels.observe import BOUND
from d2denv.model.scenario import BaseScenario
from d2denv.tasks.underlay.observation import local_view_size, observation_space
from d2denv.tasks.underlay.problem import UnderlayProblem
from d2denv.tasks.underlay.scenario import MAX_BANDS, MAX_LEVELS, UnderlayScenario
from d2denv.wrappers import FlatObservation

from ..task import AgentTask, Sizes
from .agent import UnderlayAgent


def central_sizes(observations: Space[object], actions: Space[object]) -> Sizes | None:
    """Return the sizes, or None unless these are the environment's own or flattened spaces."""
    if not isinstance(actions, spaces.MultiDiscrete):
        return None
    pairs = actions.nvec.size
    for bands, levels in _bands_and_levels(int(actions.nvec.max())):
        # This test spares other models the making of a space that may be very large.
        if spaces.flatdim(observations) == 2 + levels + bands * (pairs + 1) ** 2:
            own = observation_space(pairs, bands, levels)
            if observations in (own, FlatObservation.space_for(own)):
                return {"num_pairs": pairs, "num_bands": bands}
    return None


def shared_sizes(observations: Space[object], actions: Space[object]) -> Sizes | None:
    """Return `num_bands` if these are the spaces of one pair, and otherwise None."""
    num_choices = int(actions.n) if isinstance(actions, spaces.Discrete) else 0
    for bands, levels in _bands_and_levels(num_choices):
        if _count_neighbours(observations, bands, levels) is not None:
            return {"num_bands": bands}
    return None


def parallel_keywords(observations: Space[object], scenario: BaseScenario) -> dict[str, object]:
    """Let each pair see as many neighbours as the policy did in training."""
    assert isinstance(scenario, UnderlayScenario)
    count = _count_neighbours(observations, scenario.num_bands, len(scenario.power_levels_dbm))
    return {} if count is None else {"neighbours": count}


def scenario_of_problem(problem: object) -> UnderlayScenario | None:
    """Return a scenario with the sizes and the power levels of an `UnderlayProblem`."""
    if not isinstance(problem, UnderlayProblem):
        return None
    levels_dbm = tuple(30.0 + 10.0 * math.log10(power_w) for power_w in problem.power_levels_w)
    return UnderlayScenario(
        num_pairs=problem.num_pairs, num_bands=problem.num_bands, power_levels_dbm=levels_dbm
    )


def _bands_and_levels(num_choices: int) -> list[tuple[int, int]]:
    """Return the sizes at which a pair has this many choices."""
    sizes = [(bands, (num_choices - 1) // bands) for bands in range(1, MAX_BANDS + 1)]
    return [one for one in sizes if 1 + math.prod(one) == num_choices and 0 < one[1] <= MAX_LEVELS]


def _count_neighbours(observations: Space[object], bands: int, levels: int) -> int | None:
    size = math.prod(observations.shape or [0])
    own_size = local_view_size(bands, levels, 0)
    count, rest = divmod(size - own_size, local_view_size(bands, levels, 1) - own_size)
    fits = count >= 0 and rest == 0 and observations == spaces.Box(-BOUND, BOUND, (size,))
    return count if fits else None


TASK = AgentTask(
    UnderlayScenario,
    shipped=("ppo-underlay",),
    from_weights=UnderlayAgent.from_weights,
    settings_type="d2denv.agents.underlay.settings:UnderlaySettings",
    trainer="d2denv.agents.underlay.trainer:UnderlayTrainer",
    central_sizes=central_sizes,
    shared_sizes=shared_sizes,
    parallel_keywords=parallel_keywords,
    scenario_of_problem=scenario_of_problem,
)
