"""The variables of an export of cells, and the meaning of the answers that come back."""

from collections.abc import Callable
from typing import Any

import numpy as np

from d2denv.support.arrays import Floats
from d2denv.tasks.underlay.problem import GAIN_NAMES
from d2denv.tasks.underlay.scenario import KEYWORD_OF, UnderlayScenario

from ..core.answers import AnswerFormat
from ..core.task import Variables
from .branch_and_price import exhaustive_search


def exported_variables(problem: Any, env: Any) -> Variables:
    """Give the arguments of the `UnderlayProblem`. A drawn cell adds positions and mean gains."""
    variables = {name: getattr(problem, name) for name in (*GAIN_NAMES, *KEYWORD_OF)}
    if env.position_m is not None:
        variables |= {"position_m": env.position_m, "mean_gains": problem.mean_gains}
    return variables


def exported_labels(_: UnderlayScenario, time_limit_s: float) -> Callable[[Any], Variables]:
    """Label a cell with the exact search's action, and with what that action earns."""

    def best_action(env: Any) -> Variables:
        found = exhaustive_search(env.true_problem, time_limit_s)
        reward, info = env.preview(found.action)
        return {
            "best": found.action,
            "proven": found.proven,
            "upper_bound": float(found.upper_bound),
            "reward": reward,
            **{name: info[name] for name in ("power_w", "sinr", "cellular_sinr")},
        }

    return best_action


class BandAnswers(AnswerFormat):
    """A row is the action: for each pair, 0 for silence or 1 + band * levels + level."""

    def likely_mistake(self, entries: Floats, env: Any) -> str | None:
        if np.isin(entries, np.arange(env.problem.num_choices)).all():
            return None
        return "An entry is 0 for silence, or 1 + band * levels + level, with both counted from 0"
