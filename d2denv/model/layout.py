"""`Layout`: your own pairs for `D2DPairs-v0`, as physical gains or as positions."""

from dataclasses import dataclass

import numpy as np

from ..support import checks
from ..support.arrays import Floats
from .network import MAX_COORDINATE_M
from .problem import LinkProblem, as_read_from_file, read_only


@dataclass(frozen=True, eq=False, kw_only=True)
class Layout:
    """The n pairs of one layout. The scenario supplies the power, the noise and the gap.

    Give `gain`, or both `tx_m` and `rx_m`, or all three. Gains are used as they are. Without gains,
    the scenario's path loss, antenna gain, shadowing and fading are applied to the positions.

    Raises:
        ValueError: An argument is missing, has the wrong shape, or has a value out of its range.
    """

    gain: Floats | None = None
    """(n, n) physical power gains, from the row's transmitter to the column's receiver. They
    include the antenna gain, and are not divided by the gap."""
    tx_m: Floats | None = None
    """(n, 2) x and y of the transmitters."""
    rx_m: Floats | None = None
    """(n, 2) x and y of the receivers."""
    weights: Floats | None = None
    """(n,) the links' weights in the reward; by default all 1."""
    noise_w: Floats | None = None
    """One value or (n,), to use in place of the scenario's noise."""
    max_power_w: Floats | None = None
    """One value or (n,), to use in place of the scenario's power."""
    mean_gain: Floats | None = None
    """(n, n) `gain` before shadowing and fading, if it is known."""
    effective_gain: Floats | None = None
    """(n,) the direct gains divided by the gap. An export keeps them, because multiplying by the
    gap and dividing again can change the last bit. They are used only to undo that rounding."""
    weights_from_file: bool = False
    """The readers set this. A method that cannot use such weights warns, and runs without them."""

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is not None and name != "weights_from_file":
                object.__setattr__(self, name, read_only(checks.real_array(name, value)))
        if (self.tx_m is None) != (self.rx_m is None):
            raise ValueError("tx_m and rx_m must be given together")
        if self.gain is None and (self.tx_m is None or self.mean_gain is not None):
            raise ValueError("a layout needs gain, or else tx_m and rx_m without mean_gain")
        if self.gain is not None:
            self.problem_with(self.gain, 1.0, 1.0, 1.0, self.mean_gain)  # this checks the values
        self._check_positions("tx_m", self.tx_m)
        self._check_positions("rx_m", self.rx_m)
        n = checks.whole_number("the number of pairs", len(self), 1, checks.MAX_LINKS)
        if self.gain is None:
            self.problem_with(np.eye(n), 1.0, 1.0, 1.0, None)
        if self.effective_gain is not None and self.effective_gain.shape != (n,):
            raise ValueError(f"effective_gain must have shape ({n},)")

    def __len__(self) -> int:
        rows = self.tx_m if self.gain is None else self.gain
        return 0 if rows is None or rows.ndim == 0 else len(rows)

    @property
    def is_weighted(self) -> bool:
        """Whether any weight differs from 1."""
        return self.weights is not None and bool((self.weights != 1.0).any())

    def problem_with(
        self,
        gain: Floats,
        noise_w: float,
        max_power_w: float,
        min_sinr: float,
        mean_gain: Floats | None,
    ) -> LinkProblem:
        """Return the pairs as links that send at full power.

        Args:
            gain: (n, n) the links' gains.
            noise_w: The noise power, unless the layout has its own.
            max_power_w: The transmit power, unless the layout has its own.
            min_sinr: The SINR that a link needs to be served.
            mean_gain: (n, n) `gain` before shadowing and fading, or None if it is unknown.
        """
        problem = LinkProblem(
            gain,
            noise_w if self.noise_w is None else self.noise_w,
            max_power_w if self.max_power_w is None else self.max_power_w,
            min_sinr,
            mean_gain=mean_gain,
            power_control="full",
            weights=self.weights,
        )
        return as_read_from_file(problem) if self.weights_from_file else problem

    def _check_positions(self, name: str, position_m: Floats | None) -> None:
        if position_m is None:
            return
        if position_m.shape != (len(self), 2):
            raise ValueError(
                f"{name} must have shape ({len(self)}, 2), x and y for each pair; "
                f"got {position_m.shape}"
            )
        in_range = np.abs(position_m) <= MAX_COORDINATE_M
        checks.all_entries(name, position_m, in_range, f"within {MAX_COORDINATE_M:g} m of 0")
