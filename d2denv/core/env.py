"""The environments that schedule links, one delivery phase at a time.

`step` decodes an action and hands it to `PhaseBatch.score_one` in `batch.py`. That calls the
`score` kernel in `kernels/rules.py`, which computes the reward.
"""

import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..kernels.power import POWER_LIMIT
from ..kernels.rules import Choices, PerLink, Totals
from ..model.network import Network
from ..model.power import Allocation
from ..model.problem import LinkProblem
from ..model.scenario import BaseScenario, Scenario
from ..model.seeds import next_key
from ..support import checks
from ..support.arrays import Floats
from .actions import ActionRule
from .base_env import BaseEnv, RenderModeOrConfig
from .batch import PhaseBatch
from .drawn import generator_for_new_scenario, make_generator
from .generators import PhaseGenerator, generator_for_options
from .spaces import Info, Observation

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class PhaseEnv(BaseEnv):
    """An environment whose episodes are delivery phases. Subclasses define `step`."""

    make_source: Callable[..., PhaseGenerator] = staticmethod(make_generator)
    """Makes the `PhaseGenerator` from the environment's keywords. A subclass may replace it."""
    _batch_type: type[PhaseBatch] = PhaseBatch
    _batch: PhaseBatch
    _problem: LinkProblem | None

    def __init__(self, render_mode: RenderModeOrConfig = None, **keywords: object) -> None:
        generator = self.make_source(**self._take_render_mode(render_mode, keywords))
        self._attach(self._batch_type(generator, 1), 0)
        self.observation_space = self._batch.observation_space()
        self.action_space = self._batch.action_space()
        self._phases_left = 0
        self._warned_of_the_end = False
        self._observation: Observation | None = None

    @property
    def max_links(self) -> int:
        """The number of link slots."""
        return self._batch.slots

    @property
    def action_rule(self) -> ActionRule:
        """How an action is read and scored."""
        return self._batch.action_rule

    @property
    def scenario(self) -> Any:
        """The keywords. A new scenario applies from the next `reset`, and must keep the spaces."""
        return self._batch.next_generators[self._row].settings

    @scenario.setter
    def scenario(self, scenario: BaseScenario) -> None:
        generators = self._batch.next_generators
        generators[self._row] = generator_for_new_scenario(generators[self._row], scenario)

    @property
    def episode_scenario(self) -> Scenario:
        """The scenario by whose rules the present episode is scored."""
        return self._batch.generator_of(self._row).scenario

    @property
    def is_weighted(self) -> bool:
        """Whether any of the environment's stored `problems` gives its links weights."""
        return self._batch.next_generators[self._row].is_weighted

    @property
    def problem(self) -> LinkProblem:
        """The candidate links as schedulers see them; link i is slot i."""
        if self._problem is None:
            self._require_reset()
            self._problem = self._batch.problem(self._row)
        return self._problem

    @property
    def true_problem(self) -> LinkProblem:
        """`problem` without the error of `csi_error_db`. Use it to evaluate, not to decide."""
        self._require_reset()
        return self._batch.true_problem(self._row)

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

    @property
    def problem_index(self) -> int | None:
        """The index of this phase in the environment's `problems`, or None if it is not there."""
        self._require_reset()
        generator, key, number = self._batch.phase_id(self._row)
        return generator.index_of(key, number)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, Info]:
        """Start an episode.

        Args:
            seed: Seeds this episode and the later ones.
            options: By default, a new network is drawn. `{"problem": LinkProblem}` or
                `{"network": Network}` starts an episode of one phase on your own links or users.

        Returns:
            The observation, and an `info` with `num_links`, `links_overflowed` and `self_hits`.

        Raises:
            ValueError: The seed or an option is not valid, or does not fit the spaces.
        """
        generator = generator_for_options(self._batch.next_generators[0], options)
        if seed is not None:
            super().reset(seed=checks.whole_number("seed", seed, 0))
        self._batch.start(next_key(self.np_random), generator)
        self._phases_left = generator.phases_per_episode
        self._played = None
        self._begin_phase()
        self._show()
        return self._observe(), self._phase_info()

    def blank_step_info(self) -> Info:
        """The `info` of a step, with every value 0."""
        self._require_reset()
        _, info = self._score(self._checked(np.full(self.max_links, self.action_rule.off)))
        return {name: 0 * value if np.ndim(value) == 0 else value for name, value in info.items()}

    def _attach(self, batch: PhaseBatch, row: int) -> None:
        super()._attach(batch, row)
        self._problem = None

    def _checked(self, action: ArrayLike) -> Choices:
        self._require_reset()
        return self._batch.action_rule.decode("action", action, (self._batch.slots,))

    def _play(self, choices: Choices, use_estimates: bool = False) -> tuple[float, Info]:
        """Score a step's decoded action, and keep it for `render`."""
        if self._phases_left <= 0 and not self._warned_of_the_end:
            self._warned_of_the_end = True
            warnings.warn(
                "step() was called after the episode ended (terminated was True), so it plays the "
                "last phase again. Call reset() first; to try actions on one phase, use preview().",
                stacklevel=3,
            )
        self._played = self._batch.phase_id(0), choices
        self._show()
        return self._score(choices, use_estimates)

    def _score(self, choices: Choices, use_estimates: bool = False) -> tuple[float, Info]:
        """The reward and info of a decoded action, (max_links,)."""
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

    def _phase_info(self) -> Info:
        info: Info = self._batch.counts()
        for name, array in info.items():
            info[name] = array.item(self._row)
        return info

    def _begin_phase(self) -> None:
        self._problem = None
        self._observation = None

    def _end_phase(self) -> bool:
        """Go on to the next phase, unless the episode is over. Return whether it is over."""
        self._phases_left -= 1
        if self._phases_left <= 0:
            return True
        self._batch.advance()
        self._begin_phase()
        return False

    def _observe(self) -> Observation:
        observation = self._observation or self._batch.observe_only_row()
        if self._phases_left <= 0:  # it will not be returned again, so it needs no copy
            self._observation = None
            return observation
        self._observation = observation
        return {name: array.copy() for name, array in observation.items()}

    def _require_reset(self) -> None:
        if not self._batch.has_started:
            raise gym.error.ResetNeeded("there is no phase yet: call reset() first")

    def _draw(self, figure: "Figure") -> None:
        """Draw the last step's phase and action or, after `reset`, the candidate links."""
        from .rendering import draw_named_phase

        draw_named_phase(figure, *(self._played or (self._batch.phase_id(0), None)))


