"""Scheduling on several channels, as in Section VII of the paper (arXiv:1509.06932)."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from d2denv.model.power import repair
from d2denv.model.problem import LinkProblem
from d2denv.support import checks
from d2denv.support.arrays import Bools, Ints

Scheduler = Callable[[LinkProblem], ArrayLike]


def multi_channel(problem: LinkProblem, scheduler: Scheduler, channels: int) -> Ints:
    """Fill the channels one by one: run `scheduler` on the links that have no channel yet.

    Each answer is repaired, so the set of links on every channel is feasible.

    Args:
        problem: The n candidate links.
        scheduler: A function from a `LinkProblem` to one bool per link, such as `greedy`.
        channels: The number of channels, each with the full bandwidth and power limit.

    Returns:
        (n,) each link's channel, counted from 0, or -1 for none.

    Raises:
        ValueError: `channels` is out of range, or the scheduler's answer is not one bool per link.
    """
    return fill_channels(problem, scheduler, channels, lambda admitted: repair(problem, admitted))


def fill_channels(
    problem: LinkProblem, scheduler: Scheduler, channels: int, serve: Callable[[Bools], Bools]
) -> Ints:
    """Work like `multi_channel`, but let `serve` say which admitted links get through."""
    channel_of = np.full(len(problem), -1, np.int64)
    for channel in range(checks.whole_number("channels", channels, 1, checks.MAX_LINKS)):
        waiting = channel_of < 0
        left_over = problem.subset(waiting) if channel else problem
        admitted = np.zeros(len(problem), np.bool_)
        admitted[waiting] = checks.bits(
            "a scheduler's answer", scheduler(left_over), (len(left_over),)
        )
        channel_of[serve(admitted)] = channel
        if (channel_of >= 0).all():
            break
    return channel_of
