"""`D2DUnderlay-v0`, alone and batched."""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from ...core.base_env import BaseEnv, RenderModeOrConfig
from ...core.base_vector_env import RowOptions, ScenarioBatchEnv, Seeds
from ...core.spaces import Info, Observation
from ...model.seeds import next_key
from ...support import checks
from ...support.arrays import Bools, Floats, Ints
from .actions import BandActions
from .batch import CellBatch
from .generators import CellGenerator
from .problem import UnderlayProblem
from .scenario import UnderlayScenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _make_cells(keywords: dict[str, Any], size: int, num_threads: int = 1) -> CellBatch:
    problems = keywords.pop("problems", None)
    generator = CellGenerator(UnderlayScenario.from_keywords(**keywords), problems)
    return CellBatch(generator, size, num_threads)


class D2DUnderlayEnv(BaseEnv):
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

    **End.** The episode terminates after one step.

    Args:
        render_mode: None, "rgb_array" or "human".
        **keywords: The fields of `UnderlayScenario`. `problems` gives stored cells to play in place
            of drawn ones: a path, or a list of `UnderlayProblem`s.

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

    _batch: CellBatch
    _problem: UnderlayProblem | None = None

    def __init__(self, render_mode: RenderModeOrConfig = None, **keywords: Any) -> None:
        self._attach(_make_cells(self._take_render_mode(render_mode, keywords), 1), 0)
        self.observation_space = self._batch.observation_space()
        self.action_space = self._batch.action_space()

    @property
    def max_links(self) -> int:
        """The number of pairs, under the name that the other environments have for their slots."""
        return self._batch.num_pairs

    @property
    def action_rule(self) -> BandActions:
        """How an action is checked."""
        return self._batch.action_rule

    @property
    def scenario(self) -> UnderlayScenario:
        """The keywords. A new scenario applies from the next `reset`, and must keep the spaces."""
        return self._batch.next_generators[self._row].settings

    @scenario.setter
    def scenario(self, scenario: UnderlayScenario) -> None:
        generators = self._batch.next_generators
        generators[self._row] = generators[self._row].with_scenario(scenario)

    @property
    def problem(self) -> UnderlayProblem:
        """The cell as schedulers see it."""
        if self._problem is None:
            self._require_reset()
            self._problem = self._batch.problem(self._row, use_estimates=True)
        return self._problem

    @property
    def true_problem(self) -> UnderlayProblem:
        """`problem` without the error of `csi_error_db`. Use it to evaluate, not to decide."""
        self._require_reset()
        return self._batch.problem(self._row, use_estimates=False)

    @property
    def problem_index(self) -> int | None:
        """The index of this cell in the environment's `problems`, or None if it is not there."""
        self._require_reset()
        return self._batch.problem_index(self._row)

    @property
    def position_m(self) -> Floats | None:
        """(2 * n + B, 2): x and y of the transmitters, the cellular users and then the receivers.

        The base station is at (0, 0). A cell that was given by its gains has None.
        """
        self._require_reset()
        return self._batch.position_m(self._row)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, Info]:
        """Start an episode.

        Args:
            seed: Seeds this episode and the later ones.
            options: By default a new cell is drawn. `{"problem": UnderlayProblem}` plays your own,
                with its own powers, noise, minimum SINR and weight.

        Returns:
            The observation, and an empty `info`.

        Raises:
            ValueError: The seed or an option is not valid, or does not fit the spaces.
        """
        given = self._batch.next_generators[0].given(options)
        if seed is not None:
            super().reset(seed=checks.whole_number("seed", seed, 0))
        self._batch.start(next_key(self.np_random), self._batch.rows, [given])
        self._problem = self._played = None
        self._show()
        return self._observe(), {}

    def step(self, action: ArrayLike) -> tuple[Observation, float, bool, bool, Info]:
        """Carry out an action, and end the episode.

        Args:
            action: (num_pairs,), as the class describes it.

        Returns:
            The observation, the reward, True, False and `info`. The `info` has the sum rates
                `d2d_rate` and `cellular_rate`, their unweighted total `throughput`, and the numbers
                of pairs `links_served` and `links_removed`. It has each pair's `served`, `power_w`,
                `sinr` and `repaired_action`, and each band's `cellular_sinr`.

        Raises:
            ValueError: The action has another shape, or a value that it cannot take.
        """
        checked = self._checked(action)
        if self._played is not None:
            warnings.warn(
                "step() was called after the episode ended (terminated was True), so it plays the "
                "last cell again. Call reset() first; to try actions on one cell, use preview().",
                stacklevel=2,
            )
        self._played = self._batch.phase_id(0), checked
        reward, info = self._score(checked)
        self._show()
        return self._observe(), reward, True, False, info

    def preview(self, action: ArrayLike) -> tuple[float, Info]:
        """Try an action on the true gains, without ending the episode.

        Args:
            action: (num_pairs,), as for `step`.

        Returns:
            The reward and the `info` that `step` would give.

        Raises:
            ValueError: The action has another shape, or other values.
        """
        return self._score(self._checked(action))

    def preview_rewards(self, actions: ArrayLike) -> Floats:
        """Try many actions at once on the true gains, without ending the episode.

        Args:
            actions: (m, num_pairs), one action in each row.

        Returns:
            (m,), the reward that `step` would give for each action.

        Raises:
            ValueError: The actions have another shape, or other values.
        """
        return self.true_problem.rewards(actions)

    def blank_step_info(self) -> Info:
        """Return the `info` of a step, with every value 0."""
        _, info = self.preview(np.zeros(self.max_links, np.int64))
        return {name: value * False for name, value in info.items()}  # which keeps each type

    def _checked(self, action: ArrayLike) -> Ints:
        self._require_reset()
        return self._batch.action_rule.decode("action", action, (self._batch.num_pairs,))

    def _score(self, action: Ints) -> tuple[float, Info]:
        row = self._row
        rewards, info = self._batch.score(action[None], self._batch.rows[row : row + 1])
        for name, values in info.items():
            info[name] = values.item() if values.ndim == 1 else values[0]
        return rewards.item(), info

    def _observe(self) -> Observation:
        return {name: rows[0] for name, rows in self._batch.observe().items()}

    def _require_reset(self) -> None:
        if not self._batch.has_started:
            raise gym.error.ResetNeeded("there is no cell yet: call reset() first")

    def _draw(self, figure: "Figure") -> None:
        from .rendering import draw_cell

        action = None if self._played is None else self._played[1]
        draw_cell(figure, self.true_problem, self.position_m, action)


