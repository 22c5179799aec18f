"""The best known assignment of links to several channels, found by simulated annealing.

A move gives one link another channel, or none. Half of the moves also send a link of that channel
the opposite way. Links that share a user with a newcomer are switched off. A move that loses d is
taken with the probability exp(-d / temperature) (Kirkpatrick, Gelatt and Vecchi, 1983).
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from d2denv.kernels.compiler import in_place_kernel, kernel
from d2denv.kernels.repair import members_of, share_user
from d2denv.kernels.rules import POWER_RULES, PowerControl
from d2denv.kernels.types import Links
from d2denv.model.problem import LinkProblem, kernel_links, kernel_weights
from d2denv.model.scenario import Objective
from d2denv.support import checks
from d2denv.support.arrays import Floats, Ints

from ..search.deadline import Deadline
from .channels import multi_channel
from .rule_searches import quick_best, searches_for

NO_CHANNEL = -1
DRAWS_PER_MOVE = 4

Annealer = Callable[[Links, Floats, bool, int, Floats, Floats, Ints, Ints], float]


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


@in_place_kernel
def _move(links: Links, channel_of: Ints, link: int, channel: int) -> None:
    tx = links.tx
    rx = links.rx
    for other in range(len(channel_of)):
        if channel_of[other] == channel and share_user(tx[link], rx[link], tx[other], rx[other]):
            channel_of[other] = NO_CHANNEL
    channel_of[link] = channel


@functools.cache
def annealer(power_control: PowerControl) -> Annealer:
    """Return the kernel `anneal` for this power rule."""
    allocate = POWER_RULES[power_control].allocate

    def reward_of(
        links: Links, weights: Floats, counts_links: bool, channel_of: Ints, channel: int
    ) -> float:
        """The reward of one channel's links, or minus infinity if they are infeasible."""
        members = members_of(channel_of == channel)
        power_w = np.zeros(len(channel_of))
        sinr = np.zeros(len(channel_of))
        if allocate(links, members, power_w, sinr) < 0.0:
            return -math.inf
        reward = 0.0
        for link in members:
            reward += 1.0 if counts_links else weights[link] * math.log1p(sinr[link]) / math.log(2)
        return reward

    reward_of.__qualname__ = f"channel_reward_{power_control}"
    channel_reward = kernel(reward_of)

    def anneal(
        links: Links,
        weights: Floats,
        counts_links: bool,
        channels: int,
        temperatures: Floats,
        draws: Floats,
        channel_of: Ints,
        best: Ints,
    ) -> float:
        """Try one move for each temperature, with its row of uniform `draws`.

        `channel_of` and `best` are feasible assignments, and both are updated in place. Returns
        the reward of `best`.
        """
        rewards = np.zeros(channels + 1)  # the last entry is that of NO_CHANNEL
        best_reward = 0.0
        for channel in range(channels):
            rewards[channel] = channel_reward(links, weights, counts_links, channel_of, channel)
            best_reward += channel_reward(links, weights, counts_links, best, channel)
        trial = channel_of.copy()
        for step in range(len(temperatures)):
            link = int(draws[step, 0] * len(trial))
            old = channel_of[link]
            new = (old + 2 + int(draws[step, 1] * channels)) % (channels + 1) - 1
            if draws[step, 2] < 0.5:
                partner = int(2.0 * draws[step, 2] * len(trial))
                new = channel_of[partner]
                if new == old:
                    continue
                trial[link] = NO_CHANNEL
                _move(links, trial, partner, old)
            _move(links, trial, link, new)
            at_new = at_old = 0.0
            if new != NO_CHANNEL:
                at_new = channel_reward(links, weights, counts_links, trial, new)
            if old != NO_CHANNEL and at_new >= 0.0:
                at_old = channel_reward(links, weights, counts_links, trial, old)
            change = at_new + at_old - rewards[new] - rewards[old]
            is_taken = change >= temperatures[step] * math.log1p(-draws[step, 3])
            if is_taken:
                rewards[new] = at_new
                rewards[old] = at_old
            is_best = is_taken and rewards.sum() > best_reward * (1.0 + 1e-12)
            if is_best:
                best_reward = rewards.sum()
            for other in range(len(trial)):
                if is_taken:
                    channel_of[other] = trial[other]
                trial[other] = channel_of[other]
                if is_best:
                    best[other] = trial[other]
        return best_reward

    anneal.__qualname__ = f"anneal_{power_control}"
    return kernel(anneal)
