"""Matches the users of a network to the nodes of a `NodeGains`, by name."""

import difflib
import warnings
from collections.abc import Sequence

import numpy as np

from ...model.node_gains import NodeGains
from ...support.arrays import Ints
from ..formats.text import ReaderNote
from ..matrices.labels import label_key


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
