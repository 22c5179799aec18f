"""Where phases come from. A new kind of network, or a data set, is one more `PhaseGenerator`."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import cast

import numpy as np

from ..kernels.phases import estimate_rows
from ..kernels.types import BASE_STATION, Cell, Fields, phases_in
from ..model.network import Network, kernel_users
from ..model.problem import LinkProblem, has_file_weights, kernel_links, refuse_weights
from ..model.scenario import BaseScenario, Scenario
from ..support import checks
from ..support.arrays import Floats, Ints
from .propagation import Propagation, propagation_of, scaled_positions


class PhaseGenerator(ABC):
    """Draws delivery phases, and writes them into the rows of a batch.

    A phase depends only on its generator, on the random `key` of its episode, and on its `number`
    in the episode, counted from 0. So any phase can be drawn again. For a generator of your own,
    `DelegatingGenerator` is the simplest base class.

    Args:
        scenario: The environment's keywords.
        slots: The most links that a phase may have.
        phases_per_episode: The length of an episode.
    """

    is_thread_safe = False
    """Whether several threads may call `fill` at once, each for its own rows."""
    is_weighted = False
    """Whether some phases may have weights. Only then is `weights` asked for them."""
    weights_from_file = False
    """Whether a reader found those weights in a file; see `refuse_weights`."""

    def __init__(self, scenario: BaseScenario, slots: int, phases_per_episode: int = 1) -> None:
        self.settings = scenario
        """The environment's scenario, with all its keywords."""
        self.scenario = scenario.delivery
        """The `delivery` of that scenario: the plain `Scenario` by which phases are scored."""
        self.cell = _cell_of(self.scenario)
        self.slots = slots
        self.phases_per_episode = phases_per_episode

    @functools.cached_property
    def propagation(self) -> Propagation:
        """Gives the gains between users."""
        return propagation_of(self.scenario)

    @abstractmethod
    def fill(self, rows: Ints, stored: Fields) -> None:
        """Write into each of `rows` the phase of that row's key and number; see `phases_in`."""

    def network(self, key: int, number: int) -> Network | None:
        """The users of a phase, if it has any."""
        return None

    def mean_gain(self, key: int, number: int, tx: Ints, rx: Ints) -> Floats | None:
        """(n, n) the gains of a phase's links from path loss alone, if they are known."""
        network = self.network(key, number)
        return None if network is None else self.propagation.mean_gain(network.position_m, tx, rx)

    def weights(self, key: int, number: int) -> Floats | None:
        """(n,) the weights of a phase's links; None if all are 1."""
        return None

    def fades(self, key: int, number: int) -> bool:
        """Whether a phase's gains get the scenario's shadowing and fading. Given gains do not."""
        return True

    def index_of(self, key: int, number: int) -> int | None:
        """The index of a phase in a data set, if it comes from one."""
        return None

    def given(self, kind: str, value: object) -> "PhaseGenerator":
        """Return a generator that plays `value`, which is a "problem" or a "network" (`kind`)."""
        checks.known_names("option", [kind], ["problem", "network"])
        if kind == "problem":
            return GivenProblem(self.settings, self.slots, cast(LinkProblem, value))
        return GivenNetwork(self.settings, self.slots, cast(Network, value))

    def on_layout(self, layout: object, key: int, number: int) -> "PhaseGenerator":
        """Return a generator that plays `layout`, a result of the user's `generator=` function."""
        return self.given("network" if isinstance(layout, Network) else "problem", layout)

    def with_scenario(self, scenario: BaseScenario) -> "PhaseGenerator":
        """Return a generator of this kind for another scenario, with the same spaces."""
        raise ValueError(f"the scenario of a {type(self).__name__} cannot be changed")


class DelegatingGenerator(PhaseGenerator):
    """Leaves each phase to another generator, which holds that phase's users or links.

    A subclass defines `phase_generator`, for example as `self.given("problem", LinkProblem(...))`.
    """

    @abstractmethod
    def phase_generator(self, key: int, number: int) -> PhaseGenerator:
        """Return the generator of this phase, usually made by `given`."""

    def fill(self, rows: Ints, stored: Fields) -> None:
        phases = phases_in(stored)
        for row in rows.tolist():
            generator = self.phase_generator(phases.key.item(row), phases.number.item(row))
            generator.fill(np.array([row]), stored)

    def network(self, key: int, number: int) -> Network | None:
        return self.phase_generator(key, number).network(key, number)

    def mean_gain(self, key: int, number: int, tx: Ints, rx: Ints) -> Floats | None:
        return self.phase_generator(key, number).mean_gain(key, number, tx, rx)

    def fades(self, key: int, number: int) -> bool:
        return self.phase_generator(key, number).fades(key, number)


