"""Time limits."""

import math
import time

from d2denv import checks


class Deadline:
    """The moment `time_limit_s` from now; None is never."""

    def __init__(self, time_limit_s: float | None = None) -> None:
        limit_s = math.inf if time_limit_s is None else time_limit_s
        self._end_s = time.monotonic() + checks.number("time_limit_s", limit_s, 0.0, math.inf)

    def passed(self) -> bool:
        """Whether it is time to stop."""
        return time.monotonic() >= self._end_s
