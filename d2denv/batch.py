"""`PhaseBatch`: the simulator behind every environment."""

import functools
import os
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .kernels.candidates import find_links, store_gains
from .kernels.observe import links_of
from .kernels.phases import draw_rows, observe_rows, score_actions
from .kernels.types import (
    BASE_STATION,
    Bools,
    Cell,
    Ints,
    Observations,
    Outcomes,
    Phases,
    TwoSlopeLoss,
    Users,
)
from .kernels.users import draw_users
from .network import Network, kernel_users
from .path_loss import path_gain_model
from .popularity import caching_probabilities, file_table, request_probabilities
from .problem import LinkProblem, kernel_links, problem_from
from .scenario import Scenario
from .slots import count_slots
from .spaces import blank_observations

# About 40 GB of gains and observations.
_MOST_ENTRIES = 2**31


def next_key(generator: np.random.Generator) -> int:
    """The one draw that an episode takes from its environment's generator."""
    return int(generator.bit_generator.random_raw()) >> 1


class PhaseBatch:
    """The current delivery phase of `size` environments, one to a row.

    A phase is a function of the scenario, its episode's key and its number in the episode.
    """

    def __init__(self, scenario: Scenario, size: int, num_threads: int = 1) -> None:
        self.scenario = scenario
        self.slots = count_slots(scenario)
        if size * (self.slots**2 + scenario.num_users) > _MOST_ENTRIES:
            most = _MOST_ENTRIES // (self.slots**2 + scenario.num_users)
            raise checks.bad_value(
                "num_envs", size, f"at most {most:,} with {self.slots} link slots"
            )
        self.rows = np.arange(size, dtype=np.int64)
        self.phases = _blank_phases(scenario, size, self.slots)
        self._num_threads = checks.whole_number("num_threads", num_threads, 1, 1024)
        self._cell = _cell_of(scenario)
        self._loss = path_gain_model(scenario)
        self._caching = file_table(caching_probabilities(scenario))
        self._requests = file_table(request_probabilities(scenario))
        self._users = Users(
            np.zeros((scenario.num_users, 2)),
            np.zeros((scenario.num_users, scenario.cache_size), np.int64),
            np.zeros(scenario.num_users, np.int64),
            np.full(scenario.num_users, scenario.max_power_w),
            np.full(scenario.num_users, scenario.min_sinr),
        )
        self._warned_of_overflow = False

    def start(self, keys: ArrayLike) -> None:
        """Begin an episode in every row, each with a key from `next_key`."""
        self.phases.key[:] = keys
        self.phases.number.fill(0)
        self._draw()

    def advance(self) -> None:
        """Go to the next phase of every episode: new requests and fading."""
        self.phases.number[:] += 1
        self._draw()

    def load(self, row: int, key: int, options: dict[str, Any]) -> Network | LinkProblem:
        """Make the problem or network in the options of `reset` the phase of `row`; return it."""
        if not isinstance(options, dict) or len(options) != 1:
            raise checks.bad_value("options", options, "a dict with one of 'problem' or 'network'")
        checks.known_names("option", options, ("problem", "network"))
        given: Any = next(iter(options.values()))
        (self._load_problem if "problem" in options else self._load_network)(row, key, given)
        return cast(Network | LinkProblem, given)

    def _load_network(self, row: int, key: int, network: Network) -> None:
        if not isinstance(network, Network):
            raise checks.bad_value("network", network, "a d2denv.Network")
        if len(network) > self.scenario.num_users:
            raise ValueError(
                f"the network has {len(network)} users, more than "
                f"num_users={self.scenario.num_users}"
            )
        users = kernel_users(network, self.scenario)
        self.phases.key[row], self.phases.number[row] = key, 0
        self._find_links(users, row)
        n = self.phases.num_links[row]
        if n and not ((users.position_m >= 0) & (users.position_m <= self._cell.side_m)).all():
            # The observation's positions must stay in bounds, so fit the cell to the users.
            shifted_m = users.position_m - users.position_m.min(axis=0)
            scaled = shifted_m / max(self._cell.side_m, shifted_m.max())
            ends = scaled[self.phases.tx[row, :n]], scaled[self.phases.rx[row, :n]]
            self.phases.ends[row, :n] = np.hstack(ends)
        self._warn_of_overflow()

    def _load_problem(self, row: int, key: int, problem: LinkProblem) -> None:
        links, n, phases = kernel_links(problem), len(problem), self.phases
        if n > self.slots:
            raise ValueError(
                f"the problem has {n} links, more than max_links={self.slots}; "
                f"make the environment with max_links={n}"
            )
        phases.key[row], phases.number[row] = key, 0
        phases.num_links[row] = n
        phases.num_requests[row] = len(np.unique(links.rx))
        phases.self_hits[row] = phases.overflow[row] = 0
        phases.source[row], phases.ends[row] = BASE_STATION, 0.0
        for name in ("noise_w", "max_power_w", "min_sinr", "tx", "rx"):
            getattr(phases, name)[row, :n] = getattr(links, name)
        tx, rx = np.repeat(links.tx, n), np.tile(links.rx, n)
        store_gains(self._cell, tx, rx, links.gain.ravel(), phases, row)

    def observe(self, observations: Observations | None = None) -> Observations:
        """Every row's observation, in new arrays or in the zeroed ones given."""
        if observations is None:
            observations = blank_observations(len(self.rows), self.scenario.num_users, self.slots)
        self._run(observe_rows, self.rows, tuple(self.phases), tuple(observations))
        return observations

    def score(self, admitted: Bools, rows: Ints | None = None, as_seen: bool = False) -> Outcomes:
        """Play admitted[i], (slots,) bools, on the phase of rows[i]. No phase changes.

        `as_seen` scores on the estimated gains in place of the true ones.
        """
        phases = self.phases._replace(gain=self.phases.seen_gain) if as_seen else self.phases
        count = len(admitted)
        outcomes = Outcomes(
            np.zeros(count),
            np.zeros(count),
            np.zeros(count),
            np.zeros(count, np.int64),
            np.zeros(count, np.int64),
            np.zeros((count, self.slots), np.bool_),
            np.zeros((count, self.slots)),
            np.zeros((count, self.slots)),
        )
        actions = self.rows if rows is None else np.arange(count, dtype=np.int64)
        rows = self.rows if rows is None else rows
        self._run(
            score_actions,
            actions,
            rows,
            admitted,
            tuple(phases),
            tuple(self._cell),
            tuple(outcomes),
        )
        return outcomes

    def counts(self) -> dict[str, Ints]:
        """The entries of `info` that are known before the action, as (size,) views."""
        phases = self.phases
        return {
            "num_links": phases.num_links,
            "links_overflowed": phases.overflow,
            "self_hits": phases.self_hits,
        }

    def problem(self, row: int) -> LinkProblem:
        """The links of `row` as schedulers see them."""
        return problem_from(links_of(self.phases, self.phases.seen_gain, row))

    def true_problem(self, row: int) -> LinkProblem:
        """The links of `row` without estimation error."""
        return problem_from(links_of(self.phases, self.phases.gain, row))

    def network(self, row: int) -> Network:
        """The users that the key and number of `row` give."""
        users = self._draw_users(row)
        return Network(users.position_m, users.cached, users.requested)

    def _draw(self) -> None:
        if isinstance(self._loss, TwoSlopeLoss):
            model = self._cell, self._loss, self._caching, self._requests, self._users
            self._run(draw_rows, self.rows, tuple(self.phases), tuple(map(tuple, model)))
        else:
            for row in range(len(self.rows)):
                self._find_links(self._draw_users(row), row)
        self._warn_of_overflow()

    def _draw_users(self, row: int) -> Users:
        key, phase = self.phases.key[row], self.phases.number[row]
        draw_users(self._users, self._cell.side_m, self._caching, self._requests, key, phase)
        return self._users

    def _find_links(self, users: Users, row: int) -> None:
        compiled = isinstance(self._loss, TwoSlopeLoss)
        find = find_links if compiled else getattr(find_links, "py_func", find_links)
        find(self._cell, self._loss, users, self.phases, row)

    def _run(self, batch_kernel: Callable[..., None], items: Ints, *arguments: Any) -> None:
        if self._num_threads == 1:
            batch_kernel(items, *arguments)
            return
        own_share, *shares = np.array_split(items, self._num_threads)
        pool = _thread_pool(len(shares), os.getpid())
        futures = [pool.submit(batch_kernel, share, *arguments) for share in shares]
        try:
            batch_kernel(own_share, *arguments)
        finally:
            for future in futures:
                future.result()

    def _warn_of_overflow(self) -> None:
        if not self._warned_of_overflow and np.count_nonzero(self.phases.overflow):
            self._warned_of_overflow = True
            warnings.warn(
                f"a phase has {self.slots + self.phases.overflow.max()} candidate links and "
                f"max_links={self.slots}: the weakest go to the base station. "
                "info['links_overflowed'] counts them; this is the only warning.",
                RuntimeWarning,
                stacklevel=2,
            )


@functools.cache
def _thread_pool(threads: int, process_id: int) -> ThreadPoolExecutor:
    """One pool for each process, because a forked child inherits no threads."""
    return ThreadPoolExecutor(threads)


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


def _blank_phases(scenario: Scenario, size: int, slots: int) -> Phases:
    gain = np.zeros((size, slots * slots))
    return Phases(
        key=np.zeros(size, np.int64),
        number=np.zeros(size, np.int64),
        source=np.zeros((size, scenario.num_users), np.float32),
        num_requests=np.zeros(size, np.int64),
        self_hits=np.zeros(size, np.int64),
        num_links=np.zeros(size, np.int64),
        overflow=np.zeros(size, np.int64),
        gain=gain,
        seen_gain=np.zeros(gain.shape) if scenario.csi_error_db > 0 else gain,
        noise_w=np.zeros((size, slots)),
        max_power_w=np.zeros((size, slots)),
        min_sinr=np.zeros((size, slots)),
        tx=np.zeros((size, slots), np.int64),
        rx=np.zeros((size, slots), np.int64),
        ends=np.zeros((size, slots, 4), np.float32),
    )
