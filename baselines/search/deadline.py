"""The time limit of a search."""

import math

from d2denv.kernels.compiler import compiled_clock_s
from d2denv.support import checks


class Deadline:
    """The moment `time_limit_s` from now; None is never. Time spent compiling is not counted."""

    def __init__(self, time_limit_s: float | None = None) -> None:
        limit_s = math.inf if time_limit_s is None else time_limit_s
        self._end_s = compiled_clock_s() + checks.number("time_limit_s", limit_s, 0.0, math.inf)

    def passed(self) -> bool:
        """Whether it is time to stop."""
        return compiled_clock_s() >= self._end_s

    def left_s(self) -> float:
        """The time until then, at least 0. It is infinite if there is no limit."""
        return max(self._end_s - compiled_clock_s(), 0.0)
