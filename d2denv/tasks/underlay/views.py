"""The underlay's parts of `LinkByLink` and of the graph wrappers."""

import math
from collections.abc import Sequence

import numpy as np
from gymnasium import spaces

from ...core.spaces import Observation
from ...kernels.compiler import in_place_kernel, kernel
from ...kernels.observe import DB_PER_UNIT
from ...support.arrays import Bools, Floats, Floats32, Ints
from ...wrappers.conversions import Space
from ...wrappers.graph import GraphView
from ...wrappers.link_by_link import LinkView
from .env import D2DUnderlayEnv
from .rules import (
    CELLULAR_POWER_W,
    FIRST_LEVEL_W,
    MIN_CELLULAR_SINR,
    NOISE_W,
    SILENT,
    is_protected,
    rate_of,
    score,
)
from .scenario import UnderlayScenario

_RATE_UNIT = 5.0  # bit/s/Hz
_DB_UNIT = 20.0
# The default cell's typical values, at the highest level.
_TYPICAL_DB = {"snr": 45.0, "cellular_inr": 0.0, "station_inr": 25.0, "uplink_snr": 25.0}


class PairView(LinkView):
    """Shows one pair at a time, and takes its entry of the action.

    The pair with the highest rate on its own comes first. A choice for which the repair would
    silence any pair leaves the pair silent. Each choice has four features:

    - `fits`: 1 unless the repair would silence a pair.
    - `reward_change`: its change in the reward, less the largest change of any choice.
    - `rate_taken`: by how much it lowers the rates that the waiting pairs could each get next.
    - `margin_used`: its share of the interference that the band's cellular user still tolerates.

    These rates are in units of 5 bit/s/Hz. Then come `largest_change`, the logarithm `num_waiting`,
    and two values from which a critic can predict the later rewards: `waiting_rate`, the sum of the
    rates that the waiting pairs could each get next, and `cellular_rate`, the mean over the bands.

    Args:
        env: The environment, without wrappers.
    """

    def __init__(self, env: D2DUnderlayEnv) -> None:
        self._env = env
        self.num_choices = env.scenario.num_choices
        _, bands, levels = env.scenario.sizes
        self.label = f"among {bands} bands and {levels} power levels"
        names = ("fits", "reward_change", "rate_taken", "margin_used")
        by_choice = (f"{name}_{choice}" for name in names for choice in range(self.num_choices))
        overall = ("largest_change", "num_waiting", "waiting_rate", "cellular_rate")
        self.features = (*by_choice, *overall)

    def begin_phase(self) -> Ints:
        problem = self._env.problem
        self._gains, self._budget = problem.all_gains.copy(), problem.budget.copy()
        self._action = np.full(len(problem), SILENT)
        self._interference_w = problem.cellular_power_w * self._gains[:, -1]
        self._interference_w[:, -1] = 0.0
        self._order = np.argsort(-_next_rates(*self._state()), kind="stable")
        return self._order

    def observe(self, position: int) -> Sequence[float]:
        trials = self._action[None].repeat(self.num_choices, axis=0)
        trials[:, self._order[position]] = np.arange(self.num_choices)
        cells = np.zeros(self.num_choices, np.int64)
        outcomes = score(self._gains[None], self._budget[None], cells, trials)
        self._fits = fits = outcomes.links_removed == 0
        self._changes = outcomes.reward - outcomes.reward[SILENT]
        largest = self._changes[fits].max()
        changes = np.where(fits, (self._changes - largest) / _RATE_UNIT, -2.0)
        taken, used = _costs(*self._state(), self._order[position:])
        by_choice = fits, changes, fits * taken / _RATE_UNIT, np.where(fits, used, 1.0)
        waiting = self._order[position + 1 :]
        return [
            *np.concatenate(by_choice).tolist(),
            largest / _RATE_UNIT - 2.0,
            math.log1p(len(waiting)) - 1.5,
            math.sqrt(_next_rates(*self._state())[waiting].sum()) / 4.0 - 1.5,
            outcomes.cellular_rate[SILENT] / len(self._gains) / 2.0 - 3.0,
        ]

    def choose(self, position: int, choice: int) -> float:
        if choice == SILENT or not self._fits[choice]:
            return 0.0
        pair = self._order[position]
        band, level = divmod(choice - 1, len(self._budget) - FIRST_LEVEL_W)
        self._action[pair] = choice
        self._interference_w[band] += self._budget[FIRST_LEVEL_W + level] * self._gains[band, pair]
        return float(self._changes[choice])

    def action(self) -> Ints:
        return self._action.copy()

    def _state(self) -> tuple[Floats, Floats, Floats]:
        """The last is the interference so far, (bands, pairs + 1), with the station's last."""
        return self._gains, self._budget, self._interference_w


