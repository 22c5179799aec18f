"""`D2DCache-v0`: admit any set of links in one step."""

from numpy.typing import ArrayLike

from .base_env import PhaseEnv, RenderModeOrConfig
from .spaces import Info, Observation, observation_space
from .views import OneStepView


class D2DCacheEnv(PhaseEnv[ArrayLike], OneStepView):
    """Choose which device-to-device links share the channel. One step is one delivery phase.

    Each user caches some files and requests one. A user whose file is cached nearby gets a
    candidate link from its strongest helper. The links fill the first of L = `max_links` slots,
    strongest first, and `problem` describes them in physical units.

    **Observation.** A dict of flat arrays, in which unused slots are 0. Power ratios are in units
    of 100 dB.

    - `csi`, (L * L,): entry i * L + j is the power that link j's receiver gets from link i's
      transmitter at full power, divided by the noise.
    - `conflicts`, (L * L,): 1 where two links share a user, so that only one can be served.
    - `links`, (L * 7,): for each slot, 1 if it is in use, the SNR, x and y of the transmitter and
      of the receiver (from 0 to 1), and the minimum SINR.
    - `cache_hits`, (num_users,): 1 for a user who caches its own request, 0.5 for one with a
      candidate link, and 0 for the others.

    **Action.** L values: 1 admits a slot's link, and 0 leaves its user to the base station. By
    default, the environment removes links from an infeasible set until it is feasible, and then
    sets the powers that maximise the lowest SINR.

    **Reward.** The sum of log2(1 + SINR) of the served links, in bit/s/Hz. With
    `objective="links"` it is their number.

    **End.** The episode terminates after `phases_per_episode` steps, which is 1 by default.

    Args:
        render_mode: None, "rgb_array" or "human".
        **keywords: The fields of `Scenario`, such as `num_users`. `problems` replaces the random
            phases by stored ones: a path, what `read_problems` returns, or a list of problems.

    Raises:
        ValueError: A keyword is unknown, or its value is not allowed.

    Examples:
        >>> import gymnasium as gym
        >>> import d2denv
        >>> env = gym.make("D2DCache-v0")
        >>> observation, info = env.reset(seed=0)
        >>> action = observation["links"][::7]  # admit every slot that is in use
        >>> observation, reward, terminated, truncated, info = env.step(action)
        >>> info["num_links"], info["links_served"], round(reward, 1), terminated
        (21, 15, 16.2, True)
    """

    def __init__(self, render_mode: RenderModeOrConfig = None, **keywords: object) -> None:
        super().__init__(render_mode, **keywords)
        self.observation_space = observation_space(self._batch.num_users, self.max_links)
        self.action_space = self.action_rule.space(self.max_links)
        self.action_rule.label(self.observation_space)

    def step(self, action: ArrayLike) -> tuple[Observation, float, bool, bool, Info]:
        """Carry out an action, and end the phase.

        Args:
            action: (max_links,), as the class describes it. Unused slots are ignored.

        Returns:
            The observation, the reward, `terminated`, `truncated` and `info`. The `info` describes
            the phase just played, with `served`, `power_w` and `sinr` for each slot.

        Raises:
            ValueError: The action has another shape, or a value that it cannot take.
        """
        reward, info = self._play(self._checked(action))
        terminated = self._end_phase()
        return self._observe(), reward, terminated, False, info
