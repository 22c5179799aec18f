"""`UnderlayProblem`: the gains and the link budget of one cell, which is what a method is given."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ...model.problem import read_only
from ...support import checks
from ...support.arrays import Floats, Ints
from . import rules
from .scenario import MAX_WEIGHT, UnderlayScenario, checked_levels

GAIN_NAMES = ("gain", "station_gain", "cellular_gain", "uplink_gain")
# Products of a few such values stay within floating point.
_SMALLEST = 1e-40
_LARGEST = 1e30
_DEFAULT = UnderlayScenario().link_budget


class UnderlayProblem:
    """Pairs beside cellular users, in linear units. Immutable.

    With L levels, an action has one whole number for each pair: 0 for silence, or
    1 + band * L + level. The defaults are those of `D2DUnderlay-v0`.

    Args:
        gain: (bands, pairs, pairs) power gains; gain[b, i, j] goes on band b from the transmitter
            of pair i to the receiver of pair j.
        station_gain: (bands, pairs), from each transmitter to the base station.
        cellular_gain: (bands, pairs), from each band's cellular user to each receiver.
        uplink_gain: (bands,), from each band's cellular user to the base station.
        noise_w: The noise power in one band.
        cellular_power_w: The power of every cellular user.
        min_cellular_sinr: The SINR that the repair secures for a cellular user.
        cellular_weight: What one bit/s/Hz of a cellular user adds to the reward.
        power_levels_w: (L,) the powers among which a pair chooses, the lowest first.

    Raises:
        ValueError: An argument has the wrong shape, or a value out of its range.

    Examples:
        >>> from d2denv import UnderlayProblem
        >>> problem = UnderlayProblem([[[1e-9]]], [[1e-13]], [[1e-13]], [1e-12])
        >>> problem.rewards([[0], [1], [3]]).round(1).tolist()  # silence, 5 dBm and 23 dBm
        [5.7, 12.6, 16.2]
    """

    is_weighted = False
    """The rates of all pairs count alike."""

    def __init__(
        self,
        gain: ArrayLike,
        station_gain: ArrayLike,
        cellular_gain: ArrayLike,
        uplink_gain: ArrayLike,
        *,
        noise_w: float = _DEFAULT["noise_w"],
        cellular_power_w: float = _DEFAULT["cellular_power_w"],
        min_cellular_sinr: float = _DEFAULT["min_cellular_sinr"],
        cellular_weight: float = _DEFAULT["cellular_weight"],
        power_levels_w: ArrayLike = _DEFAULT["power_levels_w"],
    ) -> None:
        self._gains = _joined_gains(gain, station_gain, cellular_gain, uplink_gain)
        self._budget = budget_array(
            noise_w, cellular_power_w, min_cellular_sinr, cellular_weight, power_levels_w
        )
        self._mean_gains: Floats | None = None

    @classmethod
    def of_arrays(cls, all_gains: Floats, budget: Floats, mean_gains: Floats | None = None) -> Self:
        """Make a problem of arrays as its attributes hold them, without a check or a copy.

        Args:
            all_gains: (bands, pairs + 1, pairs + 1) float64, in C order.
            budget: (4 + L,) float64.
            mean_gains: The shape of `all_gains`, or None.
        """
        problem = cls.__new__(cls)
        problem._gains, problem._budget, problem._mean_gains = all_gains, budget, mean_gains
        return problem

    @property
    def all_gains(self) -> Floats:
        """(bands, pairs + 1, pairs + 1) `gain`, with each band's uplink as one more link."""
        return read_only(self._gains)

    @property
    def mean_gains(self) -> Floats | None:
        """`all_gains` before shadowing, fading and estimation error; None if that is unknown."""
        return None if self._mean_gains is None else read_only(self._mean_gains)

    @property
    def gain(self) -> Floats:
        """(bands, pairs, pairs) gains from the row's transmitter to the column's receiver."""
        return self.all_gains[:, :-1, :-1]

    @property
    def station_gain(self) -> Floats:
        """(bands, pairs) power gains from each transmitter to the base station."""
        return self.all_gains[:, :-1, -1]

    @property
    def cellular_gain(self) -> Floats:
        """(bands, pairs) power gains from each band's cellular user to each receiver."""
        return self.all_gains[:, -1, :-1]

    @property
    def uplink_gain(self) -> Floats:
        """(bands,) power gains from each band's cellular user to the base station."""
        return self.all_gains[:, -1, -1]

    @property
    def budget(self) -> Floats:
        """(4 + L,) the five arguments from `noise_w` to `power_levels_w`, as kernels read them."""
        return read_only(self._budget)

    @property
    def noise_w(self) -> float:
        """The noise power in one band."""
        return float(self._budget[rules.NOISE_W])

    @property
    def cellular_power_w(self) -> float:
        """The power of every cellular user."""
        return float(self._budget[rules.CELLULAR_POWER_W])

    @property
    def min_cellular_sinr(self) -> float:
        """The SINR that the repair secures for a cellular user."""
        return float(self._budget[rules.MIN_CELLULAR_SINR])

    @property
    def cellular_weight(self) -> float:
        """What one bit/s/Hz of a cellular user adds to the reward."""
        return float(self._budget[rules.CELLULAR_WEIGHT])

    @property
    def power_levels_w(self) -> Floats:
        """(L,) the powers among which a pair chooses, the lowest first."""
        return self.budget[rules.FIRST_LEVEL_W :]

    @property
    def weights(self) -> Floats:
        """(pairs,) each pair's weight in the reward, which is 1."""
        return np.ones(len(self))

    @property
    def num_pairs(self) -> int:
        """The number of pairs, which is also `len(problem)`."""
        return int(self._gains.shape[1]) - 1

    @property
    def num_bands(self) -> int:
        """The number of bands."""
        return len(self._gains)

    @property
    def num_levels(self) -> int:
        """The number of power levels, L."""
        return len(self._budget) - rules.FIRST_LEVEL_W

    @property
    def num_choices(self) -> int:
        """The number of actions of one pair: silence, and each level on each band."""
        return 1 + self.num_bands * self.num_levels

    def outcomes(self, actions: ArrayLike) -> rules.Outcomes:
        """Repair and score actions on this problem's gains, as the environment does.

        Args:
            actions: (m, pairs), one action in each row.

        Returns:
            The rewards, the repaired actions, the rates and the SINRs, each with m rows.

        Raises:
            ValueError: The actions have another shape, or a value that they cannot take.
        """
        shape = checks.shape_of_rows("actions", actions, len(self))
        checked: Ints = checks.whole_array("actions", actions, shape, 0, self.num_choices - 1)
        cells = np.zeros(len(checked), np.int64)
        return rules.score(self._gains[None], self._budget[None], cells, checked)

    def rewards(self, actions: ArrayLike) -> Floats:
        """Return the reward of each of m actions, (m,).

        Args:
            actions: (m, pairs), as for `outcomes`.
        """
        return self.outcomes(actions).reward

    def agrees(self, name: str, value: ArrayLike) -> bool:
        """Return whether a part of the link budget has this value, up to rounding.

        Args:
            name: An attribute, such as "noise_w".
            value: What it is compared with.
        """
        own = getattr(self, name)
        return np.shape(own) == np.shape(value) and np.allclose(own, value, rtol=1e-6, atol=0.0)

    def __len__(self) -> int:
        return self.num_pairs

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, UnderlayProblem):
            return NotImplemented
        same_gains = np.array_equal(self._gains, other._gains)
        return same_gains and np.array_equal(self._budget, other._budget)

    def __hash__(self) -> int:
        return hash(tuple(self.uplink_gain.tolist()))

    def __repr__(self) -> str:
        sizes = f"{len(self)} pairs, {self.num_bands} bands, {self.num_levels} levels"
        return f"UnderlayProblem({sizes})"


