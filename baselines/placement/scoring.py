"""What the rules share: each user scores its files, and the received one may replace the worst.

Arrays of shape (K, 1 + C) have a row for each user: the received file, then the C cached files.
"""

import abc
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from d2denv.core.spaces import Observation
from d2denv.kernels.compiler import kernel
from d2denv.kernels.types import NO_FILE
from d2denv.support import checks
from d2denv.support.arrays import Bools, Floats, Ints
from d2denv.tasks.placement.observation import PRESENT, REQUESTS, list_files
from d2denv.tasks.placement.scenario import PlacementScenario
from d2denv.tasks.placement.simulator import features_in

from .estimators import PopularityEstimator


class ScoringRule(abc.ABC):
    """A rule with memory. Call it once per phase, and call `reset` before each episode.

    It reads only `positions`, `cached` and `received` from the observation.

    Args:
        scenario: The environment's scenario.
        estimator: Estimates the popularity, as a `DecayingCounts` does.
        margin: The received file's score must exceed this many times the cached file's.

    Raises:
        ValueError: If a setting is out of its range.
    """

    def __init__(
        self, scenario: PlacementScenario, estimator: PopularityEstimator, margin: float = 1.0
    ) -> None:
        checks.instance_of("scenario", scenario, PlacementScenario)
        if not (hasattr(estimator, "update") and hasattr(estimator, "reset")):
            raise checks.bad_value("estimator", estimator, "a DecayingCounts or a BayesFilter")
        self._scenario = scenario
        self._estimator = estimator
        self._margin = checks.number("margin", margin, 1e-9, 1e9)

    def reset(self) -> None:
        """Forget the last episode."""
        self._estimator.reset()

    def __call__(self, observation: Observation) -> Ints:
        """Decide one phase.

        Args:
            observation: The observation of one `D2DCachePlacement-v0`.

        Returns:
            (num_users,) the action.

        Raises:
            ValueError: If the observation does not fit the rule's scenario.
        """
        scenario = self._scenario
        is_mapping = isinstance(observation, Mapping)
        if not is_mapping or np.shape(observation.get("received", 0)) != (scenario.num_users,):
            wanted = f"one of {scenario.env_id} with num_users={scenario.num_users}"
            raise checks.bad_value("observation", observation, wanted)
        received = np.asarray(observation["received"], np.int64)
        cached = np.asarray(observation["cached"], np.int64).reshape(len(received), -1)
        files, largest = list_files(received, cached)
        if largest >= scenario.num_files:
            raise ValueError(f"file {largest} is beyond the rule's num_files={scenario.num_files}")
        popularity = self._estimator.update(received, cached)[files]
        return self._action(positions_m_in(observation, scenario), files, popularity)

    def _action(self, position_m: Floats, files: Ints, popularity: Floats) -> Ints:
        """(K,) the action. Here all users decide at once, from the caches as they are."""
        scores = self._scores(position_m, files, popularity)
        return _replace_worst(files != NO_FILE, scores, self._margin)

    @abc.abstractmethod
    def _scores(self, position_m: Floats, files: Ints, popularity: Floats) -> Floats:
        """(K, 1 + C) the score of each of `files`, whose `popularity` has the same shape."""


def positions_m_in(observation: Observation, scenario: PlacementScenario) -> Floats:
    """(K, 2) the positions of the users."""
    return observation["positions"].reshape(-1, 2).astype(np.float64) * scenario.cell_side_m


def files_in(observation: Observation) -> Ints:
    """(K, 1 + C) the files. A received file that its user holds already is `NO_FILE`."""
    received = np.asarray(observation["received"], np.int64)
    cached = np.asarray(observation["cached"], np.int64).reshape(len(received), -1)
    return list_files(received, cached)[0]


def popularity_in(
    observation: Observation, popularity: ArrayLike | None, prior: float, trust: float
) -> Floats:
    """(K, 1 + C) the given `popularity` of each file, or else its count in the observation."""
    if popularity is None:
        requests = 10.0 ** features_in(observation)[..., REQUESTS].astype(np.float64) - 1.0
        if checks.number("trust", trust, 0.0, 1e9):
            files = files_in(observation) - NO_FILE
            requests += trust * np.bincount(files[:, 1:].ravel(), minlength=files.max() + 1)[files]
        return requests + checks.number("prior", prior, 0.0, 1e9)
    given = checks.real_array("popularity", popularity)
    shape = observation["request_counts"].shape
    if given.shape != shape:
        raise ValueError(f"popularity must have shape {shape}, got {given.shape}")
    return given[files_in(observation)]


def action_for(observation: Observation, scores: Floats, margin: float = 1.0) -> Ints:
    """The action that follows from (K, 1 + C) scores."""
    present = features_in(observation)[..., PRESENT] > 0
    return _replace_worst(present, scores, checks.number("margin", margin, 1e-9, 1e9))


@kernel
def _replace_worst(present: Bools, scores: Floats, margin: float) -> Ints:
    """Store the received file in an empty slot, or for the worst file if it scores higher."""
    action = np.zeros(len(scores), np.int64)
    for user in range(len(scores)):
        worst = 1
        lowest = np.inf
        for column in range(1, scores.shape[1]):
            score = scores[user, column] if present[user, column] else -np.inf
            if score < lowest:
                worst = column
                lowest = score
        if present[user, 0] and scores[user, 0] > margin * lowest:
            action[user] = worst
    return action
