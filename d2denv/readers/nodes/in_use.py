"""Matches a network's users to the nodes of a `NodeGains`, and checks that the gains suit it."""

import difflib
import functools
import math
import warnings
from collections.abc import Sequence

import numpy as np

from ...model.node_gains import NodeGains
from ...support.arrays import Ints
from ..formats.text import ReaderNote
from ..matrices.labels import label_key
from ..matrices.units import HIGHEST_SNR_DB, LOWEST_SNR_DB

# Interference that is this far above the noise is too strong to leave out without a warning.
_NOTABLE_INR_DB = 10.0


def nodes_of_users(nodes: NodeGains, user_names: Sequence[str] | None, num_users: int) -> Ints:
    """Find each user's node. Some nodes may have no user.

    Names match without regard to case, and 7, 07 and 7.0 are the same name. If the nodes have no
    names, users that are named by numbers take the nodes with these numbers. Otherwise, if the
    nodes or the users have no names, they are matched in their order.

    Returns:
        (num_users,) each user's index among the nodes.

    Raises:
        ValueError: A user has no node, two users have the same node, or the match is ambiguous.
    """
    source = nodes.path or "node_gains"
    if user_names is not None:
        node_names = nodes.names or _numbers_of_nodes(source, user_names, len(nodes))
        if node_names is not None:
            return _by_name(source, user_names, node_names)
    if num_users != len(nodes):
        raise ValueError(
            f"{source} has {len(nodes):,} nodes, and there are {num_users:,} users; to match "
            "them, give both the same names, or give one user for each node"
        )
    if user_names is not None:
        message = f"{source}: its nodes have no names, so they are the users in their order"
        warnings.warn(message, ReaderNote, stacklevel=2)
    return np.arange(num_users)


def _numbers_of_nodes(source: str, user_names: Sequence[str], count: int) -> list[str] | None:
    """Number unnamed nodes from 0 or from 1, whichever fits the users' names; None if neither."""
    keys = set(map(label_key, user_names))
    numberings = [[str(first + node) for node in range(count)] for first in (0, 1)]
    fitting = [numbers for numbers in numberings if keys <= set(numbers)]
    if len(fitting) > 1:
        raise ValueError(
            f"{source}: its nodes have no names, and the users' numbers may count them from 0 or "
            "from 1; label the nodes, or list the first or the last of them among the users"
        )
    return fitting[0] if fitting else None


def _by_name(source: str, user_names: Sequence[str], node_names: Sequence[str]) -> Ints:
    exact = {name: node for node, name in enumerate(node_names)}
    alike = {label_key(name): node for name, node in exact.items()}
    user_of: dict[int, str] = {}
    for name in user_names:
        node = exact.get(name, alike.get(label_key(name)))
        if node is None:
            close = difflib.get_close_matches(name, node_names, n=3) or node_names[:3]
            raise ValueError(
                f"{source} has no node for the user {name!r}; its nodes have names such as "
                f"{', '.join(map(repr, close))}, which a table of users gives in its column user"
            )
        if node in user_of:
            raise ValueError(f"{source}: the users {user_of[node]!r} and {name!r} are one node")
        user_of[node] = name
    return np.array(list(user_of))


@functools.lru_cache(maxsize=4)
def note_doubts(nodes: NodeGains, help_gain: float, power_to_noise: float) -> None:
    """Warn of what may make the results wrong. The cache avoids repeating a warning.

    Args:
        nodes: The gains.
        help_gain: The least gain at which a helper is in reach.
        power_to_noise: The power limit divided by the noise, which is the SNR at a gain of 1.
    """
    if doubt := _doubt(nodes, help_gain, power_to_noise):
        warnings.warn(f"{nodes.path or 'node_gains'}: {doubt}", ReaderNote, stacklevel=2)


def _doubt(nodes: NodeGains, help_gain: float, power_to_noise: float) -> str | None:
    given = nodes.gain[nodes.gain > 0.0]
    in_reach = given[given >= help_gain]
    if not in_reach.size:
        help_gain_db = 10.0 * math.log10(help_gain)
        return f"no gain reaches {help_gain_db:.1f} dB, so nobody has a helper; lower help_gain_db"
    snr_db = 10.0 * math.log10(np.median(in_reach) * power_to_noise)
    if not LOWEST_SNR_DB <= snr_db <= HIGHEST_SNR_DB:
        return (
            f"the units look wrong: the median pair in reach has an SNR of {snr_db:.0f} dB. Give "
            "max_power_dbm, noise_dbm_per_hz and help_gain_db in the unit of the gains"
        )
    weakest_db = 10.0 * math.log10(given.min() * power_to_noise)
    has_gaps = given.size < len(nodes) * (len(nodes) - 1)
    if nodes.path is not None and has_gaps and weakest_db > _NOTABLE_INR_DB:
        return (
            "missing pairs cause no interference here, but even the weakest given pair arrives "
            f"{weakest_db:.0f} dB above the noise. If they were only too weak to measure, scores "
            "are too high; set max_power_dbm and noise_dbm_per_hz as in the measurement"
        )
    return None