class D2DCacheEnv(PhaseEnv):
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

    def preview(self, action: ArrayLike, *, use_estimates: bool = False) -> tuple[float, Info]:
        """Try an action without ending the phase.

        Args:
            action: (max_links,), as for `step`.
            use_estimates: Score on the gains that schedulers see, and so reveal no true gain.

        Returns:
            The reward and the `info` that `step` would give.

        Raises:
            ValueError: The action has another shape, or other values.
        """
        return self._score(self._checked(action), use_estimates)

    def preview_rewards(self, actions: ArrayLike) -> Floats:
        """Try many actions at once, without ending the phase.

        Args:
            actions: (m, max_links), one action in each row.

        Returns:
            (m,), the reward that `step` would give for each action.

        Raises:
            ValueError: The actions have another shape, or other values.
        """
        self._require_reset()
        shape = (*np.shape(actions)[:1], self.max_links)
        choices = self.action_rule.decode("actions", actions, shape)
        return self._batch.score(choices, np.full(len(choices), self._row, np.int64)).reward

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

    def to_action(self, admitted: ArrayLike | Allocation) -> NDArray[Any]:
        """Turn a scheduler's answer into an action.

        Args:
            admitted: (len(problem),) bools, true for each link to admit. A continuous environment
                takes powers in watts or an `Allocation`, and reads bools as off or full power.

        Returns:
            (max_links,), the nearest action of the action space. Unused slots are off.

        Raises:
            ValueError: `admitted` has another shape, or other values.
        """
        return self.action_rule.encode(self._choices_of(admitted))

    def _choices_of(self, answer: ArrayLike | Allocation) -> Choices:
        used = self.action_rule.choices_of(answer, self.problem)
        choices: Choices = np.zeros_like(used, shape=self.max_links)
        choices[: len(used)] = used
        return choices
