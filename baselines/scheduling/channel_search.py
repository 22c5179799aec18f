"""The best known assignment of links to several channels."""

import numpy as np

from d2denv.model.problem import LinkProblem, kernel_links, kernel_weights
from d2denv.model.scenario import Objective
from d2denv.support import checks
from d2denv.support.arrays import Ints

from ..search.channel_annealing import DRAWS_PER_MOVE, annealer
from ..search.deadline import Deadline
from .channels import multi_channel
from .rule_searches import quick_best, searches_for

# In units of the mean reward of a served link.
_FIRST_TEMPERATURE = 0.2
_LAST_TEMPERATURE = 0.03
_MOVES_BETWEEN_CLOCK_READINGS = 500


def channel_search(
    problem: LinkProblem,
    channels: int,
    objective: Objective = "throughput",
    moves_per_link: int = 3000,
    time_limit_s: float | None = None,
) -> Ints:
    """Fill the channels one by one, and then move and swap links between them.

    The moves are chosen by simulated annealing with a fixed seed. The result is at least as good
    as the start, and is not proven to be optimal.

    Args:
        problem: The n candidate links.
        channels: The number of channels, each with the full bandwidth and power limit.
        objective: "throughput" maximises the (weighted) sum rate, and "links" the links served.
        moves_per_link: The search tries n times this many moves.
        time_limit_s: The search then returns its best assignment so far. The start is always made.

    Returns:
        (n,) each link's channel, counted from 0, or -1 for none. Each channel's set is feasible.

    Raises:
        ValueError: An argument is out of its range.
    """
    _, problem = searches_for(problem, objective)
    deadline = Deadline(time_limit_s)
    moves = checks.whole_number("moves_per_link", moves_per_link, 0) * len(problem)
    best = multi_channel(problem, lambda waiting: quick_best(waiting, objective), channels)
    if (best < 0).all():
        return best
    channel_of = best.copy()
    fixed = kernel_links(problem), kernel_weights(problem), objective == "links"
    usable = min(int(channels), len(problem))
    anneal = annealer(problem.power_control)
    generator = np.random.default_rng(0)
    reward = anneal(*fixed, usable, np.empty(0), np.empty((0, DRAWS_PER_MOVE)), channel_of, best)
    first_temperature = _FIRST_TEMPERATURE * reward / np.count_nonzero(best >= 0)
    for start in range(0, moves, _MOVES_BETWEEN_CLOCK_READINGS):
        if deadline.passed():
            break
        progress = np.arange(start, min(start + _MOVES_BETWEEN_CLOCK_READINGS, moves)) / moves
        temperatures = first_temperature * (_LAST_TEMPERATURE / _FIRST_TEMPERATURE) ** progress
        draws = generator.random((len(progress), DRAWS_PER_MOVE))
        anneal(*fixed, usable, temperatures, draws, channel_of, best)
    return best
