"""`NodeGains`: measured or ray-traced gains from node to node, in place of a path-loss formula."""

import functools
import hashlib
import json
import os
import pkgutil
import warnings
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self, TypedDict, cast

import numpy as np
from numpy.typing import ArrayLike

from ..support import checks
from ..support.arrays import Floats
from .problem import read_only

MAX_NODES = checks.MAX_LINKS
_LARGEST_GAIN = 1e10
# This layer may not import the readers, so it finds this one by name.
_READER = "d2denv.readers:read_node_gains"


class NodeGainsRecord(TypedDict):
    """What saved results, agents and checkpoints keep of the gains."""

    path: str | None
    sha256: str
    """The checksum of the file, or of the arrays if there is no file."""
    options: dict[str, object]
    """The options with which the file was read."""
    nodes: int
    missing_pairs: int
    """The number of directed pairs without a path."""
    has_positions: bool


class _Nodes(NamedTuple):
    gain: Floats
    names: tuple[str, ...] | None
    position_m: Floats | None


class NodeGains:
    """The power gains between K nodes, for the keyword `node_gains`. Immutable.

    `d2denv.readers.read_node_gains` makes one from a file.

    Args:
        gain: (K, K) linear power gains, from the row's node to the column's node. 0 or NaN means
            that there is no path. The diagonal is ignored.
        names: (K,) the nodes' names, by which the users of a `Network` find their nodes.
        position_m: (K, 2) the nodes' x and y, for pictures and observations. A third column, the
            height, is ignored. Positions have no effect on the links.

    Raises:
        ValueError: An argument has the wrong shape, or a value out of its range.

    Examples:
        >>> import gymnasium as gym
        >>> import d2denv
        >>> nodes = d2denv.NodeGains([[0, 1e-7], [2e-7, 0]], names=["ann", "bob"])
        >>> gym.make("D2DCache-v0", node_gains=nodes).unwrapped.scenario.num_users
        2
    """

    def __init__(
        self,
        gain: ArrayLike,
        names: Sequence[str] | None = None,
        position_m: ArrayLike | None = None,
    ) -> None:
        matrix = _checked_gain(gain)
        count = len(matrix)
        self._nodes = _Nodes(
            matrix,
            None if names is None else _checked_names(names, count),
            None if position_m is None else _checked_positions(position_m, count),
        )
        self._record = NodeGainsRecord(
            path=None,
            sha256=_checksum(self._nodes),
            options={},
            nodes=count,
            missing_pairs=count * (count - 1) - int(np.count_nonzero(matrix)),
            has_positions=position_m is not None,
        )

    @classmethod
    def of(cls, value: object) -> "NodeGains":
        """Convert a value of the keyword `node_gains`.

        Args:
            value: A `NodeGains`, an array, a file's path, or what `record` returned. A record's
                file is read only when the gains are needed, so saved results open without it.

        Raises:
            ValueError: The value is none of these, or its file cannot be read.
        """
        if isinstance(value, NodeGains):
            return value
        if isinstance(value, str | os.PathLike):
            return cast(NodeGains, pkgutil.resolve_name(_READER)(value))
        if not isinstance(value, Mapping):
            return cls(cast(ArrayLike, value))
        if value.keys() != NodeGainsRecord.__required_keys__:
            raise checks.bad_value("node_gains", value, "a path, an array or a NodeGains")
        unread = object.__new__(cls)
        unread._record = cast(NodeGainsRecord, dict(value))
        return unread

    def from_file(self, path: str, sha256: str, options: Mapping[str, object]) -> Self:
        """Return the same gains, marked as the content of a file.

        Args:
            path: The file.
            sha256: Its checksum.
            options: The keywords with which `read_node_gains` reads it.
        """
        marked = object.__new__(type(self))
        marked._nodes = self._nodes
        marked._record = self._record | {"path": path, "sha256": sha256, "options": dict(options)}
        return marked

    @property
    def gain(self) -> Floats:
        """(K, K) linear power gains. The diagonal, and each pair without a path, holds 0."""
        return read_only(self._nodes.gain)

    @property
    def names(self) -> tuple[str, ...] | None:
        """(K,) the nodes' names, if they have any."""
        return self._nodes.names

    @property
    def position_m(self) -> Floats | None:
        """(K, 2) the nodes' x and y, if they are known."""
        position_m = self._nodes.position_m
        return None if position_m is None else read_only(position_m)

    @property
    def path(self) -> str | None:
        """The file that the gains were read from, if any."""
        return self._record["path"]

    def record(self) -> NodeGainsRecord:
        """Return the file's path, checksum and options, and a summary of it, as JSON values."""
        return self._record | {"options": dict(self._record["options"])}

    @functools.cached_property
    def _nodes(self) -> _Nodes:
        """Read the file of a record. All other instances have this attribute from the start."""
        if self.path is None:
            raise ValueError("node_gains was an array, of which only the checksum was saved")
        with warnings.catch_warnings(action="ignore"):  # the first reading gave the notes
            found: NodeGains = pkgutil.resolve_name(_READER)(self.path, **self._record["options"])
        if found != self:
            raise ValueError(f"{self.path}: the file has changed since its checksum was saved")
        return found._nodes

    def __len__(self) -> int:
        return self._record["nodes"]

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, NodeGains):
            return NotImplemented
        return self._record | {"path": None} == other._record | {"path": None}

    def __hash__(self) -> int:
        return hash(self._record["sha256"])

    def __repr__(self) -> str:
        return f"NodeGains({len(self):,} nodes of {self.path or 'an array'})"

    def __str__(self) -> str:
        return os.path.basename(self.path or "an array")

    def __deepcopy__(self, memo: object) -> Self:
        return self  # Gymnasium copies an environment's keywords


