"""Sources of problems that no `Scenario` describes, for training and testing agents."""

import numpy as np

from ..kernels.storage import phases_in
from ..kernels.types import Fields
from ..network import Network
from ..problem import LinkProblem
from ..scenario import Scenario
from ..support.arrays import Floats, Ints
from ..support.units import from_db
from .generators import GivenProblem, PhaseGenerator


class RayleighMatrices(PhaseGenerator):
    """`slots` links that share no user, with independent exponential gains of mean 1."""

    def fill(self, rows: Ints, stored: Fields) -> None:
        phases, scenario, n = phases_in(stored), self.scenario, self.slots
        for row in rows.tolist():
            generator = np.random.default_rng([phases.key[row], phases.number[row]])
            limits = scenario.noise_w, scenario.max_power_w, scenario.min_sinr
            problem = LinkProblem(generator.exponential(size=(n, n)), *limits)
            GivenProblem(scenario, n, problem).fill(np.array([row]), stored)

    def mean_gain(self, key: int, number: int, tx: Ints, rx: Ints) -> Floats:
        return np.ones((len(tx), len(rx)))


class UnevenLinks(PhaseGenerator):
    """Another source, with each link's floor and power limit moved by a uniform ± so many dB."""

    def __init__(
        self, source: PhaseGenerator, floor_spread_db: float, power_spread_db: float
    ) -> None:
        scenario: Scenario = source.scenario
        super().__init__(scenario, source.slots, source.phases_per_episode)
        self._source, self._spreads_db = source, (floor_spread_db, power_spread_db)
        self.is_weighted = source.is_weighted

    def fill(self, rows: Ints, stored: Fields) -> None:
        self._source.fill(rows, stored)
        phases = phases_in(stored)
        for row in rows.tolist():
            generator = np.random.default_rng([phases.key[row], phases.number[row], 1])
            n, limits = phases.num_links[row], (phases.min_sinr, phases.max_power_w)
            for values, spread_db in zip(limits, self._spreads_db, strict=True):
                values[row, :n] *= from_db(generator.uniform(-spread_db, spread_db, n))

    def network(self, key: int, number: int) -> Network | None:
        return self._source.network(key, number)

    def mean_gain(self, key: int, number: int, tx: Ints, rx: Ints) -> Floats | None:
        return self._source.mean_gain(key, number, tx, rx)

    def weights(self, key: int, number: int) -> Floats | None:
        return self._source.weights(key, number)
