"""Estimating the present gains from the delayed or noisy gains that a policy sees.

Let rho be the correlation of the complex fading in consecutive slots, F a path's fading power d
slots ago, and c = rho^(2 d). The present power then has the mean c F + 1 - c, and the second moment
c^2 F^2 + 4 c (1 - c) F + 2 (1 - c)^2. Shadowing and estimation error hide F itself, so its moments
come from the posterior of `ChannelLaw`.
"""

from dataclasses import dataclass

import numpy as np

from ...model.estimation import ChannelLaw
from ...support.arrays import Floats


@dataclass(frozen=True)
class ChannelDynamics:
    """How the gains of an episode change from slot to slot, and how a policy sees them.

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
