"""`D2DPairsFair-v0`: schedule one layout of pairs for many slots, so that every link is served."""

import functools
from typing import TYPE_CHECKING, ClassVar

from numpy.typing import ArrayLike

from ...core.base_env import RenderedEnv, RenderModeOrConfig
from ...core.drawn import make_generator
from ...core.env import D2DCacheEnv
from ...core.spaces import Info, Observation
from .batch import FairBatch, observation_space
from .scenario import FairScenario
from .view import FairView

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class D2DPairsFairEnv(FairView, D2DCacheEnv):
    """Switch the pairs of one layout on and off for T slots, so that all of them get a fair rate.

    The pairs are those of `D2DPairs-v0`. Below, n is `num_links`, T is `phases_per_episode`, and
    B_i is the sum of link i's rates log2(1 + SINR / gap) in the slots so far. `problem` is a
    `FairProblem`, whose weights make any weighted scheduler a policy here.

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

    metadata = {**RenderedEnv.metadata, "render_fps": 8}  # noqa: RUF012
    make_source = staticmethod(functools.partial(make_generator, env_id=FairScenario.env_id))
    observes_weights: ClassVar[bool] = True
    """Tells the evaluation that a policy in this environment does not ignore the weights."""
    _batch_type = FairBatch
    _batch: FairBatch

    def __init__(self, render_mode: RenderModeOrConfig = None, **keywords: object) -> None:
        super().__init__(render_mode, **keywords)
        self.observation_space = observation_space(self.max_links)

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

    def _show(self) -> None:
        if self._played is None:  # `step` renders a played slot itself, after adding its rates
            super()._show()

    def _observe(self) -> Observation:
        return self._batch.observe_all(0)

    def _draw(self, figure: "Figure") -> None:
        from .rendering import draw_rates

        admitted = None if self._played is None else self._played[1]
        served = None if admitted is None else self.preview(admitted)[1]["served"]
        draw_rates(figure, self, admitted, served)
