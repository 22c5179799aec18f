"""The environments that schedule links, one delivery phase at a time.

`step`, in `problem_env.py`, decodes an action. `_score` hands it to `PhaseBatch.score_one` in
`batch.py`. That calls the `score` kernel in `kernels/rules.py`, which computes the reward.
"""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..kernels.power import POWER_LIMIT
from ..kernels.rules import Choices, PerLink, Totals
from ..model.network import Network
from ..model.problem import LinkProblem
from ..model.scenario import Scenario
from ..support import checks
from .batch import PhaseBatch
from .problem_env import OneStepEnv, ProblemEnv
from .spaces import Info

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class PhaseEnv(ProblemEnv[LinkProblem]):
    """An environment whose episodes are delivery phases. Subclasses define `step`."""

    _batch_type = PhaseBatch
    _batch: PhaseBatch

    @property
    def episode_scenario(self) -> Scenario:
        """The scenario by whose rules the present episode is scored."""
        return self._batch.generator_of(self._row).scenario

    @property
    def is_weighted(self) -> bool:
        """Whether any of the environment's stored `problems` gives its links weights."""
        return self._batch.next_generators[self._row].is_weighted

    @property
    def network(self) -> Network | None:
        """The users of this phase; None if `reset` was given a problem."""
        self._require_reset()
        return self._batch.network(self._row)

    @property
    def num_requests(self) -> int:
        """The number of users who want a file. For a given problem, these are its receivers."""
        self._require_reset()
        return int(self._batch.phases.num_requests[self._row])

    def _score(self, choices: Choices, use_estimates: bool = False) -> tuple[float, Info]:
        return self._reward_and_info(self._batch.score_one(choices, self._row, use_estimates))

    def _reward_and_info(self, outcome: tuple[Totals, PerLink]) -> tuple[float, Info]:
        (reward, throughput, time_s, links_served, links_removed), (served, power_w, sinr) = outcome
        return reward, self._phase_info() | {
            "throughput": throughput,
            "download_time_s": time_s,
            "links_served": links_served,
            "links_removed": links_removed,
            "served": served,
            "power_w": power_w,
            "sinr": sinr,
            **self._batch.action_rule.link_info(sinr),
        }

    def _draw(self, figure: "Figure") -> None:
        """Draw the last step's phase and action or, after `reset`, the candidate links."""
        from .rendering import draw_named_phase

        draw_named_phase(figure, *(self._played or (self._batch.phase_id(0), None)))


class D2DCacheEnv(PhaseEnv, OneStepEnv[LinkProblem]):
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

    def preview_powers(self, power_w: ArrayLike) -> tuple[float, Info]:
        """Try your own powers, without ending the phase.

        Links that share a user, or miss their minimum SINRs, are removed as they are at full power.
        The powers are scored as they are given, without the rounding of `to_action`.

        Args:
            power_w: (len(problem),), each link's power in watts, and 0 for off.

        Returns:
            The reward and the `info` of a step with these powers.

        Raises:
            ValueError: The shape is wrong, or a power is negative or above its link's limit.
        """
        if self.action_rule.sets_powers:
            return self._score(self._choices_of(power_w))
        given_w = checks.real_array("power_w", power_w)
        limits_w = self.problem.max_power_w
        if given_w.shape != limits_w.shape:
            raise ValueError(f"power_w must have shape {limits_w.shape}, got {given_w.shape}")
        allowed = (given_w >= 0.0) & (given_w <= limits_w * POWER_LIMIT)
        checks.all_entries("power_w", given_w, allowed, "from 0 to the link's max_power_w")
        padded_w = np.pad(given_w, (0, self.max_links - len(given_w)))
        return self._reward_and_info(self._batch.score_powers(padded_w, self._row))
