"""Generators of problems that no `Scenario` describes, for training and testing agents."""

import numpy as np

from ..kernels.types import Fields, phases_in
from ..model.network import Network
from ..model.problem import LinkProblem
from ..support.arrays import Floats, Ints
from ..support.units import from_db
from .generators import GivenProblem, PhaseGenerator


class RayleighMatrices(PhaseGenerator):
    """`slots` links that share no user, with independent exponential gains of mean 1."""

    def fill(self, rows: Ints, stored: Fields) -> None:
        phases = phases_in(stored)
        scenario = self.scenario
        n = self.slots
        for row in rows.tolist():
            rng = np.random.default_rng([phases.key[row], phases.number[row]])
            limits = scenario.noise_w, scenario.max_power_w, scenario.min_sinr
            problem = LinkProblem(rng.exponential(size=(n, n)), *limits)
            GivenProblem(scenario, n, problem).fill(np.array([row]), stored)

    def mean_gain(self, key: int, number: int, tx: Ints, rx: Ints) -> Floats:
        return np.ones((len(tx), len(rx)))


class UnevenLinks(PhaseGenerator):
    """Another generator's phases, in which links differ in minimum SINR and power limit.

    Each link's values are shifted by uniform amounts, of at most the two spreads either way.
    """

    def __init__(
        self, inner: PhaseGenerator, min_sinr_spread_db: float, power_spread_db: float
    ) -> None:
        super().__init__(inner.scenario, inner.slots, inner.phases_per_episode)
        self._inner = inner
        self._spreads_db = min_sinr_spread_db, power_spread_db
        self.is_weighted = inner.is_weighted
        self.weights_from_file = inner.weights_from_file

    def fill(self, rows: Ints, stored: Fields) -> None:
        self._inner.fill(rows, stored)
        phases = phases_in(stored)
        for row in rows.tolist():
            rng = np.random.default_rng([phases.key[row], phases.number[row], 1])
            n = phases.num_links[row]
            limits = phases.min_sinr, phases.max_power_w
            for values, spread_db in zip(limits, self._spreads_db, strict=True):
                values[row, :n] *= from_db(rng.uniform(-spread_db, spread_db, n))

    def network(self, key: int, number: int) -> Network | None:
        return self._inner.network(key, number)

    def mean_gain(self, key: int, number: int, tx: Ints, rx: Ints) -> Floats | None:
        return self._inner.mean_gain(key, number, tx, rx)

    def weights(self, key: int, number: int) -> Floats | None:
        return self._inner.weights(key, number)
