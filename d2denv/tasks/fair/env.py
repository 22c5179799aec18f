"""`D2DPairsFair-v0`: schedule one layout of pairs for many slots, so that every link is served."""

import functools
from typing import TYPE_CHECKING, Any, ClassVar, cast

from numpy.typing import ArrayLike

from ...core.base_env import BaseEnv
from ...core.drawn import make_generator
from ...core.env import D2DCacheEnv
from ...core.spaces import Info, Observation, observations_by_row
from ...core.vector_env import D2DCacheVectorEnv
from ...kernels.rules import PerLink, Totals
from ...support.arrays import Bools, Floats, Ints
from .batch import FairBatch
from .problem import FairProblem
from .scenario import FairScenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class D2DPairsFairEnv(D2DCacheEnv):
    """Switch the pairs of one layout on and off for T slots, so that all of them get a fair rate.

    The pairs are those of `D2DPairs-v0`. Below, n is `num_links`, T is `phases_per_episode`, and
    B_i is the sum of link i's rates log2(1 + SINR / gap) in the slots so far. `problem` is a
    `FairProblem`, whose weights make any weighted scheduler a policy here. `true_problem` and the
    `preview` methods use the true present gains, so a policy that decides with them cheats.

    **Observation.** The dict of `D2DPairs-v0`, whose `csi` may be old or noisy, and also:

    - `rates`, (n,): each link's B_i / T in bit/s/Hz. At the end it is the link's mean rate.
    - `weights`, (n,): each link's (1 + B_i) ** -alpha, divided by the largest.
    - `time_left`, (1,): the share of the T slots that is still to be played.

    **Action.** (n,) values of 0 or 1, where 1 switches a pair on for this slot.

    **Reward.** The increase of the utility, which is the sum of ln(1 + B_i). So the return is the
    final utility. With another `alpha`, a link's utility is ((1 + B_i) ** (1 - alpha) - 1) divided
    by 1 - alpha. If a stored layout has weights, they multiply the links' utilities, and also the
    observed `weights` before these are divided by the largest.

    **End.** The episode terminates after T steps, by default 200.

    Args:
        render_mode: None, "rgb_array" or "human".
        **keywords: The fields of `FairScenario`, and `problems` as for `D2DPairs-v0`.

    Raises:
        ValueError: A keyword is unknown, or its value is not allowed.

    Examples:
        >>> import gymnasium as gym
        >>> import d2denv
        >>> from d2denv.baselines import greedy
        >>> env = gym.make("D2DPairsFair-v0", num_links=4, phases_per_episode=10).unwrapped
        >>> observation, info = env.reset(seed=0)
        >>> for slot in range(10):
        ...     observation, reward, terminated, truncated, info = env.step(greedy(env.problem))
        >>> terminated, bool(observation["rates"].min() > 0)
        (True, True)
    """

    metadata = {**BaseEnv.metadata, "render_fps": 8}  # noqa: RUF012
    make_source = staticmethod(functools.partial(make_generator, FairScenario))
    observes_weights: ClassVar[bool] = True
    """Tells the evaluation that a policy in this environment does not ignore the weights."""
    _batch_type = FairBatch
    _batch: FairBatch

    @property
    def problem(self) -> FairProblem:
        """The links as a policy sees them, with their present weights and their rates so far."""
        return cast(FairProblem, super().problem)

    @property
    def fair_rate(self) -> float:
        """The score so far, in bit/s/Hz. After the last slot it is the score of the episode.

        With alpha = 1 it is the geometric mean rate, exp(return / n) / T. In general it is the
        power mean of order 1 - alpha of the links' (1 + B) / T, weighted by their static weights.
        Here n is the number of links, T the number of slots, and B the sum of a link's rates.
        """
        self._require_reset()
        return self._batch.fair_rate(self._row)

    def step(self, action: ArrayLike) -> tuple[Observation, float, bool, bool, Info]:
        """Play one slot.

        Args:
            action: (num_links,), 1 for each pair that sends.

        Returns:
            The observation, the reward, `terminated`, False and `info`. The `info` is that of
            `D2DPairs-v0` for the slot just played, with each link's `rate` in that slot.

        Raises:
            ValueError: The action has another shape, or values other than 0 and 1.
        """
        reward, info = self._play(self._checked(action))
        if self._phases_left > 0:
            self._batch.add_rates(0, info["rate"])
            self._problem = None
        terminated = self._end_phase()
        super()._show()
        return self._observe(), reward, terminated, False, info

    def _reward_and_info(self, outcome: tuple[Totals, PerLink]) -> tuple[float, Info]:
        _, info = super()._reward_and_info(outcome)
        reward, info["rate"] = self._batch.reward_and_rates(info["sinr"], self._row)
        return reward, info

    def _show(self) -> None:
        if self._played is None:  # `step` renders a played slot itself, after adding its rates
            super()._show()

    def _observe(self) -> Observation:
        return self._batch.observe_all(0)

    def _draw(self, figure: "Figure") -> None:
        from .rendering import draw_rates

        admitted = None if self._played is None else self._played[1]
        served = None if admitted is None else self.preview(admitted)[1]["served"]
        draw_rates(figure, self.episode_scenario, self.network, self.problem, admitted, served)


class D2DPairsFairVectorEnv(D2DCacheVectorEnv):
    """Behaves like a `SyncVectorEnv` of `D2DPairsFair-v0`, with the loops compiled.

    The observation, action, reward and end are those of `D2DPairsFairEnv`. Each array has one more
    axis in front, with a row for each environment. `problems` has each row's `FairProblem`.

    Args:
        *arguments: The arguments of `D2DCacheVectorEnv`, starting with `num_envs`.
        **keywords: Its keywords, and those of `D2DPairsFairEnv`.

    Raises:
        ValueError: A keyword is unknown, or its value is not allowed.

    Examples:
        >>> import gymnasium as gym
        >>> import d2denv
        >>> envs = gym.make_vec("D2DPairsFair-v0", num_envs=3, num_links=4)
        >>> observations, info = envs.reset(seed=0)
        >>> observations, rewards, terminated, truncated, info = envs.step([[1, 0, 1, 1]] * 3)
        >>> info["rate"].shape, envs.problems[0].slots_left
        ((3, 4), 199)
    """

    make_source = staticmethod(D2DPairsFairEnv.make_source)
    _single_type = D2DPairsFairEnv
    _batch_type = FairBatch
    _batch: FairBatch

    def __init__(self, *arguments: Any, **keywords: Any) -> None:  # the released signature
        super().__init__(*arguments, **keywords)

    def _play(self, actions: Bools, rows: Ints) -> tuple[Floats, Info]:
        rewards, entries = super()._play(actions, rows)
        _, entries["rate"] = self._batch.rewards_and_rates(entries["sinr"], rows)
        self._batch.add_rates(rows, entries["rate"])
        return rewards, entries

    def _observe(self) -> Observation:
        return self._batch.observe_all()

    def _last_observations(self) -> list[Observation]:
        return observations_by_row(self._observe())
