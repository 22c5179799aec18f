"""Several channels (section VII): schedule one, then the links left over on the next."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from d2denv.power import repair
from d2denv.problem import LinkProblem
from d2denv.support import checks
from d2denv.support.arrays import Bools, Ints

Scheduler = Callable[[LinkProblem], ArrayLike]


def multi_channel(problem: LinkProblem, scheduler: Scheduler, channels: int) -> Ints:
    """Each link's channel, (n,) from 0, or -1 if it gets none. Every channel's set is feasible."""
    return fill_channels(problem, scheduler, channels, lambda admitted: repair(problem, admitted))


def fill_channels(
    problem: LinkProblem, scheduler: Scheduler, channels: int, serve: Callable[[Bools], Bools]
) -> Ints:
    """`multi_channel`, where `serve` says which of a channel's admitted links get through."""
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
