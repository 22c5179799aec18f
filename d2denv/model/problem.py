"""`LinkProblem`: the candidate links of one phase, which is what a scheduler is given."""

import math
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Literal, NoReturn, TypeVar, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..kernels.ranking import full_power_snr
from ..kernels.repair import conflict_matrix
from ..kernels.rules import POWER_RULES, PowerControl, PowerRule
from ..kernels.types import Links
from ..support import checks
from ..support.arrays import Bools, Floats, Ints

if TYPE_CHECKING:
    import networkx as nx

GraphKind = Literal["users", "conflicts", "interference"]
# Few schedulers read the mean gains, so an environment passes a function that computes them.
MeanGain = Floats | Callable[[], Floats | None] | None
Scalar = TypeVar("Scalar", bound=np.generic)

# Products of a few such values stay within floating point.
_SMALLEST = 1e-100
_LARGEST = 1e30


class UnsupportedWeightsError(ValueError):
    """A method that cannot take weights into account was given a weighted problem.

    If a reader took the weights from a file, the method warns instead, and runs without them.
    """


class LinkProblem:
    """Candidate links on one channel, in linear units. Immutable.

    Args:
        gain: (n, n) power gains; gain[i, j] goes from the transmitter of link i to the receiver
            of link j.
        noise_w: The noise power at the receivers, as one value or (n,).
        max_power_w: The transmitters' power limits, as one value or (n,).
        min_sinr: The SINR that a link needs to be served, as one value or (n,).
        tx: (n,) the user who sends on each link. Without `tx` and `rx` no user is shared.
        rx: (n,) the user who receives on each link.
        mean_gain: (n, n) the gains from path loss alone, if they are known. `==` ignores them.
        power_control: Admitted links get the paper's "max_min" powers, or send at "full" power.
        weights: (n,) what one bit/s/Hz of each link is worth, from 0 to 1e30; by default all 1.
            The reward is the weighted sum rate, the sum of weight * log2(1 + SINR). Weights do
            not change which sets are feasible, how a set is repaired, or the powers it gets.

    Raises:
        ValueError: An argument has the wrong shape, or a value out of its range.
    """

    __slots__ = ("_links", "_mean_gain", "_power_control", "_weights", "_weights_from_file")
    _links: Links
    _mean_gain: MeanGain
    _power_control: PowerControl
    _weights: Floats | None  # None if all are 1
    _weights_from_file: bool

    def __init__(
        self,
        gain: ArrayLike,
        noise_w: ArrayLike = 1e-14,
        max_power_w: ArrayLike = 0.1,
        min_sinr: ArrayLike = 1.0,
        tx: ArrayLike | None = None,
        rx: ArrayLike | None = None,
        mean_gain: ArrayLike | None = None,
        power_control: PowerControl = "max_min",
        weights: ArrayLike | None = None,
    ) -> None:
        checks.one_of("power_control", power_control, POWER_RULES)
        matrix = _gain_matrix("gain", gain)
        n = len(matrix)
        links = Links(
            matrix,
            _per_link("noise_w", noise_w, n),
            _per_link("max_power_w", max_power_w, n),
            _per_link("min_sinr", min_sinr, n, 1e-20, 1e20),
            *_link_users(tx, rx, n),
        )
        mean = None if mean_gain is None else _gain_matrix("mean_gain", mean_gain)
        if mean is not None and mean.shape != matrix.shape:
            raise ValueError(f"mean_gain must have gain's shape {matrix.shape}, got {mean.shape}")
        object.__setattr__(self, "_links", links)
        object.__setattr__(self, "_mean_gain", mean)
        object.__setattr__(self, "_power_control", power_control)
        object.__setattr__(self, "_weights", _unless_all_one(_checked_weights(weights, n)))
        object.__setattr__(self, "_weights_from_file", False)

    @property
    def gain(self) -> Floats:
        """(n, n) power gains, from the row's transmitter to the column's receiver."""
        return read_only(self._links.gain)

    @property
    def mean_gain(self) -> Floats | None:
        """(n, n) `gain` before shadowing, fading and estimation error; None if it is unknown."""
        if callable(self._mean_gain):
            object.__setattr__(self, "_mean_gain", self._mean_gain())
        return read_only(self._mean_gain) if isinstance(self._mean_gain, np.ndarray) else None

    @property
    def noise_w(self) -> Floats:
        """(n,) the noise power at each link's receiver."""
        return read_only(self._links.noise_w)

    @property
    def max_power_w(self) -> Floats:
        """(n,) the power limit of each link's transmitter."""
        return read_only(self._links.max_power_w)

    @property
    def min_sinr(self) -> Floats:
        """(n,) the SINR that each link needs to be served."""
        return read_only(self._links.min_sinr)

    @property
    def tx(self) -> Ints:
        """(n,) the user who sends on each link."""
        return read_only(self._links.tx)

    @property
    def rx(self) -> Ints:
        """(n,) the user who receives on each link."""
        return read_only(self._links.rx)

    @property
    def weights(self) -> Floats:
        """(n,) each link's weight in the weighted sum rate."""
        return read_only(kernel_weights(self))

    @property
    def is_weighted(self) -> bool:
        """Whether any weight differs from 1."""
        return self._weights is not None

    @property
    def snr(self) -> Floats:
        """(n,) each link's SNR at full power."""
        return full_power_snr(self._links)

    @property
    def inr(self) -> Floats:
        """(n, n) received power divided by noise, at full power. The diagonal holds the SNRs."""
        return self.gain * self.max_power_w[:, None] / self.noise_w

    @property
    def conflicts(self) -> Bools:
        """(n, n) true where two different links share a user."""
        return conflict_matrix(self._links.tx, self._links.rx)

    @property
    def power_control(self) -> PowerControl:
        """How admitted links get their powers."""
        return self._power_control

    @property
    def power_rule(self) -> PowerRule:
        """The kernels of `power_control`."""
        return POWER_RULES[self._power_control]

    def with_power_control(self, power_control: PowerControl) -> "LinkProblem":
        """Return the same links under another power rule.

        Args:
            power_control: "max_min" or "full".

        Raises:
            ValueError: There is no such rule.
        """
        checks.one_of("power_control", power_control, POWER_RULES)
        return problem_from(
            self._links, self._mean_gain, power_control, self._weights, self._weights_from_file
        )

    def with_weights(self, weights: ArrayLike | None) -> "LinkProblem":
        """Return the same links with other weights.

        Args:
            weights: (n,) values from 0 to 1e30, or None to make all weights 1.

        Raises:
            ValueError: The weights have the wrong shape, or one is out of range.
        """
        checked = _checked_weights(weights, len(self))
        return problem_from(self._links, self._mean_gain, self._power_control, checked)

    def to_networkx(self, graph: GraphKind = "users", *, min_inr: float = 0.0) -> "nx.Graph[int]":
        """Return the problem as a networkx graph. Attributes are Python numbers, in linear units.

        Each link carries `snr`, `gain`, `noise_w`, `max_power_w` and `min_sinr`. The links of a
        weighted problem carry their `weight` too.

        Args:
            graph: "users" is a `MultiDiGraph` of users, in which link i is the edge with key i.
                The other two have the links as nodes, with their `tx` and `rx`. "conflicts" is a
                `Graph` that joins links that share a user. "interference" is a `DiGraph` whose
                edge (i, j) has `gain[i, j]`, `inr[i, j]` and `conflict`.
            min_inr: "interference" leaves out edges with at most this INR, unless they conflict.

        Raises:
            ValueError: `graph` is unknown, or `min_inr` was given for another graph.
        """
        checks.one_of("graph", graph, get_args(GraphKind))
        min_inr = checks.number("min_inr", min_inr, 0.0, math.inf)
        if min_inr and graph != "interference":
            raise checks.bad_value("min_inr", min_inr, "left out unless graph is 'interference'")
        from . import graphs  # networkx is slow to import

        if graph == "interference":
            return graphs.interference_graph(self, min_inr)
        return graphs.user_graph(self) if graph == "users" else graphs.conflict_graph(self)

    def subset(self, chosen: ArrayLike) -> "LinkProblem":
        """Return the problem that has only some of the links, in their present order.

        Args:
            chosen: (n,) bools, true for the links to keep.

        Raises:
            ValueError: `chosen` is not one bool per link.
        """
        keep = checks.bits("chosen", chosen, (len(self),))
        gain, *per_link = self._links
        pairs = np.ix_(keep, keep)
        return problem_from(
            Links._make([gain[pairs], *(row[keep] for row in per_link)]),
            lambda: None if self.mean_gain is None else self.mean_gain[pairs],
            self._power_control,
            None if self._weights is None else self._weights[keep],
            self._weights_from_file,
        )

    def __len__(self) -> int:
        return len(self._links.tx)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, LinkProblem):
            return NotImplemented
        same_rule = self._power_control == other._power_control
        same_weights = np.array_equal(self.weights, other.weights)
        return same_rule and same_weights and all(map(np.array_equal, self._links, other._links))

    def __hash__(self) -> int:
        return hash(self.snr.tobytes())

    def __repr__(self) -> str:
        rule = f", power_control={self._power_control!r}" * (self._power_control != "max_min")
        return f"LinkProblem({len(self)} links{rule}{', weighted' * self.is_weighted})"

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"a LinkProblem is immutable; make a new one to change {name}")

    def __reduce__(self) -> tuple[object, ...]:
        weights = self._weights, self._weights_from_file
        return problem_from, (self._links, self.mean_gain, self._power_control, *weights)


