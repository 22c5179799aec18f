"""Where phases come from. A new kind of network, or a data set, is one more `PhaseGenerator`."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ..kernels.candidates import find_links_in_steps
from ..kernels.phases import draw_rows, estimate_rows, find_links_of, users_of
from ..kernels.storage import phases_in
from ..kernels.types import BASE_STATION, Cell, Fields, TwoSlopeLoss, Users
from ..network import Network, kernel_users
from ..popularity import caching_probabilities, file_table, request_probabilities
from ..problem import LinkProblem, kernel_links, refuse_weights
from ..scenario import BaseScenario, CellScenario, Scenario
from ..support import checks
from ..support.arrays import Floats, Ints
from .path_loss import path_gain_model, path_gains
from .slots import count_slots


class PhaseGenerator(ABC):
    """Fills rows of a batch with phases, which are then played by the rules of `scenario`.

    A phase is a function of its source, its episode's key and its number in the episode.
    """

    is_thread_safe = False
    """Whether several threads may call `fill` at once, each for its own rows."""
    is_weighted = False
    """Whether some phases may have weights. Only then is `weights` asked for them."""

    def __init__(self, scenario: BaseScenario, slots: int, phases_per_episode: int = 1) -> None:
        self.settings: Any = scenario
        """The scenario as the user gave it, of the environment's own type."""
        self.scenario, self.cell = scenario.delivery, _cell_of(scenario.delivery)
        self.slots, self.phases_per_episode = slots, phases_per_episode

    @abstractmethod
    def fill(self, rows: Ints, stored: Fields) -> None:
        """Write into each of `rows` the phase that its key and number name; see `phases_in`."""

    def network(self, key: int, number: int) -> Network | None:
        """The users of a phase, if it has any."""
        return None

    def mean_gain(self, key: int, number: int, tx: Ints, rx: Ints) -> Floats | None:
        """(n, n) the gains of a phase's links from path loss alone, if they are known."""
        network = self.network(key, number)
        if network is None:
            return None
        return path_gains(self.scenario, network.position_m[tx], network.position_m[rx])

    def weights(self, key: int, number: int) -> Floats | None:
        """(n,) the weights of a phase's links; None if all are 1."""
        return None

    def index_of(self, key: int, number: int) -> int | None:
        """The place of a phase in a data set, if it comes from one."""
        return None

    def given(self, kind: str, value: Any) -> "PhaseGenerator":
        """The source of an episode on the "problem" or the "network" that `reset` was given."""
        checks.known_names("option", [kind], _GIVEN)
        source: PhaseGenerator = _GIVEN[kind](self.settings, self.slots, value)
        return source

    def on_layout(self, layout: object, key: int, number: int) -> "PhaseGenerator":
        """Return the generator of one phase on what the user's `generator=` function returned."""
        return self.given("network" if isinstance(layout, Network) else "problem", layout)

    def with_scenario(self, scenario: Any) -> "PhaseGenerator":
        """The same kind of source with other settings, for rows of the same size."""
        raise ValueError(f"the scenario of a {type(self).__name__} cannot be changed")


class DelegatingGenerator(PhaseGenerator):
    """Leaves each phase to another generator, which holds that phase's users or links."""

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


class RandomCell(PhaseGenerator):
    """The paper's network: users, caches and requests drawn as the scenario says."""

    def __init__(self, settings: CellScenario, slots: int | None = None) -> None:
        scenario = settings.delivery
        super().__init__(settings, slots or count_slots(scenario), scenario.phases_per_episode)
        self._loss = path_gain_model(scenario)
        self.is_thread_safe = isinstance(self._loss, TwoSlopeLoss)
        self._caching = file_table(caching_probabilities(scenario))
        self._requests = file_table(request_probabilities(scenario))
        self._sizes = (
            scenario.num_users,
            scenario.cache_size,
            scenario.max_power_w,
            scenario.min_sinr,
        )
        self._model: tuple[Any, ...] = ()
        if isinstance(self._loss, TwoSlopeLoss):
            records = self.cell, self._loss, self._caching, self._requests
            self._model = (*map(tuple, records), self._sizes)

    def fill(self, rows: Ints, stored: Fields) -> None:
        if self._model:
            draw_rows(rows, stored, self._model)
            return
        phases = phases_in(stored)
        for row in rows.tolist():
            users = self.users(int(phases.key[row]), int(phases.number[row]))
            find_links_in_steps(self.cell, self._loss, users, phases, row)

    def network(self, key: int, number: int) -> Network:
        users = self.users(key, number)
        return Network(users.position_m, users.cached, users.requested)

    def on_layout(self, layout: object, key: int, number: int) -> PhaseGenerator:
        """Users of whom only the positions are given get the scenario's caches and requests."""
        if isinstance(layout, Network | LinkProblem):
            return super().on_layout(layout, key, number)
        if not isinstance(layout, np.ndarray | list | tuple):
            raise checks.bad_value("it", layout, "positions, a Network or a LinkProblem")
        position_m = checks.real_array("position_m", layout)
        most_users = self.scenario.num_users
        if position_m.shape[1:] != (2,) or not 1 <= len(position_m) <= most_users:
            raise ValueError(
                f"positions must have shape (users, 2), with 1 to num_users={most_users} users, "
                f"got {position_m.shape}"
            )
        side_m = self.cell.side_m
        is_inside = (position_m >= 0.0) & (position_m <= side_m)
        checks.all_entries("position_m", position_m, is_inside, f"from 0 to cell_side_m={side_m:g}")
        users = self.users(key, number, len(position_m))
        return self.given("network", Network(position_m, users.cached, users.requested))

    def with_scenario(self, scenario: Scenario) -> "RandomCell":
        checks.instance_of("scenario", scenario, Scenario)
        if scenario.num_users != self.scenario.num_users:
            raise ValueError(
                f"num_users={scenario.num_users} would change the observation space, which has "
                f"{self.scenario.num_users} users; make a new environment"
            )
        needed = count_slots(scenario)
        if needed > self.slots or scenario.max_links not in (None, self.slots):
            raise ValueError(
                f"this scenario takes {needed} link slots and the spaces have {self.slots}; make "
                f"the environment, and every scenario, with max_links={max(needed, self.slots)}"
            )
        return RandomCell(scenario, self.slots)

    def users(self, key: int, number: int, num_users: int | None = None) -> Users:
        """Return `network` as kernels take it, with the scenario's number of users by default."""
        sizes = self._sizes if num_users is None else (num_users, *self._sizes[1:])
        fields = users_of(sizes, self.cell.side_m, self._caching, self._requests, key, number)
        return Users(*fields)


