"""`FairBatch`, the simulator behind every form of `D2DPairsFair-v0`, and its observation."""

import functools
from collections.abc import Sequence
from typing import cast

import numpy as np
from gymnasium import spaces

from ...core import spaces as scheduling_spaces
from ...core.batch import PhaseBatch
from ...core.generators import PhaseGenerator
from ...core.spaces import NUM_NEIGHBOUR_FEATURES, NUM_OWN_FEATURES, Observation
from ...kernels.compiler import kernel
from ...kernels.observe import BOUND
from ...kernels.phases import estimate_rows
from ...kernels.rules import ActionScorer
from ...kernels.types import Outcomes, links_in
from ...model.estimation import ChannelLaw
from ...model.problem import problem_from
from ...support.arrays import Bools, Floats, Floats32, Ints
from .fading import FadingState, fade_rows
from .problem import ChannelDynamics, FairProblem, Progress
from .scenario import FairScenario
from .utility import fair_mean, score_slot, score_slots, utility_slope

MAX_RATE = 100.0
"""Observed rates are clipped to this many bit/s/Hz, which takes an SINR of 300 dB."""

# The entries that a link observes for itself and for each neighbour, with their upper bounds.
LOCAL_FEATURES = {"rates": MAX_RATE, "weights": 1.0}


def observation_space(num_links: int) -> spaces.Space[Observation]:
    """The space of `D2DPairs-v0`, with the links' rates and weights, and the time left."""
    of_pairs = scheduling_spaces.observation_space(2 * num_links, num_links)
    assert isinstance(of_pairs, spaces.Dict)
    own = {
        "rates": spaces.Box(0.0, MAX_RATE, (num_links,), np.float32),
        "time_left": spaces.Box(0.0, 1.0, (1,), np.float32),
        "weights": spaces.Box(0.0, 1.0, (num_links,), np.float32),
    }
    return spaces.Dict(of_pairs.spaces | own)  # type: ignore[return-value]


def local_space(neighbours: int) -> spaces.Box:
    """The space of one link: its own features, those of each neighbour, and the time left."""
    added = [(0.0, high) for high in LOCAL_FEATURES.values()]
    own = [(-BOUND, BOUND)] * NUM_OWN_FEATURES + added
    of_neighbour = [(-BOUND, BOUND)] * NUM_NEIGHBOUR_FEATURES + added
    low, high = np.array([*own, *of_neighbour * neighbours, (0.0, 1.0)], np.float32).T
    return spaces.Box(low, high)


@kernel
def observe_progress(
    rate_sums: Floats, static_weights: Floats, alpha: Floats, slots_left: Ints, lengths: Floats
) -> tuple[Floats32, Floats32, Floats32]:
    """The entries `rates`, `time_left` and `weights` of B episodes with L link slots.

    The first two arguments are (B, L), and the others (B,). `lengths` counts time slots.
    """
    size, slots = rate_sums.shape
    rates = np.empty((size, slots), np.float32)
    time_left = np.empty((size, 1), np.float32)
    weights = np.empty((size, slots), np.float32)
    slopes = np.empty(slots)
    for row in range(size):
        time_left[row, 0] = slots_left[row] / lengths[row]
        largest = 1e-300
        for link in range(slots):
            rates[row, link] = min(rate_sums[row, link] / lengths[row], MAX_RATE)
            slopes[link] = static_weights[row, link] * utility_slope(
                rate_sums[row, link], alpha[row]
            )
            largest = max(largest, slopes[link])
        for link in range(slots):
            weights[row, link] = slopes[link] / largest
    return rates, time_left, weights


# This many float64 values take about 16 GB.
_MOST_FADING_POWERS = 2**31

# Laws are cached because checking a new `ChannelLaw` takes longer than a step.
_law = functools.lru_cache(maxsize=64)(ChannelLaw)


def scenario_of(generator: PhaseGenerator) -> FairScenario:
    """The keywords of the episodes that this generator starts."""
    return cast(FairScenario, generator.settings)


