"""What an export holds: drawn phases, each labelled with its best set of links.

This module knows nothing of files. `exporting` keeps the phases while they are made, and
`label_files` writes them.
"""

import functools
import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from d2denv.core.env import D2DCacheEnv
from d2denv.kernels.compiler import compile_kernels
from d2denv.model.problem import LinkProblem
from d2denv.model.scenario import BaseScenario
from d2denv.model.seeds import training_seed

from ..core.rollout import make_scheduling_env
from ..scheduling.rule_searches import exact_search

LabelledPhase = dict[str, NDArray[np.generic]]
"""The variables of one phase. All phases of an export have the same names and dtypes."""


@dataclass(frozen=True)
class Labeller:
    """Draws and labels the phases of an export, which are numbered from 0.

    A phase depends only on its number and on the fields below. So any process can label any
    phase, and a stopped export can resume.

    Args:
        scenario: The scenario from which phases are drawn.
        seed: The training run whose `reset` seeds are used.
        time_limit_s: The longest that the search may take per phase, in seconds.
        describe: The `exported_variables` of the scenario's task.
    """

    scenario: BaseScenario
    seed: int
    time_limit_s: float
    describe: Callable[[LinkProblem, D2DCacheEnv], dict[str, ArrayLike]]

    @property
    def inputs(self) -> dict[str, object]:
        """Everything that the phases depend on, as JSON values."""
        run = {"env": self.scenario.env_id, "seed": self.seed, "time_limit_s": self.time_limit_s}
        return self.scenario.record() | run

    @property
    def header(self) -> dict[str, str]:
        """The variables that the file holds once, and not per phase."""
        return {"scenario": json.dumps(self.scenario.record())}

    @property
    def max_links(self) -> int:
        """The most links that a phase can have."""
        return _environment(self.scenario).max_links

    @property
    def phases_per_episode(self) -> int:
        """The number of consecutive phases that share one `reset`."""
        return self.scenario.delivery.phases_per_episode

    def label(self, numbers: range) -> Iterator[LabelledPhase]:
        """Label consecutive phases.

        Args:
            numbers: The numbers of the phases. The first may lie inside an episode.

        Yields:
            Each phase, as soon as its search ends. docs/data-sets.md lists the variables.
        """
        compile_kernels()
        env = _environment(self.scenario)
        for number in numbers:
            episode, phase = divmod(number, self.phases_per_episode)
            seed = training_seed(self.seed) + episode
            if phase == 0 or number == numbers.start:
                env.reset(seed=seed)
                for _ in range(phase):  # actions have no effect on later phases
                    env.step(np.zeros(env.max_links, np.bool_))
            variables = self._solve_and_step(env) | {"seed": seed, "phase": phase}
            yield {name: np.array(value, order="C") for name, value in variables.items()}

    def _solve_and_step(self, env: D2DCacheEnv) -> dict[str, ArrayLike]:
        """Search the current phase on its true gains, and step with the best set."""
        scenario = self.scenario.delivery
        problem = env.true_problem
        variables = self.describe(problem, env)
        if scenario.csi_error_db:
            variables["estimated_gain"] = self.describe(env.problem, env)["gain"]
        found = exact_search(problem, scenario.objective, self.time_limit_s)
        _, reward, _, _, info = env.step(env.to_action(found.admitted))
        return variables | {
            "num_links": len(problem),
            "best": found.admitted,
            "proven": found.proven,
            "upper_bound": float(found.upper_bound),
            "reward": reward,
            "power_w": info["power_w"][: len(problem)],
            "sinr": info["sinr"][: len(problem)],
        }


@functools.lru_cache(maxsize=1)
def _environment(scenario: BaseScenario) -> D2DCacheEnv:
    """Each process keeps its environment, because making one can take longer than a search."""
    return make_scheduling_env(scenario)
