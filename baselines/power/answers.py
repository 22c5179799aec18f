"""Stored answers of the continuous environments, which are powers in watts."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from d2denv.kernels.chosen_powers import RELATIVE_ROUNDING
from d2denv.support.arrays import Floats

from ..core.answers import AnswerFormat

# A table's highest entry is taken for the limit, in some unit, if it is this close to it.
_NEAR = 0.01


class WattAnswers(AnswerFormat):
    """A row has each link's power in watts. True and false stand for its limit and for off."""

    def reward(self, answer: NDArray[Any], env: Any) -> float:
        return float(env.preview_powers(answer)[0])

    def likely_mistake(self, entries: Floats, env: Any) -> str | None:
        limit_w = env.problem.max_power_w.max(initial=0.0) or env.episode_scenario.max_power_w
        highest = entries.max()
        if np.isin(entries, (0.0, 1.0)).all():
            return "If they mean off and on, save them as logical values, or multiply by the limit"
        if RELATIVE_ROUNDING < highest / limit_w - 1.0 < _NEAR:
            return "They seem to be rounded up; save at least 8 digits"
        tops = {
            "dBm": 10.0 * np.log10(1e3 * limit_w),
            "milliwatts": 1e3 * limit_w,
            "actions from -1 to 1" if entries.min() < 0.0 else "fractions of the limit": 1.0,
        }
        for unit, top in tops.items():
            if np.isclose(highest, top, _NEAR) and not np.isclose(top, limit_w):
                return f"They look like {unit}; convert them to watts"
        return None