class D2DUnderlayVectorEnv(ScenarioBatchEnv):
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

    _single_type = D2DUnderlayEnv
    _batch: CellBatch

    def _make_batch(self, num_threads: int, keywords: dict[str, Any]) -> CellBatch:
        return _make_cells(keywords, self.num_envs, num_threads)

    def _generator_for(self, scenario: Any) -> CellGenerator:
        return self._batch.next_generators[0].with_scenario(scenario)

    def _start(self, rows: Ints, seed: Seeds, options: Sequence[RowOptions]) -> None:
        given = [self._batch.next_generators[row].given(options[row]) for row in rows.tolist()]
        self._seed(seed, rows)
        self._batch.start(self._take_keys(rows), rows, given)

    def _start_again(self, rows: Ints) -> None:
        self._batch.start(self._take_keys(rows), rows)

    def _checked(self, actions: ArrayLike) -> Ints:
        shape = self.num_envs, self._batch.num_pairs
        return self._batch.action_rule.decode("actions", actions, shape)

    def _play(self, actions: Ints, rows: Ints) -> tuple[Floats, Info]:
        return self._batch.score(actions[rows], rows)

    def _finish(self, rows: Ints) -> tuple[Bools, Bools]:
        terminated = np.zeros(self.num_envs, np.bool_)
        terminated[rows] = True
        return terminated, terminated & (self._max_episode_steps == 1)

    def _observe(self) -> Observation:
        return self._batch.observe()
