"""Reading the help distance from an observation, so that an agent needs no scenario.

The observation gives a user's number n of neighbours within the help distance r, and their
closeness, c = the sum of (1 - (d / r)^2)^2. The neighbours are the n nearest users, so their
distances d are known, and c is a quadratic in 1 / r^2.
"""

import math

import numpy as np

from d2denv.support.arrays import Floats, Floats32
from d2denv.tasks.placement.movement import is_absent
from d2denv.tasks.placement.observation import CLOSE_USERS, USERS

# A help distance of this many cell sides reaches everyone, and makes every link a short one.
_LONGEST = 100.0


def help_distance_in(features: Floats32, position: Floats) -> float | None:
    """Return the help distance divided by the side of the cell, or None if it reaches nobody.

    Args:
        features: (K, 1 + C, FILE_FEATURES), the observation's features.
        position: (K, 2), the observation's positions.
    """
    user, column = np.unravel_index(features[..., USERS].argmax(), features.shape[:2])
    count = round(10.0 ** float(features[user, column, USERS]) - 1.0)
    if count == 0:
        return None
    closeness = 10.0 ** float(features[user, column, CLOSE_USERS]) - 1.0
    others = position[~is_absent(position, 1.0)]
    squared = np.sort(np.square(others - position[user]).sum(1))[1 : count + 1]
    shortfall = count - closeness
    if shortfall <= 0.0 or not squared.any():
        return _LONGEST
    discriminant = max(squared.sum() ** 2 - np.square(squared).sum() * shortfall, 0.0)
    return min(math.sqrt((squared.sum() + math.sqrt(discriminant)) / shortfall), _LONGEST)
