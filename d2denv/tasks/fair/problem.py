"""`FairProblem`: one slot of `D2DPairsFair-v0`, as a scheduler sees it."""

import dataclasses
from typing import NamedTuple

from ...model.estimation import ChannelLaw
from ...model.problem import LinkProblem, read_only, with_gain
from ...support.arrays import Floats
from .channel import ChannelDynamics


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
