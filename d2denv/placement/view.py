"""One row of a `PlacementBatch`, as the attributes and methods of an environment."""

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from ..network import Network
from ..placement_scenario import PlacementScenario
from ..problem import LinkProblem
from ..support.arrays import Floats
from .simulator import PlacementBatch


class PlacementView:
    """The present state of one row."""

    def __init__(self, batch: PlacementBatch, row: int) -> None:
        self._batch, self._row = batch, row

    @property
    def scenario(self) -> PlacementScenario:
        """The settings. For others, make a new environment."""
        return self._batch.scenario

    @property
    def max_links(self) -> int:
        """The link slots of a delivery: enough for any placement."""
        return self._batch.phases.slots

    @property
    def popularity(self) -> Floats:
        """(num_files,) the true chance of a request for each file number. Not for deciding."""
        self._require_reset()
        return self._batch.popularity(self._row)

    @property
    def network(self) -> Network:
        """The users of the last phase, with the files' numbers of this episode."""
        self._require_reset()
        states, row = self._batch.states, self._row
        return Network(states.position_m[row], states.cached[row], states.requested[row])

    @property
    def problem(self) -> LinkProblem:
        """The candidate links of the last phase."""
        self._require_reset()
        return self._batch.deliveries.problem(self._row)

    def marginal_credit(self) -> Floats:
        """(num_users,) the last reward, less what it would have been with each user's cache empty.

        Unlike `info["credit"]`, it does not pay for what another cache would have served. It costs
        one more delivery for each user who had a self hit or a candidate link.
        """
        if self._row not in self._batch.last_outcomes:
            raise gym.error.ResetNeeded("these caches have not delivered yet: call step() first")
        credit, users = np.zeros(self.scenario.num_users), self._batch.users_who_matter(self._row)
        credit[users] = self._batch.marginal_credit(self._row, users)
        return credit

    def set_caches(self, cached: ArrayLike) -> None:
        """Put any files anywhere, (num_users, cache_size), as only an offline method may."""
        self._require_reset()
        self._batch.states.cached[self._row] = self._batch.checked_caches(cached)
        self._batch.last_outcomes.pop(self._row, None)

    def _require_reset(self) -> None:
        if not self._batch.phases.has_started:
            raise gym.error.ResetNeeded("there are no caches yet: call reset() first")
