"""Every keyword of the environments, with its default and its limits."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Self, get_args

import numpy as np

from ..kernels.rules import POWER_RULES, PowerControl, PowerRule
from ..support import checks
from ..support.arrays import Floats
from ..support.units import MAX_DB, dbm_to_w, from_db
from .node_gains import NodeGains, NodeGainsSource, PendingPath
from .traces import Recorded

CachingName = Literal["zipf", "uniform", "most_popular", "cluster_optimal"]
PathLossName = Literal["log_distance", "free_space", "itu_1411"]
Caching = CachingName | Sequence[float] | Floats
PathLoss = PathLossName | Callable[[Floats], Floats]
LayoutFunction = Callable[[np.random.Generator], object]
LayoutFunctionOrName = str | LayoutFunction
Objective = Literal["throughput", "links"]

OBJECTIVES = get_args(Objective)
MAX_CACHE_ENTRIES = 10_000_000

_RANGES = {
    "cell_side_m": (1e-3, 1e7),
    "request_exponent": (0.0, 100.0),
    "caching_exponent": (0.0, 100.0),
    "help_distance_m": (0.0, 1e8),
    "min_sinr_db": (-MAX_DB, MAX_DB),
    "max_power_dbm": (-MAX_DB, MAX_DB),
    "noise_dbm_per_hz": (-300.0, 0.0),
    "bandwidth_hz": (1.0, 1e12),
    "carrier_hz": (1e3, 1e15),
    "path_loss_exponent": (0.0, 10.0),
    "shadowing_db": (0.0, 40.0),
    "csi_error_db": (0.0, 40.0),
}
_CHOICES: dict[str, tuple[str | None, ...]] = {
    "helper_rule": ("distance", "cluster"),
    "fading": (None, "rayleigh"),
    "on_infeasible": ("repair", "zero"),
    "power_control": tuple(POWER_RULES),
}
_CLUSTER_KEYWORDS = {"helper_rule": "cluster", "caching": "cluster_optimal"}


@dataclass(frozen=True, kw_only=True)
class BaseScenario:
    """The keywords of an environment, as the fields of a frozen dataclass that inherits from this.

    A subclass sets `env_id` and defines `delivery`. `register_env` then makes it an environment.
    """

    env_id: ClassVar[str]
    """The id of the environment that takes these keywords."""
    decides: ClassVar[str] = "links"
    """What an action chooses, such as "links" or "powers". An agent must choose the same."""
    also_takes: ClassVar[tuple[str, ...]] = ()
    """Other values of `decides`. An agent that chooses one of these can be scored here too."""

    drawn_noun: ClassVar[str] = "cell"
    """What messages call a network that the environment draws."""
    stored_noun: ClassVar[str] = "gain matrix"
    """What messages call a problem from a data set."""

    generator: LayoutFunctionOrName | None = None
    """Your own layouts, as module:function. From Python, also the function itself. It takes a NumPy
    random generator, and returns positions, a Network, a Layout or a LinkProblem."""

    def __post_init__(self) -> None:
        is_name = isinstance(self.generator, str) and ":" in self.generator
        if not (self.generator is None or is_name or callable(self.generator)):
            raise checks.bad_value("generator", self.generator, "a function, or module:function")

    @classmethod
    def from_keywords(cls, **keywords: Any) -> Self:
        """Make a scenario, with a helpful message for a misspelt keyword.

        Args:
            **keywords: Values for the fields.

        Raises:
            ValueError: A keyword is unknown, or its value is not allowed.
        """
        checks.known_keywords(keywords, [field.name for field in dataclasses.fields(cls)])
        return cls(**keywords)

    def keywords(self) -> dict[str, Any]:
        """Return the keywords that make this scenario, for `gym.make`."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def with_keywords(self, **keywords: object) -> Self:
        """Return a copy with some keywords changed.

        Args:
            **keywords: The new values.

        Raises:
            ValueError: A keyword is unknown, or its value is not allowed.
        """
        return self.from_keywords(**self.keywords() | keywords)

    def record(self) -> dict[str, Any]:
        """Return the keywords for a JSON file, in which a function or a file has only its name."""
        return {name: _for_json(value) for name, value in self.keywords().items()}

    def is_default(self, keyword: str) -> bool:
        """Return whether a keyword has its default value.

        Args:
            keyword: The name of a field.
        """
        return bool(getattr(self, keyword) == getattr(type(self), keyword))

    @property
    def delivery(self) -> "Scenario":
        """The rules by which each phase's links are scored."""
        raise NotImplementedError

    @property
    def headline(self) -> str:
        """The size of the network in words, for the title of a table."""
        return self._describe_size(f"{self.delivery.num_users} users")

    @property
    def reward_unit(self) -> str:
        """What the reward counts."""
        return "links" if self.delivery.objective == "links" else "bit/s/Hz"

    def _describe_size(self, size: str) -> str:
        return size if self.generator is None else f"your generator's layouts (at most {size})"

    def _check_count(self, name: str, limit: int) -> None:
        object.__setattr__(self, name, checks.whole_number(name, getattr(self, name), 1, limit))

    def _check_number(self, name: str, low: float, high: float) -> None:
        object.__setattr__(self, name, checks.number(name, getattr(self, name), low, high))