def kernel_links(problem: LinkProblem) -> Links:
    """The problem's own arrays, for kernels, which must not write to them."""
    checks.instance_of("problem", problem, LinkProblem)
    return problem._links


def kernel_weights(problem: LinkProblem) -> Floats:
    """The problem's (n,) weights, for kernels, which must not write to them."""
    return np.ones(len(problem)) if problem._weights is None else problem._weights


def has_file_weights(problem: LinkProblem) -> bool:
    """Whether the problem is weighted only because a reader found weights in its file."""
    return problem.is_weighted and problem._weights_from_file


def as_read_from_file(problem: LinkProblem) -> LinkProblem:
    """Record in a problem that was just made that its weights came from a file, and return it."""
    object.__setattr__(problem, "_weights_from_file", True)
    return problem


def refuse_weights(problem: LinkProblem, method: str) -> LinkProblem:
    """Refuse a weighted problem. Every method that cannot use weights calls this first.

    A file may hold weights that its user never asked for, so those only get a warning.

    Returns:
        The problem without weights.

    Raises:
        UnsupportedWeightsError: The caller gave the problem weights. The message names `method`.
    """
    checks.instance_of("problem", problem, LinkProblem)
    if not problem.is_weighted:
        return problem
    cause = f"{method} cannot take the links' weights into account"
    if not has_file_weights(problem):
        raise UnsupportedWeightsError(
            f"{cause}; to let it ignore them, pass problem.with_weights(None)"
        )
    warnings.warn(
        f"{cause}, so it runs as if the file's weights were all 1; to leave them out everywhere, "
        "read the file with ignore_weights=True",
        stacklevel=2,
    )
    return problem.with_weights(None)


