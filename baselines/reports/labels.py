"""What an export holds: drawn phases, either labelled with their best actions or left to solve.

This module knows nothing of files. `exporting` keeps the phases while they are made, and
`label_files` writes them.
"""

import functools
import json
import math
import threading
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from d2denv.core.env import D2DCacheEnv
from d2denv.kernels.compiler import compile_kernels
from d2denv.model.scenario import BaseScenario
from d2denv.model.seeds import evaluation_seeds, training_seed

from ..core.instances import instance_id, visit_phases
from ..core.rollout import make_scheduling_env
from ..core.task import Task, Variables
from ..scheduling.rule_searches import exact_search

LabelledPhase = dict[str, NDArray[np.generic]]
"""The variables of one phase. All phases of an export have the same names and dtypes."""


@dataclass(frozen=True)
class Labeller:
    """Draws and labels the phases of an export, which are numbered from 0.

    A phase depends only on its number and on the fields below. So any process can label any
    phase, and a stopped export can resume.

    Args:
        task: The scenario's task, which has `exported_variables`.
        scenario: The scenario from which phases are drawn.
        seed: The run whose `reset` seeds are used.
        time_limit_s: The longest that the search may take per phase, in seconds.
        for_answers: Whether the phases are those of evaluation run `seed`, and not of the training
            run. They then get no labels, and hold only what a scheduler sees.
        titles: Further texts for the file's header.

    Raises:
        ValueError: The task cannot label the phases of this scenario.
    """

    task: Task[BaseScenario]
    scenario: BaseScenario
    seed: int
    time_limit_s: float
    for_answers: bool = False
    titles: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._solver()  # so that it fails before any work

    @property
    def inputs(self) -> dict[str, object]:
        """Everything that the phases depend on, as JSON values."""
        run = {name: getattr(self, name) for name in ("seed", "time_limit_s", "for_answers")}
        return self.scenario.record() | {"env": self.scenario.env_id} | run

    @property
    def header(self) -> dict[str, str | float]:
        """The variables that the file holds once, and not per phase."""
        # Labelled phases leave these to the scenario of whoever reads them back.
        constants = self.task.exported_constants(self.scenario) if self.for_answers else {}
        return {"scenario": json.dumps(self.scenario.record()), **self.titles, **constants}

    @property
    def max_gains(self) -> int:
        """The most entries that the `gain` of a phase can have."""
        env = make_scheduling_env(self.scenario)
        env.reset(seed=self._first_seed)
        return max(math.prod(env.action_space.shape or ()) ** 2, env.problem.gain.size)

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
        env = _environment(self.scenario, threading.get_ident())
        first = self._first_seed
        solve = self._solver()
        for episode, phase in visit_phases(env, numbers, lambda one: env.reset(seed=first + one)):
            variables = self._describe(env) | solve(env)
            variables |= {
                "num_links": len(env.true_problem),
                "instance_id": instance_id(env.true_problem),
                "seed": first + episode,
                "phase": phase,
            }
            yield {name: np.array(value, order="C") for name, value in variables.items()}

    @property
    def _first_seed(self) -> int:
        return evaluation_seeds(self.seed, 1)[0] if self.for_answers else training_seed(self.seed)

    def _solver(self) -> Callable[[D2DCacheEnv], Variables]:
        if self.for_answers:
            return lambda _: {}
        if self.task.exported_labels is None:
            return functools.partial(_best_set, time_limit_s=self.time_limit_s)
        return self.task.exported_labels(self.scenario, self.time_limit_s)

    def _describe(self, env: D2DCacheEnv) -> Variables:
        """Estimated gains get names of their own, so that they are never read as true ones."""
        describe = self.task.exported_variables
        assert describe is not None
        if not self.scenario.delivery.csi_error_db:
            return describe(env.true_problem, env)
        seen = {_name_of_estimate(name): one for name, one in describe(env.problem, env).items()}
        return seen if self.for_answers else seen | describe(env.true_problem, env)


def _name_of_estimate(name: str) -> str:
    return f"estimated_{name}" if name.endswith("gain") and name != "mean_gain" else name


def _best_set(env: D2DCacheEnv, time_limit_s: float) -> Variables:
    """Search the present phase on its true gains."""
    problem = env.true_problem
    found = exact_search(problem, env.episode_scenario.objective, time_limit_s)
    reward, info = env.preview(env.to_action(found.admitted))
    return {
        "best": found.admitted,
        "proven": found.proven,
        "upper_bound": float(found.upper_bound),
        "reward": reward,
        "power_w": info["power_w"][: len(problem)],
        "sinr": info["sinr"][: len(problem)],
    }


@functools.lru_cache(maxsize=8)
def _environment(scenario: BaseScenario, thread_id: int) -> D2DCacheEnv:
    """Keep an environment, because making one can take longer than a search.

    `thread_id` is only a part of the cache's key. A dask worker runs jobs in several threads.
    """
    return make_scheduling_env(scenario)
