"""Going through the phases of a task without dynamics, in the order of exports and of answers."""

import zlib
from collections.abc import Callable, Iterator

import numpy as np

from d2denv.core.env import D2DCacheEnv
from d2denv.model.problem import LinkProblem


def visit_phases(
    env: D2DCacheEnv, numbers: range, reset: Callable[[int], object]
) -> Iterator[tuple[int, int]]:
    """Put the environment into each of some consecutive phases.

    Args:
        env: An environment in which an action does not affect later phases.
        numbers: The phases, counted from 0 through all episodes. The first may lie inside one.
        reset: Resets `env` to the episode with this number.

    Yields:
        The number of the episode, and that of the phase within it.
    """
    idle = np.zeros(env.action_space.shape or ())
    for number in numbers:
        episode, phase = divmod(number, env.scenario.delivery.phases_per_episode)
        starts = phase == 0 or number == numbers.start
        if starts:
            reset(episode)
        for _ in range(phase if starts else 1):
            env.step(idle)
        yield episode, phase


def instance_id(problem: LinkProblem) -> int:
    """Return a checksum of a problem's gains, which a double holds exactly.

    The gains are summed and rounded first, so that another platform's last bits do not change it.
    """
    log_sum = np.log(problem.gain[problem.gain > 0.0]).sum()
    return zlib.crc32(f"{log_sum:.3f}".encode())