def _for_json(value: object) -> object:
    if isinstance(value, Recorded):
        return value.name
    return f"function {getattr(value, '__qualname__', 'object')}" if callable(value) else value


@dataclass(frozen=True, kw_only=True)
class CellScenario(BaseScenario):
    """The paper's cell and its channel."""

    num_users: int = 300
    """The number of users. Without a generator they are placed uniformly in the square. With
    node_gains it becomes the number of nodes."""
    cell_side_m: float = 1000.0
    """Side of the square; the base station is at its centre."""
    num_files: int = 1000
    """The number of files in the library."""
    request_exponent: float = 0.6
    """Zipf exponent of requests, gamma_r."""
    caching: Caching = "zipf"
    """How caches are filled. From Python, also one weight for each file."""
    caching_exponent: float = 1.5
    """Zipf exponent of caching, gamma_c."""
    cache_size: int = 1
    """The number of different files that each user holds."""
    help_distance_m: float = 1000.0 / 7.0
    """The help distance r: how far a user may be from the helper that sends its file."""
    helper_rule: Literal["distance", "cluster"] = "distance"
    """A helper is within r, or in the same square cluster of side r."""
    min_sinr_db: float = 0.0
    """The minimum SINR of a served link, v_T in the paper."""
    max_power_dbm: float = 20.0
    """Each transmitter's power limit."""
    noise_dbm_per_hz: float = -170.0
    """The power spectral density of the noise."""
    bandwidth_hz: float = 1e6
    """Width of the D2D channel."""
    carrier_hz: float = 2.4e9
    """Carrier frequency."""
    path_loss: PathLoss = "log_distance"
    """The path-loss model. From Python, also a function from metres to dB."""
    path_loss_exponent: float = 2.0
    """Exponent of log_distance; 2 is free space."""
    shadowing_db: float = 0.0
    """Standard deviation of log-normal shadowing."""
    fading: Literal["rayleigh"] | None = None
    """Small-scale fading, drawn anew each phase."""
    csi_error_db: float = 0.0
    """Standard deviation of the log-normal error in the gains that schedulers see."""
    max_links: int | None = None
    """The number of link slots. By default there are enough for all but one phase in a million, and
    with a generator there is one per user."""
    power_control: PowerControl = "max_min"
    """Admitted links get the paper's max-min powers, or all send at their limits."""
    on_infeasible: Literal["repair", "zero"] = "repair"
    """Whether an infeasible set of links is repaired, or serves nobody."""
    phases_per_episode: int = 1
    """The number of delivery phases in an episode. They share positions and caches."""
    node_gains: NodeGainsSource | None = None
    """A file of measured or ray-traced gains from node to node, in place of the path loss. Each
    node is a user. From Python, also a square array or a NodeGains."""
    help_gain_db: float | None = None
    """With node_gains, a helper is in reach if its gain to the user is at least this. The default
    is what the path loss gives at the help distance."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._take_node_gains()
        self._check_count("num_users", checks.MAX_USERS)
        self._check_count("num_files", checks.MAX_FILES)
        self._check_count("cache_size", min(self.num_files, MAX_CACHE_ENTRIES // self.num_users))
        self._check_count("phases_per_episode", 10**9)
        if self.max_links is not None:
            self._check_count("max_links", checks.MAX_LINKS)
        for name, (low, high) in _RANGES.items():
            self._check_number(name, low, high)
        for name, choices in _CHOICES.items():
            checks.one_of(name, getattr(self, name), choices)
        self._check_caching()
        if not callable(self.path_loss):
            checks.one_of("path_loss", self.path_loss, get_args(PathLossName))
        if self.path_loss != "log_distance" and self.path_loss_exponent != 2.0:
            allowed = "left at 2 unless path_loss is 'log_distance'"
            raise checks.bad_value("path_loss_exponent", self.path_loss_exponent, allowed)
        if self.helper_rule == "cluster" and self.help_distance_m < 1e-3:
            allowed = "at least 0.001 when it is the side of a cluster"
            raise checks.bad_value("help_distance_m", self.help_distance_m, allowed)

    @property
    def nodes(self) -> NodeGains | None:
        """`node_gains`, which has become a `NodeGains` however it was given."""
        return None if self.node_gains is None else NodeGains.of(self.node_gains)

    @property
    def has_positions(self) -> bool:
        """Whether the users have positions. The nodes of `node_gains` may have none."""
        return self.nodes is None or self.nodes.record()["has_positions"]

    def with_keywords(self, **keywords: object) -> Self:
        """Return a copy with some keywords changed. Other `node_gains` bring their own `num_users`.

        Args:
            **keywords: The new values.

        Raises:
            ValueError: A keyword is unknown, or its value is not allowed.
        """
        if keywords.get("node_gains") is not None and isinstance(self.node_gains, NodeGains):
            keywords = {"num_users": CellScenario.num_users} | keywords
        return super().with_keywords(**keywords)

    def record(self) -> dict[str, Any]:
        """Return the keywords for a JSON file, with a name for a function or a file."""
        return super().record() | {"node_gains": self.nodes and self.nodes.record()}

    def _describe_size(self, size: str) -> str:
        if self.nodes is not None:
            size = f"{size} with the gains of {self.nodes}"
        return super()._describe_size(size)

    def _take_node_gains(self) -> None:
        """Read `node_gains`, count its nodes, and refuse what contradicts it."""
        if self.help_gain_db is not None:
            self._check_number("help_gain_db", -MAX_DB, MAX_DB)
            if self.node_gains is None:
                raise ValueError("help_gain_db is for node_gains; without it, set help_distance_m")
            if self.help_distance_m != CellScenario.help_distance_m:
                raise ValueError("give either help_gain_db or help_distance_m, not both")
        if self.node_gains is None or isinstance(self.node_gains, PendingPath):
            return
        for name, value in _CLUSTER_KEYWORDS.items():
            if isinstance(getattr(self, name), str) and getattr(self, name) == value:
                raise ValueError(
                    f"{name}={value!r} needs users with positions in square clusters, and under "
                    "node_gains only the gains say who is in reach"
                )
        nodes = NodeGains.of(self.node_gains)
        if self.num_users not in (CellScenario.num_users, len(nodes)):
            allowed = f"left out with node_gains, whose {len(nodes):,} nodes are the users"
            raise checks.bad_value("num_users", self.num_users, allowed)
        object.__setattr__(self, "node_gains", nodes)
        object.__setattr__(self, "num_users", len(nodes))

    def _check_caching(self) -> None:
        if isinstance(self.caching, str):
            checks.one_of("caching", self.caching, get_args(CachingName))
            return
        weights = checks.real_array("caching", self.caching)
        if weights.shape != (self.num_files,):
            raise ValueError(
                f"caching must have shape ({self.num_files},), one weight for each of num_files, "
                f"got {weights.shape}"
            )
        checks.all_entries("caching", weights, (weights >= 0) & (weights < 1e300), "finite, >= 0")
        if (weights > 0).sum() < self.cache_size:
            allowed = f"positive for at least cache_size={self.cache_size} files"
            raise checks.bad_value("caching", self.caching, allowed)
        object.__setattr__(self, "caching", tuple(weights.tolist()))


@dataclass(frozen=True, kw_only=True)
class Scenario(CellScenario):
    """The keywords of `D2DCache-v0` and its sequential form: the cell, the channel and the reward.

    Each attribute is a keyword argument, and a flag of the commands.

    Raises:
        ValueError: A value is not allowed. The message names the keyword and its range.
    """

    env_id: ClassVar[str] = "D2DCache-v0"

    objective: Objective = "throughput"
    """The reward: the sum of log2(1 + SINR), or the number of links served."""

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.one_of("objective", self.objective, OBJECTIVES)

    @property
    def delivery(self) -> "Scenario":
        return self

    @property
    def power_rule(self) -> PowerRule:
        """The kernels of `power_control`."""
        return POWER_RULES[self.power_control]

    @property
    def noise_w(self) -> float:
        """The noise power in the whole band, in watts."""
        return dbm_to_w(self.noise_dbm_per_hz) * self.bandwidth_hz

    @property
    def max_power_w(self) -> float:
        """The power limit in watts."""
        return dbm_to_w(self.max_power_dbm)

    @property
    def min_sinr(self) -> float:
        """The minimum SINR as a linear ratio."""
        return from_db(self.min_sinr_db)