def budget_array(
    noise_w: float,
    cellular_power_w: float,
    min_cellular_sinr: float,
    cellular_weight: float,
    power_levels_w: ArrayLike,
) -> Floats:
    """Check a link budget, and return it in the order that `rules` names."""
    return np.array(
        [
            checks.number("noise_w", noise_w, _SMALLEST, _LARGEST),
            checks.number("cellular_power_w", cellular_power_w, _SMALLEST, _LARGEST),
            checks.number("min_cellular_sinr", min_cellular_sinr, 0.0, _LARGEST),
            checks.number("cellular_weight", cellular_weight, 0.0, MAX_WEIGHT),
            *checked_levels("power_levels_w", power_levels_w, _SMALLEST, _LARGEST),
        ]
    )


def _joined_gains(*given: ArrayLike) -> Floats:
    """Check the four arrays of `GAIN_NAMES`, and join them into one."""
    arrays = list(map(checks.real_array, GAIN_NAMES, given))
    shape = arrays[0].shape
    if len(shape) != 3 or shape[1] != shape[2] or 0 in shape:
        raise ValueError(f"gain must have shape (bands, pairs, pairs), got {shape}")
    joined = np.empty((shape[0], shape[1] + 1, shape[1] + 1))
    parts = joined[:, :-1, :-1], joined[:, :-1, -1], joined[:, -1, :-1], joined[:, -1, -1]
    for name, array, part in zip(GAIN_NAMES, arrays, parts, strict=True):
        if array.shape != part.shape:
            raise ValueError(
                f"{name} must have shape {part.shape}, because gain has {shape[0]} bands and "
                f"{shape[1]} pairs, got {array.shape}"
            )
        allowed = f"a linear power gain from 0 to {_LARGEST:g} (for dB, pass 10 ** (dB / 10))"
        checks.all_entries(name, array, (array >= 0.0) & (array <= _LARGEST), allowed)
        part[...] = array
    return joined
