"""A scheduling environment of your own, in one module: links in a row of rooms.

Each room holds one link. A signal loses `wall_loss_db` at every wall that it crosses, and every
gain has Rayleigh fading. An action switches each link on or off, and the reward is the sum rate.

Copy this file, and change its three parts: the scenario, the generator and the baseline. From the
repository's root folder, run:

    env=examples.own_environment:Rooms-v0
    python baselines/evaluate.py --env $env --wall-loss-db 6
    python agents/train.py --env $env --wall-loss-db 6 --timesteps 200000 --out runs/rooms
    python baselines/evaluate.py --env $env --wall-loss-db 6 --agent runs/rooms

In Python, `gym.make("examples.own_environment:Rooms-v0", wall_loss_db=6)` makes the environment.
"""

import functools
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from d2denv import (
    BaseScenario,
    DelegatingGenerator,
    EnvRecord,
    LinkProblem,
    PhaseGenerator,
    Scenario,
    register_env,
)
from d2denv.baselines.evaluation import SCHEDULING, Method, register_task

LOSS_WITHIN_ROOM_DB = 110.0  # at the default power and noise, the mean SNR is 20 dB


@dataclass(frozen=True, kw_only=True)
class RoomsScenario(BaseScenario):
    """The keywords of `Rooms-v0`. Each field is also a flag, with its docstring as the help."""

    env_id: ClassVar[str] = "Rooms-v0"

    num_links: int = 12
    """The number of rooms, each with one link."""
    wall_loss_db: float = 10.0
    """The loss at each wall between two rooms."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.num_links < 1 or not self.wall_loss_db >= 0:
            raise ValueError("num_links must be at least 1, and wall_loss_db at least 0")

    @functools.cached_property
    def delivery(self) -> Scenario:
        """The rules that score a phase: links send at full power, and need no minimum SINR."""
        return Scenario(
            num_users=2 * self.num_links,
            max_links=self.num_links,
            power_control="full",
            min_sinr_db=-200.0,
        )

    @property
    def headline(self) -> str:
        """The scenario's size, for the title of a table."""
        return f"{self.num_links} rooms"


class RoomsGenerator(DelegatingGenerator):
    """Draws the gains of each phase."""

    def __init__(self, scenario: RoomsScenario) -> None:
        super().__init__(scenario, slots=scenario.num_links)
        rooms = np.arange(scenario.num_links)
        walls = np.abs(rooms[:, None] - rooms)
        self._mean_gain = 10.0 ** (-(LOSS_WITHIN_ROOM_DB + scenario.wall_loss_db * walls) / 10.0)

    def phase_generator(self, key: int, number: int) -> PhaseGenerator:
        """Return phase `number` of the episode `key`. It must depend on these two values alone."""
        rng = np.random.default_rng([key, number])
        gain = self._mean_gain * rng.exponential(size=self._mean_gain.shape)
        rules = self.scenario  # this is the scenario's `delivery`
        problem = LinkProblem(gain, rules.noise_w, rules.max_power_w, rules.min_sinr)
        return self.given("problem", problem)


def fixed_reuse(problem: LinkProblem, spacing: int) -> NDArray[np.bool_]:
    """A baseline that ignores the gains, and switches on one link per `spacing` rooms."""
    return np.asarray(np.arange(len(problem)) % spacing == 0)


register_env(EnvRecord(RoomsScenario, RoomsGenerator))

# The usual baselines run too. The grid adds `fixed_reuse_tuned`, with the best spacing.
_GRID = tuple({"spacing": spacing} for spacing in range(1, 7))
register_task(
    SCHEDULING.adapted_to(
        RoomsScenario, [Method("fixed_reuse", fixed_reuse, {"spacing": 2}, _GRID)]
    )
)

# Training needs no registration, because the action is a set of links.