class GivenNetwork(PhaseGenerator):
    """One phase among these users."""

    def __init__(self, scenario: Scenario, slots: int, network: Network) -> None:
        super().__init__(scenario, slots)
        checks.instance_of("network", network, Network)
        if len(network) > scenario.num_users:
            raise ValueError(
                f"the network has {len(network)} users, more than num_users={scenario.num_users}"
            )
        self._network = network

    def fill(self, rows: Ints, stored: Fields) -> None:
        users, loss = kernel_users(self._network, self.scenario), path_gain_model(self.scenario)
        find = find_links_of if isinstance(loss, TwoSlopeLoss) else find_links_in_steps
        phases = phases_in(stored)
        scaled = scaled_positions(users.position_m, self.cell.side_m)
        for row in rows.tolist():
            find(self.cell, loss, users, phases, row)
            n = phases.num_links[row]
            ends = scaled[phases.tx[row, :n]], scaled[phases.rx[row, :n]]
            phases.endpoints[row, :n] = np.hstack(ends)

    def network(self, key: int, number: int) -> Network:
        return self._network


class GivenProblem(PhaseGenerator):
    """One phase on these links, in their order."""

    def __init__(self, scenario: BaseScenario, slots: int, problem: LinkProblem) -> None:
        super().__init__(scenario, slots)
        self._problem, self._links, n = problem, kernel_links(problem), len(problem)
        check_playable(problem, self.scenario)
        self.is_weighted = problem.is_weighted
        if n > slots:
            raise ValueError(
                f"the problem has {n} links, more than max_links={slots}; "
                f"make the environment with max_links={n}"
            )

    def fill(self, rows: Ints, stored: Fields) -> None:
        self._fill_links(rows, stored)
        estimate_rows(rows, stored, tuple(self.cell))

    def _fill_links(self, rows: Ints, stored: Fields) -> None:
        phases, links, n = phases_in(stored), self._links, len(self._links.tx)
        phases.num_links[rows] = n
        phases.num_requests[rows] = len(np.unique(links.rx))
        phases.self_hits[rows] = phases.overflow[rows] = 0
        phases.cache_hits[rows], phases.endpoints[rows] = BASE_STATION, 0.0
        for name in ("noise_w", "max_power_w", "min_sinr", "tx", "rx"):
            getattr(phases, name)[rows, :n] = getattr(links, name)
        phases.gain[rows, : n * n] = links.gain.ravel()

    def mean_gain(self, key: int, number: int, tx: Ints, rx: Ints) -> Floats | None:
        return self._problem.mean_gain

    def weights(self, key: int, number: int) -> Floats:
        return self._problem.weights


_GIVEN = {"problem": GivenProblem, "network": GivenNetwork}


def generator_for_options(usual: PhaseGenerator, options: dict[str, Any] | None) -> PhaseGenerator:
    """The source of an episode that `reset` starts with these options."""
    if options is None or options == {}:
        return usual
    if not isinstance(options, dict) or len(options) != 1:
        raise checks.bad_value("options", options, "a dict with one of 'problem' or 'network'")
    [(kind, value)] = options.items()
    return usual.given(kind, value)


def check_playable(problem: LinkProblem, scenario: Scenario) -> None:
    """Refuse a problem that asks for another power rule or reward than the scenario's."""
    if scenario.objective == "links":
        refuse_weights(problem, "objective='links', which counts the links served,")
    if problem.power_control not in ("max_min", scenario.power_control):
        raise ValueError(
            f"the problem has power_control={problem.power_control!r}, and the scenario "
            f"{scenario.power_control!r}; give the scenario that keyword too, or pass "
            f"problem.with_power_control({scenario.power_control!r})"
        )


def scaled_positions(position_m: Floats, side_m: float) -> Floats:
    """(K, 2) positions from 0 to 1, for the observation. A cell that is too small is refitted."""
    if ((position_m >= 0) & (position_m <= side_m)).all():
        return position_m / side_m
    shifted_m = position_m - position_m.min(axis=0)
    return np.asarray(shifted_m / max(side_m, shifted_m.max()))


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