def problem_from(
    links: Links,
    mean_gain: MeanGain = None,
    power_control: PowerControl = "max_min",
    weights: Floats | None = None,
    weights_from_file: bool = False,
) -> LinkProblem:
    """Make a problem from copies of arrays that are known to be valid, without checking them."""
    problem = object.__new__(LinkProblem)
    object.__setattr__(
        problem, "_links", Links._make(np.array(array, order="C") for array in links)
    )
    object.__setattr__(problem, "_mean_gain", mean_gain)
    object.__setattr__(problem, "_power_control", power_control)
    object.__setattr__(problem, "_weights", _unless_all_one(weights))
    object.__setattr__(problem, "_weights_from_file", weights_from_file)
    return problem


def with_gain(problem: LinkProblem, gain: Floats) -> LinkProblem:
    """Return the same links with other (n, n) gains, which are clipped to the valid range."""
    bounded = np.minimum(gain, _LARGEST)
    np.fill_diagonal(bounded, np.maximum(bounded.diagonal(), _SMALLEST))
    links = problem._links._replace(gain=bounded)
    weights = problem._weights, problem._weights_from_file
    return problem_from(links, problem._mean_gain, problem._power_control, *weights)


def max_min_links(problem: LinkProblem, method: str) -> Links:
    """Return `kernel_links` for a `method` that needs max-min powers and takes no weights."""
    links = kernel_links(problem)
    if problem.power_control != "max_min":
        raise ValueError(
            f"{method} is for power_control='max_min', and does not apply to "
            f"{problem.power_control!r}"
        )
    refuse_weights(problem, method)
    return links


