"""Users who are the nodes of `node_gains`. Their distances follow from the gains.

Walls make the distance on a map a poor guide to who can help whom, and many nodes have no position
at all. So the features of `observation` are measured again here, with `node_distances`.
"""

import numpy as np

from ...core.batch import PhaseBatch
from ...core.propagation import NodePropagation, node_distances, propagation_of
from ...kernels.compiler import kernel
from ...kernels.types import NO_FILE, Users
from ...model.network import Network
from ...readers.nodes.in_use import nodes_of_users
from ...support.arrays import Floats, Floats32, Ints
from .dynamics import PlacementStates, users_in
from .movement import Movement
from .observation import (
    CLOSE_HOLDERS,
    CLOSE_RECEIVERS,
    CLOSE_USERS,
    FILE_FEATURES,
    HOLDERS,
    NEAREST,
    USERS,
    group_by_file,
    list_files,
)
from .scenario import PlacementScenario
from .stretches import Episode


class FixedNodes(Movement):
    """User i is node i, and never moves."""

    replaced_keywords = ("speed_m_per_phase", "phases_per_leg")

    def __init__(self, scenario: PlacementScenario, states: PlacementStates) -> None:
        super().__init__(scenario, states)
        assert scenario.nodes is not None
        self._nodes = scenario.nodes
        self._propagation = NodePropagation(scenario.delivery, self._nodes)
        distance = node_distances(scenario.delivery)
        closeness = np.square(np.maximum(1.0 - np.square(distance), 0.0))
        self._users_in_reach = (distance <= 1.0).sum(axis=1)
        self._closeness_of_users = closeness.sum(axis=1)

    @classmethod
    def fit(cls, scenario: PlacementScenario) -> PlacementScenario:
        propagation_of(scenario.delivery)  # its notes belong with those on reading the file
        return scenario

    @classmethod
    def changes(cls, scenario: PlacementScenario) -> bool:
        return False

    def start(self, row: int, episode: Episode, users: Users) -> None:
        self.states.position_m[row] = self._propagation.table.position_m

    def advance(self, batch: PhaseBatch, rows: Ints) -> None:
        pass

    def check_network(self, network: Network) -> None:
        chosen = nodes_of_users(self._nodes, network.user_names, len(network))
        if (chosen != np.arange(len(network))).any():
            raise ValueError("for placement, the network must list its users in the nodes' order")

    def network(self, row: int) -> Network:
        return self._propagation.network_of(users_in(self.states, row, -1))

    def correct_features(self, features: Floats32) -> None:
        distance = node_distances(self.scenario.delivery)
        states = self.states
        for row, flat in enumerate(features):
            files, _ = list_files(states.requested[row], states.cached[row])
            nearest, holders, close_holders, close_receivers = measure_copies(distance, files)
            own = flat.reshape(*files.shape, FILE_FEATURES)
            own[..., NEAREST] = nearest / 2.0
            for column, count in (
                (HOLDERS, holders),
                (CLOSE_HOLDERS, close_holders),
                (CLOSE_RECEIVERS, close_receivers),
                (USERS, self._users_in_reach[:, None]),
                (CLOSE_USERS, self._closeness_of_users[:, None]),
            ):
                own[..., column] = np.log10(1.0 + count)
            own[files == NO_FILE] = 0.0


@kernel
def measure_copies(distance: Floats, files: Ints) -> Floats:
    """Describe the other copies of each of the (K, 1 + C) `files`.

    Distances are taken from the other holders to the user, and from the user to other receivers.

    Args:
        distance: (K, K), from `node_distances`.
        files: Each user's received file and cached files.

    Returns:
        (4, K, 1 + C): the help distances to the nearest other holder, 2 at most; the other holders
        in reach; and the closeness, within two help distances, of other holders and of other
        users who have just received the file.
    """
    start, users, columns = group_by_file(files, files.max(), np.arange(len(files)))
    found = np.zeros((4, files.shape[0], files.shape[1]))
    found[0] = 2.0
    for entry in range(len(users)):
        user = users[entry]
        column = columns[entry]
        group = 2 * files[user, column]
        for other in range(start[group], start[group + 2]):
            holds = other < start[group + 1]
            apart = distance[users[other], user] if holds else distance[user, users[other]]
            closeness = max(1.0 - apart * apart / 4.0, 0.0)
            found[2 if holds else 3, user, column] += closeness * closeness
            if holds:
                found[0, user, column] = min(found[0, user, column], apart)
                found[1, user, column] += apart <= 1.0
    return found
