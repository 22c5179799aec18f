"""One row of a `PlacementBatch`, as the attributes and methods of an environment."""

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from ...kernels.types import NO_FILE
from ...model.network import Network
from ...model.problem import LinkProblem
from ...support.arrays import Floats
from .movement import is_absent
from .scenario import PlacementScenario
from .simulator import PlacementBatch


class PlacementView:
    """The present state of one placement environment.

    All but `scenario` and `max_links` raise `gymnasium.error.ResetNeeded` before the first reset.
    """

    def __init__(self, batch: PlacementBatch, row: int) -> None:
        self._batch = batch
        self._row = row

    @property
    def scenario(self) -> PlacementScenario:
        """The settings, with the sizes that a trace needs. To change them, make a new one."""
        return self._batch.scenario

    @property
    def max_links(self) -> int:
        """The most candidate links that a delivery phase can hold."""
        return self._batch.phases.slots

    @property
    def popularity(self) -> Floats:
        """Each file's true request probability, (num_files,). Only offline methods may use it.

        A trace has no such probability, and gives each file's share of the next five phases.
        """
        self._require_reset()
        return self._batch.popularity(self._row)

    @property
    def network(self) -> Network:
        """The users of the last phase, with this episode's file numbers."""
        self._require_reset()
        return self._batch.movement.network(self._row)

    @property
    def problem(self) -> LinkProblem:
        """The candidate links of the last phase."""
        self._require_reset()
        return self._batch.deliveries.problem(self._row)

    def marginal_credit(self) -> Floats:
        """Compute how much of the last reward would have been lost without each user's cache.

        Unlike `info["credit"]`, this does not pay a user for a request that another cache would
        have served. It costs one more delivery for each user with a self hit or a candidate link.

        Returns:
            The last reward minus the reward with one cache emptied, (num_users,).

        Raises:
            gymnasium.error.ResetNeeded: There was no step since the last `reset` or `set_caches`.
        """
        if self._row not in self._batch.last_outcomes:
            raise gym.error.ResetNeeded("these caches have not delivered yet: call step() first")
        credit = np.zeros(self.scenario.num_users)
        users = self._batch.users_who_matter(self._row)
        credit[users] = self._batch.marginal_credit(self._row, users)
        return credit

    def set_caches(self, cached: ArrayLike) -> None:
        """Replace the contents of all caches. Only offline methods may do this.

        Args:
            cached: File numbers, (num_users, cache_size), with -1 for an empty slot. The caches of
                absent users stay empty.

        Raises:
            ValueError: The shape or a file number is wrong, or a cache holds a file twice.
        """
        self._require_reset()
        states = self._batch.states
        files = self._batch.checked_caches(cached)
        files[is_absent(states.position_m[self._row], self.scenario.cell_side_m)] = NO_FILE
        states.cached[self._row] = files
        self._batch.last_outcomes.pop(self._row, None)

    def _require_reset(self) -> None:
        if not self._batch.phases.has_started:
            raise gym.error.ResetNeeded("there are no caches yet: call reset() first")
