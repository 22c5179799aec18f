"""`LinkByLink`: one small decision per link, which stock algorithms can learn."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from ..core.env import D2DCacheEnv
from ..core.spaces import Info
from ..model.registry import env_record, load, schedules_links
from ..support import checks
from ..support.arrays import Floats32, Ints
from .conversions import Env, Space, WeightsObservation

_BOUND = 5.0
# A saved model keeps this attribute of its observation space. The bounds and the shape would not
# tell our features from those of a user's own wrapper.
_LABEL_ATTRIBUTE = "d2denv_link_view"


class LinkView(ABC):
    """A task's part of `LinkByLink`: what is shown of each link, and what a choice does.

    An `EnvRecord` names the class as its `link_view`. The class is called with the unwrapped
    environment, and raises a ValueError if it cannot serve it. A view may read only what a
    scheduler sees, such as `env.problem`, and never the true gains.
    """

    features: tuple[str, ...]
    """The names of the numbers that `observe` returns."""
    num_choices: int
    """The number of choices for each link."""
    label: str
    """What is chosen, in a few words. A saved model is scored only on a view with its label."""

    @abstractmethod
    def begin_phase(self) -> Ints:
        """Switch all links off, and return their indices in the order in which they are shown."""

    @abstractmethod
    def observe(self, position: int) -> Sequence[float]:
        """Describe the link at this position of the order, by numbers of about -2 to 2."""

    @abstractmethod
    def choose(self, position: int, choice: int) -> float:
        """Apply a choice to the link just observed. Return the reward to pay in advance."""

    @abstractmethod
    def action(self) -> ArrayLike:
        """Return the choices so far, as an action of the environment."""


class LinkByLink(gym.Wrapper[Floats32, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Shows the links of a phase one at a time, strongest first, and takes a choice for each.

    The spaces do not depend on the number of links, so a model can be scored on any size.

    **Observation.** A `Box` of numbers from -5 to 5, whose names are in `view.features`.
    `OnOffLinkView` defines those of the cell and the pairs. A phase without links takes one step,
    whose observation is all zeros.

    **Action.** `Discrete(2)`, where 1 admits the link. Admitting a link that would make the set
    infeasible does nothing. Another task's `LinkView` may offer more choices.

    **Reward.** The rewards of a phase add up to the wrapped environment's reward. The last step
    plays the set there, and returns its `info`. The earlier steps pay a part in advance, as the
    view defines. Under estimation error, they and the test of feasibility use the estimated gains.

    Args:
        env: A single `D2DCache-v0` or `D2DPairs-v0`, or an environment with a `LinkView`.

    Attributes:
        view: The task's `LinkView`.

    Raises:
        ValueError: `env` is another environment, or a wrapper has changed its observations or its
            actions. Apply such wrappers outside this one.

    Examples:
        >>> import gymnasium as gym
        >>> from d2denv.wrappers import LinkByLink
        >>> env = LinkByLink(gym.make("D2DPairs-v0", num_links=3))
        >>> observation, info = env.reset(seed=0)
        >>> [env.step(choice)[2] for choice in (1, 0, 1)]
        [False, False, True]
    """

    observes_weights: ClassVar[bool] = True
    """Tells the evaluation that a policy behind this wrapper does not ignore the weights."""

    def __init__(self, env: Env) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        _check_is_unchanged(env)
        super().__init__(env)
        record = env_record(env.get_wrapper_attr("scenario"))
        self.view: LinkView = load(record.link_view)(env.unwrapped)
        self.observation_space = spaces.Box(-_BOUND, _BOUND, (len(self.view.features),), np.float32)
        setattr(self.observation_space, _LABEL_ATTRIBUTE, self.view.label)
        self.action_space = spaces.Discrete(self.view.num_choices)
        self._order: list[int] | None = None
        self._position = 0
        self._reward_so_far = 0.0

    @staticmethod
    def label_of(observation_space: Space) -> str | None:
        """Return the `label` of the view behind a space, or None if this wrapper did not make it.

        Args:
            observation_space: The space of a model or of an environment.
        """
        return getattr(observation_space, _LABEL_ATTRIBUTE, None)

    @property
    def link(self) -> int | None:
        """The index in `problem` of the link that is shown, or None if there is none."""
        return self._order[self._position] if self._order else None

    def reset(
        self, *, seed: int | None = None, options: Info | None = None
    ) -> tuple[Floats32, Info]:
        _, info = self.env.reset(seed=seed, options=options)
        self._begin_phase(self.view.begin_phase().tolist())
        return self._observe(), info

    def step(self, action: ArrayLike) -> tuple[Floats32, float, bool, bool, Info]:
        if self._order is None:
            raise gym.error.ResetNeeded("there is no phase yet: call reset() first")
        index = action[()] if isinstance(action, np.ndarray) else action
        index = int(index) if isinstance(index, bool | np.bool_) else index
        choice = checks.whole_number("action", index, 0, self.view.num_choices - 1)
        advance = self.view.choose(self._position, choice) if self._order else 0.0
        if self._position + 1 < len(self._order):
            self._position += 1
            self._reward_so_far += advance
            return self._observe(), advance, False, False, {}
        _, phase_reward, terminated, truncated, info = self.env.step(self.view.action())
        reward = float(phase_reward) - self._reward_so_far
        self._begin_phase([] if terminated else self.view.begin_phase().tolist())
        return self._observe(), reward, terminated, truncated, info

    def _begin_phase(self, order: list[int]) -> None:
        self._order = order
        self._position = 0
        self._reward_so_far = 0.0

    def _observe(self) -> Floats32:
        if not self._order:
            return np.zeros(len(self.view.features), np.float32)
        features = np.array(self.view.observe(self._position), np.float32)
        return np.minimum(np.maximum(features, -_BOUND), _BOUND)  # faster than np.clip