def read_only(array: NDArray[Scalar]) -> NDArray[Scalar]:
    """A view that refuses writes."""
    view = array.view()
    view.flags.writeable = False
    return view


def _gain_matrix(name: str, gain: ArrayLike) -> Floats:
    matrix = checks.real_array(name, gain)
    if matrix.shape == (0,):
        matrix = matrix.reshape(0, 0)
    if matrix.ndim != 2 or not matrix.shape[0] == matrix.shape[1] <= checks.MAX_LINKS:
        raise ValueError(
            f"{name} must have shape (n, n) with n at most {checks.MAX_LINKS:,}, got {matrix.shape}"
        )
    in_range = (matrix >= 0.0) & (matrix <= _LARGEST)
    checks.all_entries(name, matrix, in_range, f"a linear power gain from 0 to {_LARGEST:g}")
    direct = (matrix >= _SMALLEST) | ~np.eye(len(matrix), dtype=bool)
    checks.all_entries(name, matrix, direct, f"positive (at least {_SMALLEST:g}) on the diagonal")
    return matrix


def _per_link(
    name: str, value: ArrayLike, n: int, low: float = 1e-40, high: float = _LARGEST
) -> Floats:
    array = checks.real_array(name, value)
    if array.shape not in ((), (n,)):
        raise ValueError(f"{name} must be one value or have shape ({n},), got {array.shape}")
    good = (array >= low) & (array <= high)
    checks.all_entries(name, array, good, f"positive and linear, {low:g} to {high:g}")
    return np.full(n, array)


def _checked_weights(weights: ArrayLike | None, n: int) -> Floats | None:
    if weights is None:
        return None
    array = checks.real_array("weights", weights)
    if array.shape != (n,):
        raise ValueError(f"weights must have shape ({n},), one for each link, got {array.shape}")
    in_range = (array >= 0.0) & (array <= _LARGEST)
    checks.all_entries("weights", array, in_range, f"a number from 0 to {_LARGEST:g}")
    return array


def _unless_all_one(weights: Floats | None) -> Floats | None:
    """Copy the weights. Weights that are all 1 become None, to keep results bit-exact."""
    return None if weights is None or (weights == 1.0).all() else np.array(weights, order="C")


def _link_users(tx: ArrayLike | None, rx: ArrayLike | None, n: int) -> tuple[Ints, Ints]:
    if tx is None and rx is None:
        return np.arange(0, 2 * n, 2, dtype=np.int64), np.arange(1, 2 * n, 2, dtype=np.int64)
    if tx is None or rx is None:
        raise ValueError(
            f"tx and rx must be given together, got only {'rx' if tx is None else 'tx'}"
        )
    senders = _user_numbers("tx", tx, n)
    receivers = _user_numbers("rx", rx, n)
    checks.all_entries("rx", receivers, senders != receivers, "another user than the link's tx")
    return senders, receivers


def _user_numbers(name: str, value: ArrayLike, n: int) -> Ints:
    array = checks.real_array(name, value)
    if array.shape != (n,):
        raise ValueError(
            f"{name} must have shape ({n},), one user for each link, got {array.shape}"
        )
    good = (array >= 0) & (array < 2**53) & (array == np.floor(array))
    checks.all_entries(name, array, good, "a whole number of at least 0")
    return array.astype(np.int64)