class FairBatch(PhaseBatch):
    """A `PhaseBatch` whose rows keep their layouts, and add up their links' rates.

    Each row is one episode. A generator fills only its first time slot, and afterwards only the
    fading and the estimation error change. Scoring an action changes no state; `add_rates` records
    the rates. In shapes, `slots` is the number of link slots, and not of time slots.

    Attributes:
        rate_sums: (size, slots), the sum of each link's rates so far.
        static_weights: (size, slots), what each link's utility is multiplied by; 0 if unused.
        slots_left: (size,), the number of time slots that each row has still to play.
    """

    def __init__(self, generator: PhaseGenerator, size: int, num_threads: int = 1) -> None:
        super().__init__(generator, size, num_threads)
        self.rate_sums = np.zeros((size, self.slots))
        self.static_weights = np.zeros((size, self.slots))
        self.slots_left = np.zeros(size, np.int64)
        self._lengths = np.ones(size)
        self._alpha = np.ones(size)
        self._channels = [ChannelDynamics(ChannelLaw())] * size
        self._mean_gains: dict[int, Floats | None] = {}
        paths = self.slots**2
        self._fading = FadingState(
            np.ones(size),
            np.zeros(size, np.int64),
            np.zeros((size, paths)),
            np.zeros((size, 0, paths)),
        )
        self._make_room_for_fading(scenario_of(generator))
        self._seen: Observation | None = None  # caches the observation until the gains change

    def observation_space(self) -> spaces.Space[Observation]:
        return observation_space(self.slots)

    def start(
        self,
        keys: int | Sequence[int] | Ints,
        generator: PhaseGenerator | None = None,
        rows: Ints | None = None,
    ) -> None:
        generator = generator or self.next_generators[0]
        rows = self.rows if rows is None else rows
        scenario = scenario_of(generator)
        channels = [_dynamics_of(generator, key) for key in np.ravel(keys).tolist()]
        self._make_room_for_fading(scenario)
        # In other environments a given problem lasts one phase; here it lasts a whole episode.
        generator.phases_per_episode = scenario.phases_per_episode
        super().start(keys, generator, rows)
        for row, channel in zip(rows.tolist(), channels, strict=True):
            self._channels[row] = channel
            self._fading.correlation[row] = channel.correlation
            self._fading.delay_slots[row] = channel.delay_slots
            self._mean_gains.pop(row, None)
        in_use = np.arange(self.slots) < self.phases.num_links[rows, None]
        self.static_weights[rows] = in_use * (self._weights[rows] if generator.is_weighted else 1.0)
        self.rate_sums[rows] = 0.0
        self.slots_left[rows] = scenario.phases_per_episode
        self._lengths[rows] = scenario.phases_per_episode
        self._alpha[rows] = scenario.alpha
        self._seen = None
        self._change_gains(generator, rows)

    def advance(self, rows: Ints | None = None) -> None:
        rows = self.rows if rows is None else rows
        for row in rows.tolist():  # for a few rows, this is faster than indexing with the array
            self.phases.number[row] += 1
        for generator, indices in self._by_generator(rows):
            if generator.cell.rayleigh or generator.cell.csi_error_db:
                self._change_gains(generator, rows[indices])

    def rewards_and_rates(self, sinr: Floats, rows: Ints) -> tuple[Floats, Floats]:
        """The rewards, (m,), and the rates, (m, slots), if sinr[i] were the SINRs of rows[i]."""
        return score_slots(sinr, rows, self.rate_sums, self.static_weights, self._alpha)

    def reward_and_rates(self, sinr: Floats, row: int) -> tuple[float, Floats]:
        """`rewards_and_rates` for a single row. It is faster, because it makes fewer arrays."""
        return score_slot(
            sinr, self.rate_sums[row], self.static_weights[row], self._alpha.item(row)
        )

    def score(
        self,
        choices: Bools,
        rows: Ints | None = None,
        use_estimates: bool = False,
        rule: ActionScorer | None = None,
    ) -> Outcomes:
        outcomes = super().score(choices, rows, use_estimates, rule)
        rewards, _ = self.rewards_and_rates(outcomes.sinr, self.rows if rows is None else rows)
        return outcomes._replace(reward=rewards)

    def add_rates(self, rows: int | Ints, rates: Floats) -> None:
        """Count one time slot in which the links of `rows` had these rates, in bit/s/Hz."""
        self.rate_sums[rows] += rates
        self.slots_left[rows] -= 1

    def fair_rate(self, row: int) -> float:
        """The `fair_mean` of a row's links, divided by the length of its episode."""
        mean = fair_mean(self.rate_sums[row], self.static_weights[row], self._alpha.item(row))
        return float(mean / self._lengths[row])

    def observe_all(self, rows: int | slice = slice(None)) -> Observation:
        """The observation of one row, or by default of every row, in new arrays."""
        if self._seen is None:
            self._seen = self.observe()._asdict()
        observation = {name: array[rows].copy() for name, array in self._seen.items()}
        rates, time_left, weights = observe_progress(
            self.rate_sums, self.static_weights, self._alpha, self.slots_left, self._lengths
        )
        observation["rates"] = rates[rows]
        observation["time_left"] = time_left[rows]
        observation["weights"] = weights[rows]
        return observation

    def problem(self, row: int, use_estimates: bool = True) -> FairProblem:
        links = links_in(self.stored, row, use_estimates)
        n = len(links.tx)
        if row not in self._mean_gains:
            generator, key, _ = self.phase_id(row)
            self._mean_gains[row] = generator.mean_gain(key, 0, links.tx, links.rx)
        slots_left = self.slots_left.item(row)
        progress = Progress(
            self.rate_sums[row, :n].copy(),
            self.static_weights[row, :n].copy(),
            self._alpha.item(row),
            int(self._lengths.item(row)) - slots_left,
            slots_left,
        )
        weights = progress.static_weights * utility_slope(progress.rate_sums, progress.alpha)
        channel = self._channels[row]
        if not use_estimates:
            law = _law(channel.law.fading, channel.law.shadowing_db)
            channel = ChannelDynamics(law, channel.correlation)
        seen = problem_from(links, self._mean_gains[row], "full", weights)
        return FairProblem(seen, progress, channel)

    def _change_gains(self, generator: PhaseGenerator, rows: Ints) -> None:
        """Draw the present slot's fading and estimation error, for rows of one generator."""
        is_fixed = self._fading.correlation[rows] == 1.0
        if not is_fixed.all():
            cell = generator.cell._replace(shadowing_db=0.0)  # it is in the unfaded gains already
            self.run(fade_rows, rows[~is_fixed], self.stored, tuple(cell), tuple(self._fading))
            self._seen = None
        if generator.cell.csi_error_db and is_fixed.any():
            self.run(estimate_rows, rows[is_fixed], self.stored, tuple(generator.cell))
            self._seen = None

    def _make_room_for_fading(self, scenario: FairScenario) -> None:
        size, length, paths = self._fading.power.shape
        needed = 0 if scenario.fading is None else scenario.csi_delay_slots + 1
        if size * needed * paths > _MOST_FADING_POWERS:
            raise ValueError(
                f"csi_delay_slots={scenario.csi_delay_slots} needs too much memory with "
                f"num_links={self.slots} and num_envs={size}; lower one of the three"
            )
        if needed > length:
            power = np.pad(self._fading.power, ((0, 0), (0, needed - length), (0, 0)))
            self._fading = self._fading._replace(power=power)


def _dynamics_of(generator: PhaseGenerator, key: int) -> ChannelDynamics:
    """The channel of the episode of `key`. Gains that were given as numbers never change."""
    scenario = scenario_of(generator)
    law = _law(scenario.fading, scenario.shadowing_db, scenario.csi_error_db)
    if scenario.fading is None:
        return ChannelDynamics(law)
    if generator.fades(key, 0):
        return ChannelDynamics(law, scenario.fading_correlation, scenario.csi_delay_slots)
    if scenario.keywords_of_fading:
        raise ValueError(
            f"{scenario.keywords_of_fading[0]} has no effect on given gains, which do not fade; "
            "give the layout by its positions alone"
        )
    return ChannelDynamics(law)