class GivenNetwork(PhaseGenerator):
    """Generates one phase, among the users of a given network."""

    def __init__(self, scenario: BaseScenario, slots: int, network: Network) -> None:
        super().__init__(scenario, slots)
        checks.instance_of("network", network, Network)
        most_users = self.scenario.num_users
        if len(network) > most_users:
            raise ValueError(
                f"the network has {len(network)} users, more than num_users={most_users}"
            )
        self.propagation, self._network = self.propagation.among(network)

    def fill(self, rows: Ints, stored: Fields) -> None:
        users = kernel_users(self._network, self.scenario)
        phases = phases_in(stored)
        scaled = scaled_positions(users.position_m, self.cell.side_m)
        for row in rows.tolist():
            self.propagation.find_links(self.cell, users, phases, row)
            n = phases.num_links[row]
            ends = scaled[phases.tx[row, :n]], scaled[phases.rx[row, :n]]
            phases.endpoints[row, :n] = np.hstack(ends)

    def network(self, key: int, number: int) -> Network:
        return self._network


class GivenProblem(PhaseGenerator):
    """Generates one phase, on the links of a given problem and in their order."""

    def __init__(self, scenario: BaseScenario, slots: int, problem: LinkProblem) -> None:
        super().__init__(scenario, slots)
        self._links = kernel_links(problem)
        self._problem = playable(problem, self.scenario)
        self.is_weighted = self._problem.is_weighted
        self.weights_from_file = has_file_weights(self._problem)
        n = len(problem)
        if n > slots:
            raise ValueError(
                f"the problem has {n} links, more than max_links={slots}; "
                f"make the environment with max_links={n}"
            )

    def fill(self, rows: Ints, stored: Fields) -> None:
        self._fill_links(rows, stored)
        estimate_rows(rows, stored, tuple(self.cell))

    def _fill_links(self, rows: Ints, stored: Fields) -> None:
        phases = phases_in(stored)
        links = self._links
        n = len(links.tx)
        phases.num_links[rows] = n
        phases.num_requests[rows] = len(np.unique(links.rx))
        phases.self_hits[rows] = phases.overflow[rows] = 0
        phases.cache_hits[rows] = BASE_STATION
        phases.endpoints[rows] = 0.0
        for name in ("noise_w", "max_power_w", "min_sinr", "tx", "rx"):
            getattr(phases, name)[rows, :n] = getattr(links, name)
        phases.gain[rows, : n * n] = links.gain.ravel()

    def mean_gain(self, key: int, number: int, tx: Ints, rx: Ints) -> Floats | None:
        return self._problem.mean_gain

    def weights(self, key: int, number: int) -> Floats:
        return self._problem.weights

    def fades(self, key: int, number: int) -> bool:
        return False


def generator_for_options(
    usual: PhaseGenerator, options: Mapping[str, object] | None
) -> PhaseGenerator:
    """Return the generator of an episode that `reset` starts with these options."""
    if options is None or options == {}:
        return usual
    if not isinstance(options, dict) or len(options) != 1:
        raise checks.bad_value("options", options, "a dict with one of 'problem' or 'network'")
    [(kind, value)] = options.items()
    return usual.given(kind, value)


def playable(problem: LinkProblem, scenario: Scenario) -> LinkProblem:
    """Return the problem to play. Refuse one that asks for another power rule or reward."""
    if scenario.objective == "links":
        problem = refuse_weights(problem, "objective='links', which counts the links served,")
    if problem.power_control not in ("max_min", scenario.power_control):
        raise ValueError(
            f"the problem has power_control={problem.power_control!r}, and the scenario "
            f"{scenario.power_control!r}; give the scenario that keyword too, or pass "
            f"problem.with_power_control({scenario.power_control!r})"
        )
    return problem


def _cell_of(scenario: Scenario) -> Cell:
    return Cell(
        side_m=scenario.cell_side_m,
        help_distance_m=scenario.help_distance_m,
        clustered=scenario.helper_rule == "cluster",
        noise_w=scenario.noise_w,
        bandwidth_hz=scenario.bandwidth_hz,
        shadowing_db=scenario.shadowing_db,
        rayleigh=scenario.fading == "rayleigh",
        csi_error_db=scenario.csi_error_db,
        repairs=scenario.on_infeasible == "repair",
        rewards_links=scenario.objective == "links",
    )
