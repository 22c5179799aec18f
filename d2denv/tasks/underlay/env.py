"""`D2DUnderlay-v0`, alone and batched."""

import functools
from typing import TYPE_CHECKING

from ...core.drawn import make_generator
from ...core.problem_env import OneStepEnv
from ...core.problem_vector_env import ProblemVectorEnv
from ...core.spaces import Info, Observation
from ...kernels.rules import Choices
from ...support.arrays import Floats
from .batch import CellBatch
from .problem import UnderlayProblem
from .scenario import UnderlayScenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class D2DUnderlayEnv(OneStepEnv[UnderlayProblem]):
    """Give each D2D pair a band and a power level, beside the cellular users who own the bands.

    Each band carries the uplink of one cellular user to the base station. Below, n is `num_pairs`,
    B is `num_bands`, and L is the number of `power_levels_dbm`.

    **Observation.** A dict of flat float32 arrays of power ratios, in units of 100 dB.

    - `csi`, (B * (n + 1) * (n + 1),): entry [b, i, j] is the power that receiver j gets on band b
      from transmitter i at its highest level, divided by the noise. Transmitter n is the band's
      cellular user, and receiver n is the base station.
    - `budget`, (2 + L,): the cellular users' minimum SINR, the weight of their rates, and each
      level divided by the highest.

    **Action.** (n,) whole numbers: 0 for silence, or 1 + band * L + level. While a cellular user is
    below its minimum SINR, the pair on its band that interferes most at the station is silenced.

    **Reward.** The sum of log2(1 + SINR) over the pairs, plus `cellular_weight` times that over the
    cellular users, in bit/s/Hz.

    **Info.** A step gives the sum rates `d2d_rate` and `cellular_rate`, their unweighted total
    `throughput`, and the numbers of pairs `links_served` and `links_removed`. It also gives each
    pair's `served`, `power_w`, `sinr` and `repaired_action`, and each band's `cellular_sinr`.

    **End.** The episode terminates after one step.

    Args:
        render_mode: None, "rgb_array" or "human".
        **keywords: The fields of `UnderlayScenario`. `problems` gives stored cells to play in place
            of drawn ones: a path, or a list of `UnderlayProblem`s. A problem is played with its
            own powers, noise, minimum SINR and weight.

    Raises:
        ValueError: A keyword is unknown, or its value is not allowed.

    Examples:
        >>> import gymnasium as gym
        >>> import d2denv
        >>> env = gym.make("D2DUnderlay-v0", num_pairs=3, num_bands=2)
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step([0, 1, 6])
        >>> info["links_served"] + info["links_removed"], terminated
        (2, True)
    """

    make_source = staticmethod(functools.partial(make_generator, UnderlayScenario))
    _batch_type = CellBatch
    _batch: CellBatch

    @property
    def position_m(self) -> Floats | None:
        """(2 * n + B, 2): x and y of the transmitters, the cellular users and then the receivers.

        The base station is at (0, 0). A cell that was given by its gains has None.
        """
        self._require_reset()
        return self._batch.position_m(self._row)

    def _score(self, choices: Choices, use_estimates: bool = False) -> tuple[float, Info]:
        rows = self._batch.rows[self._row : self._row + 1]
        info = self._batch.score(choices[None], rows, use_estimates)._asdict()
        for name, values in info.items():
            info[name] = values.item() if values.ndim == 1 else values[0]
        return info.pop("reward"), info

    def _draw(self, figure: "Figure") -> None:
        from .rendering import draw_cell

        action = None if self._played is None else self._played[1]
        draw_cell(figure, self.true_problem, self.position_m, action)


class D2DUnderlayVectorEnv(ProblemVectorEnv):
    """A batch of `D2DUnderlay-v0` that behaves like a `SyncVectorEnv`, with compiled loops.

    The observation, action, reward and end are those of `D2DUnderlayEnv`. Each array has one more
    axis in front, with a row for each environment. An episode is one step, so "next_step" autoreset
    ignores every second action.

    Args:
        num_envs: The number of environments.
        **keywords: The other arguments of `D2DCacheVectorEnv`, and the keywords of
            `D2DUnderlayEnv`.

    Raises:
        ValueError: A keyword is unknown, or its value is not allowed.

    Examples:
        >>> import gymnasium as gym
        >>> import d2denv
        >>> envs = gym.make_vec("D2DUnderlay-v0", num_envs=4)
        >>> observations, info = envs.reset(seed=0)
        >>> observations, rewards, terminated, truncated, info = envs.step([[1] * 12] * 4)
        >>> rewards.shape
        (4,)
    """

    make_source = staticmethod(D2DUnderlayEnv.make_source)
    _single_type = D2DUnderlayEnv
    _batch_type = CellBatch
    _batch: CellBatch

    def _observe(self) -> Observation:
        return self._batch.observe()
