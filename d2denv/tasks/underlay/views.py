"""The underlay's parts of `LinkByLink` and of the graph wrappers."""

import math
from collections.abc import Sequence

import numpy as np
from gymnasium import spaces

from ...core.spaces import Observation
from ...kernels.observe import DB_PER_UNIT
from ...support.arrays import Bools, Floats, Floats32, Ints
from ...wrappers.conversions import Space
from ...wrappers.graph import GraphView
from ...wrappers.link_by_link import LinkView
from .env import D2DUnderlayEnv
from .rules import SILENT
from .scenario import UnderlayScenario

_RATE_UNIT = 5.0  # bit/s/Hz
_DB_UNIT = 20.0
# The default cell's typical values, at the highest level.
_TYPICAL_DB = {"snr": 45.0, "cellular_inr": 0.0, "station_inr": 25.0, "uplink_snr": 25.0}


class PairView(LinkView):
    """Shows one pair at a time, and takes its entry of the action.

    The pair with the highest rate on its own comes first. A choice for which the repair would
    silence any pair leaves the pair silent. Each choice has three features: whether it is allowed,
    its change in the reward, and the rate that the waiting pairs would lose by it. The last two are
    relative to those of the choice with the largest change, in units of 5 bit/s/Hz.
    """

    def __init__(self, env: D2DUnderlayEnv) -> None:
        self._env = env
        self.num_choices = env.scenario.num_choices
        names = ("fits", "reward_change", "rate_taken")
        by_choice = (f"{name}_{choice}" for name in names for choice in range(self.num_choices))
        self.features = (*by_choice, "largest_change", "num_waiting")

    def begin_phase(self) -> Ints:
        problem = self._problem = self._env.problem
        self._action = np.full(len(problem), SILENT)
        self._reward = problem.rewards(self._action[None]).item()
        cellular_w = problem.cellular_power_w * problem.all_gains[:, -1]
        self._unwanted_w = problem.noise_w + cellular_w  # (bands, pairs + 1), with the station last
        self._unwanted_w[:, -1] = problem.noise_w
        with np.errstate(divide="ignore", invalid="ignore"):
            self._tolerated_w = cellular_w[:, -1] / problem.min_cellular_sinr
        alone = self._best_rates(self._unwanted_w[:, None], np.arange(len(problem)))
        self._order = np.argsort(-alone.max(axis=(0, 1)), kind="stable")
        return self._order

    def observe(self, position: int) -> Sequence[float]:
        pair = self._order[position]
        trials = np.tile(self._action, (self.num_choices, 1))
        trials[:, pair] = np.arange(self.num_choices)
        outcomes = self._problem.outcomes(trials)
        self._fits = outcomes.links_removed == 0
        self._changes = np.where(self._fits, outcomes.reward - self._reward, 0.0)
        taken = self._rates_taken(pair, self._order[position + 1 :])
        best = self._changes.argmax()
        relative = np.stack((self._changes - self._changes[best], taken - taken[best]))
        by_choice = np.where(self._fits, relative / _RATE_UNIT, [[-2.0], [0.0]])
        largest = self._changes[best] / _RATE_UNIT - 2.0
        waiting = math.log(len(self._order) - position) - 1.5
        return [*self._fits.tolist(), *by_choice.ravel().tolist(), largest, waiting]

    def choose(self, position: int, choice: int) -> float:
        if choice == SILENT or not self._fits[choice]:
            return 0.0
        pair = self._order[position]
        band, level = divmod(choice - 1, self._problem.num_levels)
        self._action[pair] = choice
        power_w = self._problem.power_levels_w[level]
        self._unwanted_w[band] += power_w * self._problem.all_gains[band, pair]
        self._reward += self._changes[choice]
        return float(self._changes[choice])

    def action(self) -> Ints:
        return self._action.copy()

    def _best_rates(self, unwanted_w: Floats, pairs: Ints) -> Floats:
        """(bands, m, pairs): each pair's rate at the highest level that the station tolerates.

        `unwanted_w`, (bands, m, all pairs + 1), is the noise and interference in m situations.
        """
        gains = self._problem.all_gains
        levels_w = self._problem.power_levels_w
        room_w = self._tolerated_w[:, None] - unwanted_w[:, :, -1]
        fits = gains[:, None, pairs, -1, None] * levels_w <= room_w[:, :, None, None]
        signal_w = (fits * levels_w).max(axis=-1) * gains[:, None, pairs, pairs]
        return np.asarray(np.log2(1.0 + signal_w / unwanted_w[:, :, pairs]))

    def _rates_taken(self, pair: int, waiting: Ints) -> Floats:
        """(choices,): by how much the waiting pairs' best rates fall in sum, each on its own."""
        problem = self._problem
        added_w = np.append(0.0, problem.power_levels_w)[:, None] * problem.all_gains[:, None, pair]
        rates = self._best_rates(self._unwanted_w[:, None] + added_w, waiting)
        before = rates[:, 0]
        # For each band, a waiting pair's best rate on any other band.
        second, first = np.sort(np.vstack((before, 0.0 * before[0])), axis=0)[-2:]
        elsewhere = np.where(before == first, second, first)
        taken = (first - np.maximum(rates[:, 1:], elsewhere[:, None])).sum(axis=-1)
        return np.append(0.0, taken)


class PairGraphView(GraphView):
    """The pairs as nodes. Each feature is a power ratio in units of 20 dB, with one for each band.

    A node has its SNR, the cellular user's INR at it, its INR at the station, and the cellular
    user's SNR, each less a typical value. The observation's `budget` follows. An edge has the
    interference in each direction, divided by the signal that it disturbs.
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
        return nodes_db / _DB_UNIT, edges_db / _DB_UNIT, np.ones((len(nodes_db), n), np.bool_)