def _check_is_unchanged(env: Env) -> None:
    """The view reads the environment directly, so it would show what a wrapper meant to hide."""
    if not (isinstance(env, gym.Env) and env.has_wrapper_attr("scenario")):
        allowed = "a single environment of d2denv; for several, wrap each one in LinkByLink"
        raise checks.bad_value("env", env, allowed)
    while isinstance(env, gym.Wrapper):
        inner = env.env
        converts = isinstance(env, gym.ObservationWrapper | gym.ActionWrapper)
        keeps_spaces = (
            env.observation_space == inner.observation_space
            and env.action_space == inner.action_space
        )
        if (converts or not keeps_spaces) and not isinstance(env, WeightsObservation):
            raise ValueError(
                f"LinkByLink replaces the observations and the actions, so {type(env).__name__} "
                "would have no effect inside it; apply that wrapper outside, or leave it out"
            )
        env = inner


class OnOffLinkView(LinkView):
    """The view of the environments that admit a set of links, under either power rule.

    The links come in the order of their weighted rates alone, which without weights is the order
    of their SNRs. Below, ratios are in dB, and weights are divided by the phase's mean weight.

    - `fits`: 1 if the link can join the admitted links, and otherwise 0.
    - `reward_change`: asinh of the change in the phase's reward if it joins; -3 if it cannot.
    - `num_admitted`: ln(1 + the number of admitted links) - 1.5.
    - `num_waiting`: ln(1 + the number of links after this one) - 2.
    - `snr`: (its SNR - 60) / 20.
    - `later_snr`: (the SNR of the third link after it, or else of the last link, - its own) / 5.
    - `mean_rate`: 2 ln(1 + the admitted links' mean rate in bit/s/Hz) - 3.
    - `sinr`: (its SINR if it joins - 15) / 10; -3 if it cannot.
    - `full_power_sinr`: the same if it and the admitted links all sent at full power.
    - `rate_taken`: ln(0.1 + x) / 2. Each waiting link would have some weighted rate beside the
      admitted links at full power, and x is how many nats this link takes from those rates.
    - `min_sinr`: its minimum SINR / 10, and at least -1.
    - `weight`: its weight - 1.

    With k links admitted, the rewards so far add up to k / (k + 1) of the set's reward, and the
    last step pays the rest. A second link often lowers the set's reward before later links raise
    it, so if each step paid the whole change, DQN would learn to stop at one link.

    Args:
        env: The unwrapped environment.

    Raises:
        ValueError: Its action is not a set of links, or affects later phases.
    """

    features = (
        "fits",
        "reward_change",
        "num_admitted",
        "num_waiting",
        "snr",
        "later_snr",
        "mean_rate",
        "sinr",
        "full_power_sinr",
        "rate_taken",
        "min_sinr",
        "weight",
    )
    num_choices = 2
    label = "which links to admit"

    def __init__(self, env: Env) -> None:
        record = env_record(env.get_wrapper_attr("scenario"))
        is_on_off = isinstance(env.action_space, spaces.MultiBinary)
        if not (isinstance(env, D2DCacheEnv) and schedules_links(record) and is_on_off):
            raise ValueError(
                "LinkByLink needs an environment that admits a set of links in one step, for the "
                "reward of that phase alone, such as D2DCache-v0 or D2DPairs-v0; got "
                f"{env.spec.id if env.spec else type(env).__name__}"
            )
        self._env = env

    def begin_phase(self) -> Ints:
        problem = self._env.problem
        order = np.argsort(-problem.weights * np.log1p(problem.snr), kind="stable")
        # The arrays with one entry per link are kept in this order.
        self._order = order
        self._inr = problem.inr[order][:, order]
        self._snr = self._inr.diagonal().copy()
        self._min_sinr = problem.min_sinr[order]
        self._mean_weight = float(problem.weights.sum()) / max(len(order), 1) or 1.0
        self._weights = problem.weights[order] / self._mean_weight
        self._noise_and_interference = np.ones(len(order))  # at full power, divided by the noise
        self._admitted = np.zeros(self._env.max_links, np.bool_)
        self._num_admitted = 0
        self._reward = 0.0
        self._throughput = 0.0
        self._if_admitted: tuple[float, float] | None = None  # the reward and the throughput
        return order

    def observe(self, position: int) -> Sequence[float]:
        link = self._order[position]
        trial = self._admitted.copy()
        trial[link] = True
        reward, info = self._env.preview(trial, use_estimates=True)
        fits = info["links_removed"] == 0
        self._if_admitted = (reward, info["throughput"]) if fits else None
        snr = self._snr.item(position)
        num_waiting = len(self._order) - position - 1
        return (
            fits,
            math.asinh((reward - self._reward) / self._mean_weight) if fits else -3.0,
            math.log1p(self._num_admitted) - 1.5,
            math.log1p(num_waiting) - 2.0,
            (_db(snr) - 60.0) / 20.0,
            _db(self._snr.item(position + min(3, num_waiting)) / snr) / 5.0,
            math.log1p(self._throughput / max(self._num_admitted, 1)) * 2.0 - 3.0,
            _db(info["sinr"].item(link)) / 10.0 - 1.5 if fits else -3.0,
            _db(snr / self._noise_and_interference.item(position)) / 10.0 - 1.5,
            self._rate_taken(position),
            max(_db(self._min_sinr.item(position)) / 10.0, -1.0),
            self._weights.item(position) - 1.0,
        )

    def choose(self, position: int, choice: int) -> float:
        if choice == 0 or self._if_admitted is None:
            return 0.0
        before = self._reward_paid()
        self._reward, self._throughput = self._if_admitted
        self._admitted[self._order[position]] = True
        self._num_admitted += 1
        self._noise_and_interference += self._inr[position]
        return self._reward_paid() - before

    def action(self) -> ArrayLike:
        return self._admitted.astype(np.int8)

    def _reward_paid(self) -> float:
        return self._reward * self._num_admitted / (self._num_admitted + 1)

    def _rate_taken(self, position: int) -> float:
        waiting = slice(position + 1, None)
        before = self._noise_and_interference[waiting]
        snr = self._snr[waiting]
        lost = np.log1p(snr / before) - np.log1p(snr / (before + self._inr[position, waiting]))
        return math.log(float(lost @ self._weights[waiting]) + 0.1) / 2.0


def _db(ratio: float) -> float:
    return 10.0 * math.log10(ratio)