@in_place_kernel
def _next_rate(gain: Floats, budget: Floats, interference_w: Floats, pair: int) -> float:
    """A pair's rate on one band, at the highest level that the cellular user tolerates."""
    uplink_w = budget[CELLULAR_POWER_W] * gain[-1, -1]
    signal_w = 0.0
    for power_w in budget[FIRST_LEVEL_W:]:
        if is_protected(uplink_w, interference_w[-1] + power_w * gain[pair, -1], budget):
            signal_w = power_w * gain[pair, pair]
    return rate_of(signal_w / (budget[NOISE_W] + interference_w[pair]))


@kernel
def _next_rates(gains: Floats, budget: Floats, interference_w: Floats) -> Floats:
    """Each pair's `_next_rate` on its best band."""
    rates = np.zeros(gains.shape[1] - 1)
    for pair in range(len(rates)):
        for band in range(len(gains)):
            rate = _next_rate(gains[band], budget, interference_w[band], pair)
            rates[pair] = max(rates[pair], rate)
    return rates


@kernel
def _costs(
    gains: Floats, budget: Floats, interference_w: Floats, pairs: Ints
) -> tuple[Floats, Floats]:
    """`rate_taken` and `margin_used` of each choice of `pairs[0]`, while the other pairs wait."""
    num_levels = len(budget) - FIRST_LEVEL_W
    taken = np.zeros(1 + len(gains) * num_levels)
    used = np.zeros(len(taken))
    rates = np.empty((len(pairs), len(gains)))
    for index in range(1, len(pairs)):
        for band in range(len(gains)):
            rates[index, band] = _next_rate(gains[band], budget, interference_w[band], pairs[index])
    for choice in range(1, len(taken)):
        band, level = divmod(choice - 1, num_levels)
        after_w = interference_w[band] + budget[FIRST_LEVEL_W + level] * gains[band, pairs[0]]
        # Both sides are multiplied by the minimum SINR, which may be 0.
        min_sinr = budget[MIN_CELLULAR_SINR]
        uplink_w = budget[CELLULAR_POWER_W] * gains[band, -1, -1]
        margin_w = uplink_w - min_sinr * (budget[NOISE_W] + interference_w[band, -1])
        if margin_w > 0.0:
            used[choice] = min_sinr * (after_w[-1] - interference_w[band, -1]) / margin_w
        for index in range(1, len(pairs)):
            left = _next_rate(gains[band], budget, after_w, pairs[index])
            for other in range(len(gains)):
                if other != band:
                    left = max(left, rates[index, other])
            taken[choice] += max(rates[index, band] - left, 0.0)
    return taken, used


class PairGraphView(GraphView):
    """The pairs as nodes. Each feature is a power ratio in units of 20 dB, with one for each band.

    A node has its SNR, the cellular user's INR at it, its INR at the station, and the cellular
    user's SNR, each less a typical value. The observation's `budget` follows. An edge has the
    interference in each direction, divided by the signal that it disturbs.

    Args:
        scenario: The environment's keywords.
        space: Its observation space.
    """

    def __init__(self, scenario: UnderlayScenario, space: Space) -> None:
        if not (isinstance(space, spaces.Dict) and set(space) == {"budget", "csi"}):
            raise ValueError(f"a graph needs the unchanged observation of {scenario.env_id}")
        bands = range(scenario.num_bands)
        levels = (f"level_{level}" for level in range(len(scenario.power_levels_dbm)))
        by_band = (f"{name}_{band}" for name in _TYPICAL_DB for band in bands)
        self.node_features = (*by_band, "min_cellular_sinr", "cellular_weight", *levels)
        names = ("interference", "reverse_interference")
        self.edge_features = tuple(f"{name}_{band}" for name in names for band in bands)
        self.max_nodes = scenario.num_pairs

    def arrays(self, observations: Observation) -> tuple[Floats32, Floats32, Bools]:
        n = self.max_nodes
        budget_db = DB_PER_UNIT * observations["budget"]
        csi_db = DB_PER_UNIT * observations["csi"].reshape(len(budget_db), -1, n + 1, n + 1)
        csi_db = csi_db.transpose(0, 2, 3, 1)  # cell, transmitter, receiver, band
        snr_db = csi_db[:, range(n), range(n)]
        by_band = snr_db, csi_db[:, n, :n], csi_db[:, :n, n], csi_db[:, [n] * n, n]
        columns = [one - usual for one, usual in zip(by_band, _TYPICAL_DB.values(), strict=True)]
        nodes_db = np.concatenate((*columns, budget_db[:, None].repeat(n, axis=1)), axis=-1)
        interference_db = csi_db[:, :n, :n] - snr_db[:, None]
        edges_db = np.concatenate((interference_db, interference_db.swapaxes(1, 2)), axis=-1)
        nodes, edges = (np.divide(db, _DB_UNIT, dtype=np.float32) for db in (nodes_db, edges_db))
        return nodes, edges, np.ones((len(nodes), n), np.bool_)
