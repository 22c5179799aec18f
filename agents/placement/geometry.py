"""What a copy of a file would add where its user stands, whatever the file's popularity.

Positions and distances are divided by the side of the cell. r is the help distance, K the number
of users and C the size of a cache.
"""

import math
from collections.abc import Mapping

import numpy as np

from d2denv.baselines.placement.neighbours import (
    LinkModel,
    Neighbours,
    neighbours_within,
    reflected,
)
from d2denv.baselines.placement.proximity import link_gains
from d2denv.kernels.compiler import kernel
from d2denv.kernels.helpers import squared_m2
from d2denv.support.arrays import Floats, Floats32, Ints
from d2denv.tasks.placement.movement import is_absent
from d2denv.tasks.placement.observation import group_by_file

# Links are valued where the users will be in this many phases, if they keep their last step.
_LINK_LOOKAHEAD = 2.0
# The other copies of a file are described for each of these numbers of phases ahead.
_COPY_LOOKAHEADS = (1.0, 5.0, 12.0)
# The `LinkModel` has fall = (n - 4) / 12, where n is the mean number of users within r of a user,
# itself included. That is about what tuning finds for the proximity rule from 100 to 1,000 users.
_USERS_WITHOUT_FALL = 4.0
_USERS_PER_FALL = 12.0
_LEAST_GAIN = -0.9

# The columns. The first five are ln(1 + x) of a sum over the users who have no nearer holder.
GAIN = 0  # the worth of the copy's links, minus 80% of that of the links which they displace
_GAIN_IF_LONG_LINKS_PAY = 1  # the same with 100%, and with a third of the exponent
_GAIN_IF_SHORT_LINKS_PAY = 2  # and with three times the exponent
LOAD = 3  # the worth of the copy's links
_NEWLY_COVERED = 4  # the users whom no other holder reaches
_OTHER_COPIES = slice(5, 14)  # three columns of `_describe_other_copies` for each lookahead
NEIGHBOURS = 14  # ln(1 + the other users within r)
_USER_COLUMNS = slice(NEIGHBOURS, NEIGHBOURS + 5)
GEOMETRY_FEATURES = _USER_COLUMNS.stop


class Geometry:
    """Describes the copies in each phase of one episode. It remembers the last positions."""

    def __init__(self) -> None:
        self._position: Floats | None = None
        self._neighbours: Neighbours | None = None

    def update(self, position: Floats, files: Ints, help_distance: float) -> Floats32:
        """Return (K, 1 + C, GEOMETRY_FEATURES) for (K, 2) positions and (K, 1 + C) files."""
        last = position if self._position is None else self._position
        self._position = position.copy()
        is_present = ~is_absent(position, 1.0)
        step = np.where(is_absent(last, 1.0)[:, None], 0.0, position - last)
        if is_present.all():
            return self._describe(position, step, files, help_distance)
        features = np.zeros((*files.shape, GEOMETRY_FEATURES), np.float32)
        if is_present.any():
            present = position[is_present], step[is_present], files[is_present]
            features[is_present] = self._describe(*present, help_distance)
        return features

    def _describe(
        self, position: Floats, step: Floats, files: Ints, help_distance: float
    ) -> Floats32:
        ahead = reflected(position + _LINK_LOOKAHEAD * step, 1.0)
        neighbours = neighbours_within(ahead, help_distance)
        if neighbours is not self._neighbours:
            self._neighbours = neighbours
            self._links = _link_models(neighbours)
            self._users = _describe_users(ahead, neighbours, help_distance)
        features = np.empty((GEOMETRY_FEATURES, *files.shape), np.float32)
        for column, (worth, overlap) in self._links.items():
            features[column] = link_gains(neighbours, files, worth, overlap)
        links = features[: len(self._links)]
        # A gain is negative if the copy only turns its own user's short link into a self hit.
        np.log1p(np.maximum(links, _LEAST_GAIN), out=links)
        other_copies = features[_OTHER_COPIES].reshape(len(_COPY_LOOKAHEADS), -1, *files.shape)
        if step.any():
            for columns, phases in zip(other_copies, _COPY_LOOKAHEADS, strict=True):
                later = reflected(position + phases * step, 1.0)
                columns[:] = _describe_other_copies(later, files, help_distance)
        else:
            other_copies[:] = _describe_other_copies(position, files, help_distance)
        features[_USER_COLUMNS][:-1] = self._users[..., None]
        features[-1] = np.log1p(20.0 * np.hypot(*step.T) / help_distance)[:, None]
        return np.moveaxis(features, 0, -1)


def _link_models(neighbours: Neighbours) -> Mapping[int, tuple[Floats, float]]:
    """Return each column's `worth` and `overlap` for `link_gains`."""
    in_reach = len(neighbours.users) / (len(neighbours.start) - 1)
    fall = max(in_reach - _USERS_WITHOUT_FALL, 1.0) / _USERS_PER_FALL
    slow = LinkModel(1.0, min(fall / 3.0, 100.0), 1.0).worth(neighbours)
    usual = slow * slow * slow
    return {
        GAIN: (usual, 0.8),
        _GAIN_IF_LONG_LINKS_PAY: (slow, 1.0),
        _GAIN_IF_SHORT_LINKS_PAY: (usual * usual * usual, 1.0),
        LOAD: (usual, 0.0),
        _NEWLY_COVERED: ((slow > 0.0).astype(np.float64), 1.0),
    }


def _describe_users(position: Floats, neighbours: Neighbours, help_distance: float) -> Floats:
    """Return (4, K): how many users are near, and how far each user is from the crowd's centre.

    Interference reaches far, so a link at the edge of the crowd suffers less of it.
    """
    log_neighbours = np.log(np.diff(neighbours.start))
    off_centre_squared = np.square(position - position.mean(0)).sum(1)
    spread_squared = off_centre_squared.mean() + help_distance**2
    shared = log_neighbours.mean(), math.log(len(position))
    columns = log_neighbours, *shared, off_centre_squared / spread_squared
    return np.stack(np.broadcast_arrays(*columns))


@kernel
def _describe_other_copies(position: Floats, files: Ints, help_distance: float) -> Floats:
    """Return (3, K, 1 + C): where each file's other holders and receivers are.

    Row 0 is the distance to the nearest other holder, divided by 2r and at most 1. Row 1 is
    ln(1 + x) for the sum x of (1 - (distance / 2r)^2)^2 over the other holders within 2r. Row 2 is
    the same for the other users who have just received the file, and who may store it too.
    """
    start, users, columns = group_by_file(files, files.max(), np.arange(len(files)))
    x = position[:, 0][users] / (2.0 * help_distance)
    y = position[:, 1][users] / (2.0 * help_distance)
    found = np.zeros((3, *files.shape))
    for entry in range(len(users)):
        for has_received in range(2):
            group = 2 * files[users[entry], columns[entry]] + has_received
            least = 1.0
            closeness = 0.0
            for other in range(np.uint64(start[group]), np.uint64(start[group + 1])):
                apart = min(squared_m2(x[entry], y[entry], x[other], y[other]), 1.0)
                apart = 1.0 if other == np.uint64(entry) else apart
                least = min(least, apart)
                closeness += (1.0 - apart) * (1.0 - apart)
            if closeness > 0.0:
                found[1 + has_received, users[entry], columns[entry]] = math.log(1.0 + closeness)
            if not has_received:
                found[0, users[entry], columns[entry]] = math.sqrt(least)
    return found
