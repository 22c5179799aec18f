"""`Network`: users with their positions, caches and requests."""

from dataclasses import dataclass

import numpy as np

from ..kernels.types import NO_FILE, Users
from ..support import checks
from ..support.arrays import Bools, Floats, Ints
from ..support.units import MAX_DB, dbm_to_w, from_db
from .problem import read_only
from .scenario import Scenario

MAX_COORDINATE_M = checks.MAX_COORDINATE_M


@dataclass(frozen=True, eq=False)
class Network:
    """The K users of one delivery phase. Files are numbered from 0, and -1 means no file.

    Each attribute is an argument. Arrays may be given as lists, and become read-only copies.

    Raises:
        ValueError: An argument has the wrong shape, or a value out of its range.
    """

    position_m: Floats | None
    """(K, 2) each user's x and y. It may be None under `node_gains`."""
    cached: Ints
    """(K, cache size) the files that each user holds."""
    requested: Ints
    """(K,) the file that each user wants."""
    min_sinr_db: Floats | None = None
    """(K,) each user's minimum SINR as a receiver. None or NaN means the scenario's."""
    max_power_dbm: Floats | None = None
    """(K,) each user's power limit as a transmitter. None or NaN means the scenario's."""
    user_names: tuple[str, ...] | None = None
    """(K,) each user's name. Under `node_gains` it says which node the user is."""
    file_names: tuple[str, ...] | None = None
    """The name of each file number, for display only."""

    def __post_init__(self) -> None:
        if self.position_m is None:
            count = np.shape(checks.real_array("requested", self.requested))[:1] or (0,)
            checks.whole_number("the number of users", count[0], 1, checks.MAX_USERS)
        else:
            self._check_positions()
        for name, ndim in (("cached", 2), ("requested", 1)):
            files = self._per_user(name, ndim)
            good = (files >= NO_FILE) & (files < 2**53) & (files == np.floor(files))
            checks.all_entries(name, files, good, "a file number from 0, or -1 for none")
            object.__setattr__(self, name, read_only(files.astype(np.int64)))
        for name in ("min_sinr_db", "max_power_dbm"):
            if getattr(self, name) is not None:
                values_db = self._per_user(name, 1)
                good = ~(np.abs(values_db) > MAX_DB)
                checks.all_entries(name, values_db, good, f"from {-MAX_DB:g} to {MAX_DB:g}")
                object.__setattr__(self, name, read_only(values_db))
        if self.user_names is not None and len(self.user_names) != len(self):
            raise checks.bad_value("user_names", self.user_names, f"{len(self)} names")

    def positions_for(self, method: str) -> Floats:
        """Return `position_m`, (K, 2), to a method that cannot do without it.

        Args:
            method: What the message calls that method.

        Raises:
            ValueError: The users have no positions.
        """
        if self.position_m is None:
            raise ValueError(f"{method} needs the users' positions, and this network has none")
        return self.position_m

    def _check_positions(self) -> None:
        position_m = checks.real_array("position_m", self.position_m)
        if position_m.shape[1:] != (2,) or not 1 <= len(position_m) <= checks.MAX_USERS:
            raise ValueError(
                f"position_m must have shape (users, 2) with 1 to {checks.MAX_USERS:,} users, "
                f"got {position_m.shape}"
            )
        good = np.abs(position_m) <= MAX_COORDINATE_M
        checks.all_entries("position_m", position_m, good, f"within {MAX_COORDINATE_M:g} m of 0")
        object.__setattr__(self, "position_m", read_only(position_m))

    def _per_user(self, name: str, ndim: int) -> Floats:
        array = checks.real_array(name, getattr(self, name))
        if array.ndim != ndim or len(array) != len(self):
            expected = f"({len(self)},)" if ndim == 1 else f"({len(self)}, cache size)"
            raise ValueError(f"{name} must have shape {expected}, got {array.shape}")
        return array

    def __len__(self) -> int:
        return len(self.requested if self.position_m is None else self.position_m)


def holds_own_request(network: Network) -> Bools:
    """Return (K,) bools, true for the users who have the file that they want in their cache."""
    holds = (network.cached == network.requested[:, None]).any(axis=1)
    return np.asarray(holds & (network.requested != NO_FILE))


def kernel_users(network: Network, scenario: Scenario) -> Users:
    """Return the network as kernels take it. The scenario supplies the limits that it lacks."""

    def filled(values_db: Floats | None, default: float) -> Floats:
        return np.full(
            len(network), default if values_db is None else np.nan_to_num(values_db, nan=default)
        )

    return Users(
        np.zeros((len(network), 2)) if network.position_m is None else network.position_m.copy(),
        network.cached.copy(),
        network.requested.copy(),
        dbm_to_w(filled(network.max_power_dbm, scenario.max_power_dbm)),
        from_db(filled(network.min_sinr_db, scenario.min_sinr_db)),
    )