class PendingPath(str):
    """A path from the command line. It is read once the flags that say how are known too."""


NodeGainsSource = NodeGains | str | os.PathLike[str] | Floats


def _checked_gain(gain: ArrayLike) -> Floats:
    matrix = checks.real_array("node_gains", gain)
    if matrix.ndim != 2 or not 2 <= matrix.shape[0] == matrix.shape[1] <= MAX_NODES:
        raise ValueError(
            f"node_gains must have shape (nodes, nodes) with 2 to {MAX_NODES:,} nodes, "
            f"got {matrix.shape}"
        )
    np.fill_diagonal(matrix, 0.0)
    matrix[np.isnan(matrix)] = 0.0
    allowed = f"a linear power gain from 0 to {_LARGEST_GAIN:g}; from dB, take 10 ** (dB / 10)"
    checks.all_entries("node_gains", matrix, (matrix >= 0.0) & (matrix <= _LARGEST_GAIN), allowed)
    return matrix


def _checked_names(names: Sequence[str], count: int) -> tuple[str, ...]:
    texts = tuple(map(str, names))
    if len(texts) != count or len(set(texts)) != count:
        raise checks.bad_value("names", names, f"{count} different names, one for each node")
    return texts


def _checked_positions(position_m: ArrayLike, count: int) -> Floats:
    array = checks.real_array("position_m", position_m)
    if array.shape not in ((count, 2), (count, 3)):
        raise ValueError(f"position_m must have shape ({count}, 2), got {array.shape}")
    is_near = np.abs(array) <= checks.MAX_COORDINATE_M
    checks.all_entries("position_m", array, is_near, f"within {checks.MAX_COORDINATE_M:g} m of 0")
    return np.ascontiguousarray(array[:, :2])


def _checksum(nodes: _Nodes) -> str:
    digest = hashlib.sha256(nodes.gain.data)
    positions = None if nodes.position_m is None else nodes.position_m.tolist()
    digest.update(json.dumps([nodes.names, positions]).encode())
    return digest.hexdigest()
