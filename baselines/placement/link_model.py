"""A cheap model of what a link adds to the reward, for the rules that plan with one."""

import numpy as np

from d2denv.support import checks
from d2denv.support.arrays import Floats

from .neighbours import Neighbours


class LinkModel:
    """A link of length d is worth `near` x ((1 - d / r)^(`fall` x n^`crowding`) - `cost`).

    r is the help distance. n is the geometric mean of the two users' numbers of neighbours,
    divided by the mean number among the users who are present. The repair removes long links first,
    and the more so where there are many users, whose links interfere.
    """

    def __init__(self, near: float, fall: float, crowding: float, cost: float = 0.0) -> None:
        self._near = checks.number("near", near, 0.0, 1.0)
        self._fall = checks.number("fall", fall, 0.0, 100.0)
        self._crowding = checks.number("crowding", crowding, 0.0, 10.0)
        self._cost = checks.number("cost", cost, 0.0, 1.0)
        self._neighbours: Neighbours | None = None

    def worth(self, neighbours: Neighbours, num_absent: int = 0) -> Floats:
        """(pairs + 1,) each pair's worth as a link. The last entry stands for no link, and is 0."""
        if neighbours is not self._neighbours:
            counts = np.diff(neighbours.start)
            num_present = len(counts) - num_absent  # an absent user counts only itself
            mean = (counts.sum() - num_absent) / num_present if num_present else 1.0
            density = (counts / mean) ** (self._crowding / 2.0)
            fall = self._fall * density.repeat(counts) * density[neighbours.users]
            nearness = 1.0 - np.minimum(neighbours.distance, 1.0)
            self._worth = np.append(self._near * (nearness**fall - self._cost), 0.0)
            self._worth[neighbours.start[:-1]] = 0.0  # a self hit needs no link
            self._worth[:-1][np.isinf(neighbours.distance)] = 0.0
            self._neighbours = neighbours
        return self._worth
