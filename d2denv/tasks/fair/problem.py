"""`FairProblem`: one time slot of `D2DPairsFair-v0` as a scheduler sees it, and its channel."""

import dataclasses
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...model.estimation import ChannelLaw
from ...model.problem import LinkProblem, read_only, with_gain
from ...support.arrays import Floats


@dataclass(frozen=True)
class ChannelDynamics:
    """How the gains of an episode change from slot to slot, and how a policy sees them.

    Let rho be the correlation of the complex fading in consecutive slots, F a path's fading power
    d slots ago, and c = rho^(2 d). The present power then has the mean c F + 1 - c, and the second
    moment c^2 F^2 + 4 c (1 - c) F + 2 (1 - c)^2. Shadowing and estimation error hide F itself, so
    its moments come from the posterior of `ChannelLaw`.

    Args:
        law: The fading, the shadowing and the estimation error of a single slot.
        correlation: The correlation rho of the complex fading in consecutive slots.
        delay_slots: How many slots old the gains are that a policy sees.
    """

    law: ChannelLaw
    correlation: float = 1.0
    delay_slots: int = 0

    @property
    def is_fixed(self) -> bool:
        """Whether the true gains are the same in every slot."""
        return self.correlation == 1.0

    @property
    def power_correlation(self) -> float:
        """The correlation c between the fading power that is seen and the present power."""
        return self.correlation ** (2 * self.delay_slots)

    @property
    def is_known(self) -> bool:
        """Whether a policy sees the true present gains."""
        return self.power_correlation == 1.0 and self.law.csi_error_db == 0.0

    def expected_gain(self, gain: Floats, mean_gain: Floats | None) -> Floats:
        """Return the posterior mean of each present gain, given the gain that is seen in this slot.

        Args:
            gain: The gains that are seen, in any shape.
            mean_gain: The gains from path loss alone, in the same shape. With None there is no
                prior, and `gain` is returned unchanged.
        """
        if self.is_known or mean_gain is None:
            return gain
        c = self.power_correlation
        old = self._moment(gain, mean_gain, 1, 1)
        return old if c == 1.0 else c * old + (1.0 - c) * self._moment(gain, mean_gain, 1, 0)

    def gain_std(self, gain: Floats, mean_gain: Floats | None) -> Floats:
        """Return the posterior standard deviation of each present gain.

        Args:
            gain: The gains that are seen, in any shape.
            mean_gain: The gains from path loss alone, in the same shape. With None, the result is
                the standard deviation of the estimation error.
        """
        if self.is_known:
            return np.zeros_like(gain)
        if mean_gain is None:
            variance = (self.law.csi_error_db * np.log(10.0) / 10.0) ** 2
            return np.asarray(gain * np.sqrt(np.expm1(variance) * np.exp(variance)))
        c = self.power_correlation
        factors = {2: c * c, 1: 4.0 * c * (1.0 - c), 0: 2.0 * (1.0 - c) ** 2}
        second_moment = sum(
            factor * self._moment(gain, mean_gain, 2, fading_order)
            for fading_order, factor in factors.items()
            if factor
        )
        return np.sqrt(np.maximum(second_moment - self.expected_gain(gain, mean_gain) ** 2, 0.0))

    def _moment(self, gain: Floats, mean_gain: Floats, order: int, fading_order: int) -> Floats:
        if self.law.shadowing_db == 0.0 and self.law.csi_error_db == 0.0:  # F is known
            return gain**fading_order * mean_gain ** (order - fading_order)
        return self.law.moment(gain, mean_gain, order, fading_order)


class Progress(NamedTuple):
    """How far an episode has come, and what it is scored by."""

    rate_sums: Floats
    static_weights: Floats
    alpha: float
    slots_played: int
    slots_left: int


class FairProblem(LinkProblem):
    """A weighted `LinkProblem` that also tells the links' rates so far and the time left.

    Its `weights` are the slopes of the utility, `static_weights * (1 + rate_sums) ** -alpha`. So a
    scheduler for the weighted sum rate is an alpha-fair policy. Its `gain` is what a policy sees,
    which may be old or noisy. The environment makes these problems. Inherited methods, such as
    `with_weights`, return a plain `LinkProblem`, and `==` ignores `progress` and `channel`.

    Args:
        links: The links as they are seen, with their present weights.
        progress: The state of the episode.
        channel: How the present gains relate to the gains that are seen.
    """

    __slots__ = ("_channel", "_progress")
    _channel: ChannelDynamics
    _progress: Progress

    def __init__(self, links: LinkProblem, progress: Progress, channel: ChannelDynamics) -> None:
        for name in LinkProblem.__slots__:
            object.__setattr__(self, name, getattr(links, name))
        object.__setattr__(self, "_progress", progress)
        object.__setattr__(self, "_channel", channel)

    @property
    def rate_sums(self) -> Floats:
        """(n,) the sum B of each link's rates in the slots so far, in bit/s/Hz."""
        return read_only(self._progress.rate_sums)

    @property
    def static_weights(self) -> Floats:
        """(n,) the factor of each link's utility. It is 1 unless the layout has weights."""
        return read_only(self._progress.static_weights)

    @property
    def alpha(self) -> float:
        """The alpha of the alpha-fair utility: 0 is the sum rate, and 1 is proportional."""
        return self._progress.alpha

    @property
    def slots_played(self) -> int:
        """The number of slots before this one."""
        return self._progress.slots_played

    @property
    def slots_left(self) -> int:
        """The number of slots that are still to be played, this one included."""
        return self._progress.slots_left

    @property
    def channel(self) -> ChannelDynamics:
        """The fading's `correlation`, the `delay_slots` of the gains, and the `law` of one slot."""
        return self._channel

    @property
    def expected_gain(self) -> Floats:
        """(n, n) the posterior mean of the present gains, given `gain` and `mean_gain`."""
        return self._channel.expected_gain(self.gain, self.mean_gain)

    @property
    def gain_std(self) -> Floats:
        """(n, n) the posterior standard deviation of the present gains; 0 if they are known."""
        return self._channel.gain_std(self.gain, self.mean_gain)

    def expected(self) -> LinkProblem:
        """Return the same weighted links with `expected_gain` as their gains."""
        return self if self._channel.is_known else with_gain(self, self.expected_gain)

    def seen_as(self, links: LinkProblem, law: ChannelLaw) -> "FairProblem":
        """Return the same slot with another view of its links, for a policy that knows more.

        Args:
            links: The n links, with the gains, mean gains and weights to use.
            law: The fading, shadowing and estimation error that remain unknown in `links`.
        """
        return FairProblem(links, self._progress, dataclasses.replace(self._channel, law=law))

    def __repr__(self) -> str:
        return f"FairProblem({len(self)} links, {self.slots_left} slots left)"

    def __reduce__(self) -> tuple[object, ...]:
        return FairProblem, (self.with_weights(self.weights), self._progress, self._channel)
